"""`qtrefftz.testing` accepts every basis of the right space, and nothing else."""

from fractions import Fraction
from math import factorial

import galois
import numpy as np
import pytest
import sympy as sp
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st
from test_graded.oracles import seeded

import qtrefftz as qt
from graded import Multiprecision
from qtrefftz.testing import check_basis, operators, taylor_coefficients

L = qt.Operator.parse("(1 + x*y)*u_xx + u_yy + x*u = 1 + y")
FIELDS = [float, complex, Fraction, galois.GF(3), galois.GF(2**8), sp.QQ_I, Multiprecision(20)]


@pytest.mark.parametrize("field", FIELDS, ids=str)
@seeded(8)
@given(data=st.data())
def test_our_bases_pass_over_every_field(field, data):
    options = {"unknowns": data.draw(st.integers(1, 2)), "regular": data.draw(st.booleans())}
    operator = data.draw(operators(field, dimension=2, **options))
    check_basis(operator, qt.basis(operator, 3, field=field))


@seeded(15)
@given(taylor_coefficients(Fraction, dimension=1, max_order=3))
def test_a_recurrence_from_another_code_passes(terms):
    (order,), degree = max(terms), 6
    series = np.eye(degree + 1, order, dtype=int) * Fraction(1)
    for n in range(degree + 1 - order):
        known = sum(
            c * series[n - i + k] * (factorial(n - i + k) // factorial(n - i))
            for (k,), table in terms.items()
            for i, c in enumerate(table[: n + 1])
        )
        series[n + order] = -known / terms[order,][0] / (factorial(n + order) // factorial(n))
    operator = qt.Operator({orders: qt.taylor(table) for orders, table in terms.items()})
    check_basis(operator, series, range(degree + 1), center=5, field=Fraction)


def plain(field):
    """Another basis of the same space, with the monomials in another order."""
    B = qt.basis(L, 4, (0.5, 0.25), 0.5, field=field)
    rows, mix = np.random.default_rng(0).permutation(15), np.tri(9, dtype=int)
    arrays = {"basis": B.coefficients[rows] @ mix, "exponents": B.exponents[rows]}
    particular = (B.particular + B.coefficients[:, 3])[rows]
    return arrays | {"particular": particular, "center": B.center, "scale": 0.5, "field": field}


@pytest.mark.parametrize("field", [float, Fraction])
@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("basis", lambda C: C[:, :-1], "8 functions, but the space has the dimension 9"),
        ("basis", lambda C: C[:, :0], "0 functions"),
        ("basis", lambda C: C[:, [*range(8), 0]], "dependent: 9 of them span the dimension 8"),
        ("basis", lambda C: C * (np.arange(9) > 0), "dependent"),
        ("basis", lambda C: C + (np.arange(9) == 4), "function 4 is not in the space"),
        ("exponents", lambda exponents: exponents[:, ::-1], "not in the space"),
        ("center", lambda center: center[::-1], "not in the space"),
        ("scale", lambda _: 1, "not in the space"),
        ("particular", lambda u: 2 * u, "particular solution"),
        ("particular", lambda u: 0 * u, "particular solution"),
    ],
)
def test_planted_faults(field, name, change, message):
    check_basis(L, **(arguments := plain(field)))
    with pytest.raises(AssertionError, match=message):
        check_basis(L, **arguments | {name: change(arguments[name])})


def test_a_lost_span_is_caught_although_its_residual_is_tiny():
    operator = qt.Operator.parse("-1e-2*lap(u) + (1 + y)*u_x + (2 - x)*u_y")
    check_basis(operator, qt.basis(operator, 8, (0.5, 0.5), 3))
    with pytest.warns(qt.AccuracyWarning):
        lost = qt.basis(operator, 8, (0.5, 0.5), 3, pivot=(2, 0))
    assert lost.residual() < 1e-14
    with pytest.raises(AssertionError, match="dependent"):
        check_basis(operator, lost)


def test_batches_and_meshes_name_the_cell():
    mesh = qt.Mesh([(0, 0), (1, 0), (0, 1), (1, 1)], [(0, 1, 2), (1, 3, 2)])
    operator = qt.Operator.parse("lap(u) + k*u", "x y", parameters={"k": qt.per_cell([1, 50])})
    B = qt.basis(operator, 4, mesh=mesh, orthonormal=True)
    for part in B, B.select(1), B.select([1]):
        check_basis(operator, part)
    check_basis(operator, 1j * B.coefficients, B.exponents, mesh=mesh)
    with pytest.raises(AssertionError, match=r"not in the space.*\(cell 1\)"):
        check_basis(operator, B.coefficients[[0, 0]], B.exponents, mesh=mesh)


def test_a_system_with_redundant_equations():
    system = qt.Operator.parse("curl(E) - H; curl(H) - E; div(E)", "x y z", "E[3] H[3]")
    B = qt.basis(system, 2, field=Fraction)
    arguments = {"exponents": B.exponents, "components": B.components}
    check_basis(system, B.coefficients.astype(float), **arguments)
    with pytest.raises(AssertionError, match="but the space has the dimension"):
        check_basis(system, B.coefficients[:, 1:].astype(float), **arguments)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"exponents": None}, "exponents needs"),
        ({"exponents": [(0, 0)] * 15}, "twice"),
        ({"basis": np.zeros((9, 15))}, r"shape \(15, n_functions\), not \(9, 15\)"),
        ({"center": np.zeros((3, 2))}, r"shape \(3, 15, n_functions\)"),
        ({"components": [1] * 15}, "components needs"),
        ({"degree": 3}, "above the degree"),
    ],
)
def test_bad_input_is_no_verdict(change, message):
    with pytest.raises(ValueError, match=message):
        check_basis(L, **plain(float) | change)


def test_the_strategies_reach_singular_points_and_systems():
    search = settings(seeded(300), phases=[Phase.generate])
    find(operators(regular=False), lambda L: qt.basis(L, 2).shift < L.order, settings=search)
    find(operators(unknowns=2), lambda L: "u2" in str(L).split(";")[0], settings=search)
