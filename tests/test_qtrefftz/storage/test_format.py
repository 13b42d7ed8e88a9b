"""What goes into a file comes out again, also from files that earlier versions wrote."""

from dataclasses import fields
from fractions import Fraction
from pathlib import Path

import galois
import mpmath
import numpy as np
import pytest
import sympy

import qtrefftz as qt
from qtrefftz.results.files import load

KEPT = Path(__file__).parent / "format1"
SCALAR = qt.Operator.parse("u_xx + (1 + x)*u_yy + u")
STOKES = qt.Operator.parse("-lap(u) + grad(p); div(u)", "x y", "u[2] p")
FIELDS = {
    "float": lambda: float,
    "complex": lambda: complex,
    "rational": lambda: Fraction,
    "QQ": lambda: sympy.QQ,
    "QQ_I": lambda: sympy.QQ_I,
    "prime": lambda: galois.GF(101),
    "large prime": lambda: galois.GF(2**89 - 1),
    "extension": lambda: galois.GF(7, 2, irreducible_poly=50, primitive_element=9, verify=False),
}


def assert_same(loaded, original):
    for name in (item.name for item in fields(original) if item.name[0] != "_"):
        found, expected = getattr(loaded, name), getattr(original, name)
        assert type(found) is type(expected), name
        if isinstance(expected, np.ndarray):
            assert found.shape == expected.shape, name
            assert list(map(type, found.ravel().tolist())) == list(
                map(type, expected.ravel().tolist())
            )
            found, expected = found.tolist(), expected.tolist()
        assert found == expected, name


def round_trip(basis, folder):
    basis.save(folder / "basis.npz")
    loaded = load(folder / "basis.npz")
    assert_same(loaded, basis)
    return loaded


@pytest.mark.parametrize("center", [(1, 2), [(1, 2), (2, 0), (3, 1)]], ids=["single", "batch"])
@pytest.mark.parametrize("field", FIELDS)
def test_every_field(field, center, tmp_path):
    source = "1 + I*x" if field in ("complex", "QQ_I") else "1 + x/3"
    round_trip(qt.basis(SCALAR, 3, center, 2, source, FIELDS[field]()), tmp_path)


@pytest.mark.parametrize("center", [(1, 2), [(1, 2), (2, 0), (3, 1)]], ids=["single", "batch"])
@pytest.mark.parametrize("field", [float, Fraction])
def test_systems(field, center, tmp_path):
    loaded = round_trip(qt.basis(STOKES, (2, 1), center, field=field), tmp_path)
    assert loaded.pivot is None and loaded.particular is None


def test_a_loaded_basis_works(tmp_path):
    basis = qt.basis(SCALAR, 4, (0.5, 0.25), (0.1, 0.2), source="sin(x)")
    loaded, points = round_trip(basis, tmp_path), [[0.5, 0.3], [0.6, 0.2]]
    assert np.array_equal(loaded.evaluate(points, (1, 0)), basis.evaluate(points, (1, 0)))
    assert str(loaded) == str(basis)
    with pytest.raises(ValueError, match="does not know its operator"):
        loaded.residual()


def test_exact_solutions_of_the_schroedinger_equation(tmp_path):
    round_trip(qt.trefftz_basis(qt.Operator.parse("I*u_t - u_xx/3"), 4), tmp_path)


def test_one_cell_of_a_batch(tmp_path):
    qt.basis(SCALAR, 3, [(1, 2), (2, 0)], field=Fraction).select(1).save(tmp_path / "one")
    assert_same(load(tmp_path / "one"), qt.basis(SCALAR, 3, (2, 0), field=Fraction))


@pytest.mark.parametrize("operator", [SCALAR, STOKES])
def test_a_selected_cell_is_like_a_single_centre(operator):
    batch = qt.basis(operator, 2, [(1, 2), (2, 0)], field=Fraction)
    assert_same(batch.select(np.int64(-1)), qt.basis(operator, 2, (2, 0), field=Fraction))


