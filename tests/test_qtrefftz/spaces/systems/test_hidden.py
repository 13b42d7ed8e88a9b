"""Systems that hide an equation: prolongation, the order of projected constraints, and waves."""

from fractions import Fraction

import brute_force as bf
import galois
import numpy as np
import pytest
import sympy as sp

import graded
import qtrefftz as qt
from qtrefftz.cli import main

pytestmark = pytest.mark.filterwarnings("error")
parse = qt.Operator.parse
CURL_CURL = parse("curl(curl(E)) - 9*E", "x y z", "E[3]")
APPELL = parse(
    [
        "x*(1 - x)*u_xx + y*(1 - x)*u_xy + (7/4 - 7/4*x)*u_x - y*u_y/4 - u/8",
        "y*(1 - y)*u_yy + x*(1 - y)*u_xy + (7/4 - 15/8*y)*u_y - 3/8*x*u_x - 3/16*u",
    ]
)


@pytest.mark.parametrize("field", [float, Fraction, galois.GF(2**31 - 1)], ids=str)
@pytest.mark.parametrize(
    ("L", "degree", "center", "dimensions"),
    [
        (APPELL, 6, (0.5, 0.375), [4, 3, 3, 3]),
        (parse("u_zz + y*u_xx; u_yy"), 6, (0, 0, 0), [18, 14, 12, 12]),
        (CURL_CURL, 3, (0, 0, 0), [48, 45, 39, 39]),
    ],
)
def test_the_dimension_falls_and_then_stays(L, degree, center, dimensions, field):
    center, scale = list(map(Fraction, center)), Fraction(1, 16)
    found = (qt.basis(L, degree, center, scale, field=field, prolong=k) for k in range(4))
    assert [B.coefficients.shape[1] for B in found] == dimensions


@pytest.mark.parametrize("field", [float, Fraction, graded.Multiprecision(20)], ids=str)
def test_prolonging_is_stating_the_hidden_equation(field):
    hiding = parse("grad(div(u)) + (2 + x)*u = [y^2, x]", "x y", "u[2]")
    stated = parse([*str(hiding).split(";"), "curl((2 + x)*u) = 1 - 2*y"], "x y", "u[2]")
    centers = [(0, 0), (1, 2)]
    B, other = (
        qt.basis(L, 4, centers, field=field, prolong=k) for L, k in [(hiding, 2), (stated, 0)]
    )
    for cell in range(2):
        ours, theirs = (one.coefficients[cell].astype(float) for one in (B, other))
        assert ours.shape == theirs.shape and bf.distance(ours, theirs) < 1e-12
        gap = (B.particular - other.particular)[cell].astype(float)
        assert np.abs(gap - theirs @ np.linalg.lstsq(theirs, gap)[0]).max() < 1e-12


def test_prolonging_changes_nothing_where_there_is_a_pivot(capsys):
    L, centers = parse("u_xx + x*u_yy = y"), [(1, 0), (0, 0), (2, 1)]
    ((_, part),) = qt.basis_chunks(L, 4, centers, prolong=2)
    assert np.array_equal(part.coefficients, qt.basis(L, 4, centers).coefficients)
    main(["basis", "u_zz + y*u_xx; u_yy", "--degree", "6", "--prolong", "2"])
    assert len(capsys.readouterr().out.splitlines()) == 12
    with pytest.raises(ValueError, match="prolong must be"):
        qt.basis(L, 4, prolong=-1)


x, y, z = sp.symbols("x y z")
WAVE = sp.cos(x + 2 * y + 2 * z)
# The equations, unknowns, degrees and a solution, whose image is the source.
ORDERS = {
    "Maxwell": ("curl(curl(E)) - 9*E", "E[3]", 3, [2 * WAVE, WAVE, -2 * WAVE]),
    "Maxwell, first order": (
        *("curl(E) - H; curl(H) - (2 + x)*E", "E[3] H[3]", 2),
        [WAVE, sp.exp(z + x), x * WAVE, sp.sin(y), WAVE, sp.exp(y - z)],
    ),
    "grad div": ("grad(div(u)) + (3 + y)*u", "u[2]", 3, [sp.sin(x + 2 * y), sp.exp(x - y)]),
    "Stokes": (
        "-lap(u) + grad(p); div(u)",
        "u[2] p",
        (3, 2),
        [sp.sin(x + y), sp.exp(x), sp.cos(y + 1)],
    ),
    "Darcy": (
        "(1 + x)*u + grad(p); div(u)",
        "u[2] p",
        3,
        [sp.sin(x + y), sp.exp(x), sp.cos(y + 1)],
    ),
    "elasticity": (
        "div((2 + x)*sym(grad(u))) + grad(div(u))",
        "u[2]",
        3,
        [sp.exp(x + y), sp.sin(y + 1)],
    ),
}