def test_selections_index_only_the_cells(tmp_path):
    batch = qt.basis(SCALAR, 2, [(1, 2), (2, 0)])
    assert round_trip(batch.select([]), tmp_path).coefficients.shape == (0, 6, 5)
    assert batch.select([]).residual().shape == (0,)
    assert batch.select((1, 0)).center.tolist() == [[2, 0], [1, 2]]
    for wrong in (True, 0.5, None, [[0]]):
        with pytest.raises(TypeError, match="expected a cell number"):
            batch.select(wrong)


def test_the_degree_of_a_system_is_the_highest():
    assert qt.basis(STOKES, (3, 2)).degree == 3


def test_integers_too_long_for_decimal_text(tmp_path):
    operator = qt.Operator({2: 1, 0: Fraction(-(7**9000), 3**7000)}, "θ", "ψ")
    loaded = round_trip(qt.basis(operator, 4, field=Fraction), tmp_path)
    assert max(abs(c.numerator) for c in loaded.coefficients.flat) > 10**10000


@pytest.mark.parametrize("field", [float, Fraction, sympy.QQ_I])
def test_a_space_without_functions(field, tmp_path):
    basis = qt.basis(qt.Operator.parse("(1 + x)*u"), 2, field=field)
    assert round_trip(basis, tmp_path).coefficients.shape == (3, 0)


@pytest.mark.parametrize("field", [mpmath.mp, sympy.QQ.algebraic_field(sympy.sqrt(2))])
def test_other_fields_are_refused_before_writing(field, tmp_path):
    with pytest.raises(TypeError, match="cannot save a basis over"):
        qt.basis(SCALAR, 2, field=field).save(tmp_path / "basis.npz")
    assert not list(tmp_path.iterdir())


def test_format_1_floats():
    basis = load(KEPT / "float.npz")  # u'' + u = 1 about 0 and 1, with the scale 1/2
    assert (basis.variables, basis.unknowns) == (("x",), ("u",))
    assert basis.center.tolist() == [[0], [1]] and basis.scale.tolist() == [[0.5], [0.5]]
    assert np.allclose(basis.coefficients, [[1, 0], [0, 1], [-1 / 8, 0], [0, -1 / 24]])
    assert np.allclose(basis.particular, [0, 0, 1 / 8, 0])
    assert basis.shift.tolist() == [2, 2] and basis.pivot.tolist() == [[2], [2]]
    assert not basis.orthogonal.any() and basis.error_estimate.max() < 1e-9


def test_format_1_complex_system():
    basis = load(KEPT / "complex.npz")  # u' = I v, v' = u
    assert basis.components.tolist() == [0, 0, 1, 1] and basis.shift == (1, 1)
    assert basis.coefficients.tolist() == [[1, 0], [0, 1j], [0, 1], [1, 0]]


def test_format_1_rationals():
    basis = load(KEPT / "rational.npz")  # Airy's equation about 1/3
    assert basis.center.tolist() == [Fraction(1, 3)] and basis.pivot == (2,)
    assert basis.coefficients[:, 0].tolist() == [1, 0, Fraction(1, 6), Fraction(1, 6)]


def test_format_1_gaussian_rationals():
    basis, (x, t) = load(KEPT / "gaussian.npz"), sympy.symbols("x t")
    assert basis.to_sympy() == [x**2 - 2 * sympy.I * t, x, 1]  # I u_t = u_xx
    with np.load(KEPT / "gaussian.npz") as arrays:
        assert arrays["scale"].tobytes() == b"1 0 1 0"


def test_format_1_extension_field():
    basis = load(KEPT / "finite.npz")  # u' = α u, where α² = -1
    assert type(basis.coefficients) is FIELDS["extension"]()
    assert basis.coefficients[:, 0].tolist() == [1, 7, 3]