def order_of(space, solution, variables):
    """That of the best approximation of the first unknown on a shrinking simplex."""
    d, errors = len(variables), []
    corners = np.r_[np.zeros((1, d)), np.eye(d)] + 0.2 * np.cos(np.arange(d * (d + 1))).reshape(
        -1, d
    )
    weights = np.random.default_rng(0).dirichlet(np.ones(d + 1), 300)
    for h in 0.1, 0.05:
        B = space(qt.Mesh(0.3 + h * corners, [range(d + 1)])).select(0)
        points = weights @ (0.3 + h * corners)
        values = B.evaluate(points)
        wanted = np.array([sp.lambdify(variables, part)(*points.T) for part in solution]).T
        if B.particular is not None:
            wanted = wanted - B.particular_solution.evaluate(points)
        matrix = values.reshape(-1, values.shape[-1])
        fit = np.linalg.lstsq(matrix / abs(matrix).max(axis=0), wanted.ravel(), rcond=1e-15)[0]
        errors.append(np.abs(values @ (fit / abs(matrix).max(axis=0)) - wanted)[:, 0].max())
    return np.log2(errors[0] / errors[1])


@pytest.mark.parametrize("prolong", [0, 1, 2])
@pytest.mark.parametrize("name", ORDERS)
def test_projected_constraints_keep_their_order(name, prolong):
    text, unknowns, degree, solution = ORDERS[name]
    variables = [x, y, z][: 3 if "[3]" in unknowns else 2]
    L = parse(text, variables, unknowns)
    options = {"source": [sp.simplify(f) for f in L(*solution)], "prolong": prolong}

    def space(mesh):
        B = qt.basis(L, degree, mesh=mesh, constraints="projected", **options)
        assert B.coefficients.shape == qt.basis(L, degree, mesh=mesh, **options).coefficients.shape
        assert B.residual() < 1e-12
        return B

    assert order_of(space, solution, variables) > np.min(degree) + 0.75


WAVES = {
    "Maxwell": ("curl(curl(E)/(1 + a*x)) - 9*(1 + a*y)*E", "x y z", "E[3]", 2),
    "Maxwell, with div": ("curl(curl(E)) - 9*(1 + a*y)*E; div((1 + a*y)*E)", "x y z", "E[3]", 2),
    "Maxwell, first order": (
        "curl(E) - 377*i*H; curl(H) + 9*i*(1 + a*x)*E/377",
        "x y z",
        "E[3] H[3]",
        2,
    ),
    "elasticity": ("div(2*(1 + a*x)*sym(grad(u))) + grad(2*div(u)) + 9*u", "x y", "u[2]", 2),
    "elasticity, 3D": ("div(2*(1 + a*z)*sym(grad(u))) + grad(2*div(u)) + 9*u", "x y z", "u[3]", 3),
    "acoustics": ("-3*i*p/(1 + a*x) + div(v); -3*i*(1 + a*y)*v + grad(p)", "x y", "p v[2]", 1),
    "Brinkman": ("lap(u) + 9*(1 + a*x)*u - grad(p); div(u)", "x y", "u[2] p", 1),
}


@pytest.mark.parametrize("name", WAVES)
def test_waves_solve_their_system(name, tmp_path):
    *text, each = WAVES[name]
    L, d = parse(*text, parameters={"a": 0.5}), len(text[1].split())
    centers = np.random.default_rng(0).random((3, d))
    W = qt.plane_waves(L, 3, centers, 5, scale=0.2)
    assert W.wave_vectors.shape == (3, 5 * each, d) and W.residual().max() < 1e-12
    at_centre = W.evaluate(centers[:, None])[:, 0]
    assert np.allclose(np.linalg.norm(at_centre, axis=1), 1)
    W.save(tmp_path / "waves.npz")
    assert np.array_equal(
        qt.load(tmp_path / "waves.npz").gradient(centers[:, None]), W.gradient(centers[:, None])
    )

    exact = qt.plane_waves(L.with_parameters(a=0), 3, directions=[np.arange(1, d + 1)])
    for wave in exact.to_sympy():
        point = dict(zip((x, y, z), (0.7, -0.4, 1.1), strict=True))
        assert max(abs(complex(part.subs(point))) for part in L.with_parameters(a=0)(*wave)) < 1e-10
    assert np.linalg.matrix_rank(exact.evaluate([[0] * d])[0]) == each
    assert (exact.wave_vectors.imag > 0).all()
    again = qt.plane_waves(L.with_parameters(a=0), 3, wave_vectors=exact.wave_vectors[-1:])
    assert again.residual() < 1e-12


@pytest.mark.parametrize("name", ["Maxwell", "Maxwell, first order", "elasticity", "acoustics"])
def test_waves_have_the_order_of_polynomials(name):
    *text, _ = WAVES[name]
    L, variables = parse(*text, parameters={"a": 0.5}), [x, y, z][: len(text[1].split())]
    series = qt.basis(L, 7, [0.3] * len(variables))
    solution = (series @ np.cos(np.arange(series.coefficients.shape[1]))).to_sympy()
    assert order_of(lambda mesh: qt.plane_waves(L, 2, mesh=mesh), solution, variables) > 2.7


def test_waves_name_the_cells_where_they_change():
    L = parse("lap(u) + x*grad(div(u)) + 9*u", "x y", "u[2]")
    with pytest.raises(qt.CellError, match=r"roots .* merge.*\(cell 1\)"):
        qt.plane_waves(L, 3, [(1, 0), (0, 0), (2, 0)])
    L = parse("x*lap(u) + grad(div(u)) + 9*u", "x y", "u[2]")
    with pytest.raises(qt.CellError, match=r"number of waves.*\(cell 2\)"):
        qt.plane_waves(L, 3, [(1, 0), (2, 0), (0, 0)])
    with pytest.raises(ValueError, match="cannot turn its polarisation"):
        qt.plane_waves(L, 3, kind="phase")


@pytest.mark.parametrize("text", ["lap(u) + grad((2 + x)*div(u)) = [1, y]", "grad(div(u)) + u"])
def test_vector_starts_are_lifted_alike_in_every_field(text):
    L, starts = parse(text, "x y", "u[2]"), [["y^2", "x*y"], ["1", 0]]
    exact, rounded = (qt.Ansatz().lift(L, starts, 4, field=field) for field in (Fraction, float))
    assert np.allclose(exact.coefficients.astype(float), rounded.coefficients, rtol=0, atol=1e-13)
    for u in exact.to_sympy():
        assert u[0].subs({x: 0, y: 0}) in (0, 1)
        for image, f in zip(L(*u), [1, y] if "=" in text else [0, 0], strict=True):
            assert all(
                sum(monomial) > 2 for monomial in sp.Poly(image - f, x, y).monoms() if image != f
            )
    with pytest.raises(ValueError, match="an entry for each of"):
        qt.Ansatz().lift(L, ["x"], 4)


def test_waves_from_given_vectors_and_from_surplus_equations():
    stated = parse("curl(curl(E)) - 9*(1 + x)*E; div((1 + x)*E)", "x y z", "E[3]")
    along, given = (
        qt.plane_waves(stated, 3, **options)
        for options in ({"directions": [(0, 0, 1)]}, {"wave_vectors": [(0, 0, 3j)]})
    )
    for waves in along, given:
        assert np.allclose(waves.wave_vectors, [(0, 0, 3j)] * 2) and waves.residual() < 1e-13
        assert np.abs(waves.evaluate([(0, 0, 0)])[0, 2]).max() < 1e-13
    with pytest.raises(ValueError, match="no root of the dispersion relation"):
        qt.plane_waves(stated, 3, wave_vectors=[(0, 0, 2j)])
    with pytest.raises(ValueError, match="fewer equations"):
        qt.plane_waves(parse("div(v)", "x y", "v[2]"), 3)
