from fractions import Fraction

import brute_force as bf
import dask.array as da
import numpy as np
import pytest
import sympy as sp
from brute_force import t, x, y, z

import graded
import qtrefftz as qt

parse = qt.Operator.parse
L = parse("u_xx + (2 + x*y)*u_yy + u_x + 3*u")
CENTERS, NORMALS = np.random.default_rng(0).random((2, 70, 2))
STEPS = np.linspace(-0.1, 0.1, 9)[:, None]


def test_an_exact_basis_that_vanishes_on_a_line():
    B = qt.basis(L, 5, (1, 0), (Fraction(1, 2), 3), field=Fraction)
    cut = qt.impose(B, "u = 0", normal=(2, -1))
    assert isinstance(cut, qt.Basis) and cut.particular is None and cut.residual() == 0
    assert sp.Matrix(cut.coefficients).rank() == cut.coefficients.shape[1] == 5
    assert not any(sp.expand(u.subs(y, 2 * (x - 1))) for u in cut.to_sympy())
    assert qt.impose(B, "u = 0", along=(1, 2)).to_sympy() == cut.to_sympy()


@pytest.mark.parametrize("degree", [4, 10])
def test_a_normal_derivative_on_a_batch(degree):
    B = qt.basis(L, degree, CENTERS, (0.1, 0.2))
    cut = qt.impose(B, "dot(n, grad(u)) = 0", normal=NORMALS)
    points = CENTERS[:, None] + STEPS * (NORMALS[:, None, ::-1] * (1, -1))
    slopes = cut.gradient(points)
    assert slopes.shape[-1] == degree + 1 and cut.residual().max() < 1e-13
    assert np.abs(np.einsum("cd,dcpf->cpf", NORMALS, slopes)).max() < 1e-12 * np.abs(slopes).max()


@pytest.mark.parametrize("field", [Fraction, float])
def test_cauchy_data_fix_the_taylor_polynomial(field):
    u = sp.exp(x) * sp.cos(x + y) + y
    B = qt.basis(L, 6, source=L(u), field=field)
    data = {"g": u.subs(y, 0), "h": u.diff(y).subs(y, 0)}
    fixed = qt.impose(B, ["u = g", "u_y = h"], normal=(0, 1), parameters=data)
    assert not fixed.coefficients.size and fixed.residual() < 1e-14
    assert np.allclose(fixed.particular.astype(float), bf.taylor_vector(B, [u]), rtol=0, atol=1e-13)


def test_planes_lines_and_whole_cells_in_3d():
    B = qt.trefftz_basis(parse("lap(u)", "x y z"), 3)
    counts = [
        qt.impose(B, text, **place).coefficients.shape[1]
        for text, place in [
            ("u", {"normal": (1, 2, 3)}),
            ("u", {"along": [(1, 2, 3)]}),
            ("u", {"along": [(1, 0, 0), (0, 1, 1)]}),
            ("u_z", {}),
        ]
    ]
    assert counts == [6, 12, 6, 7]
    assert not any(u.has(z) for u in qt.impose(B, "u_z").to_sympy())


def test_a_point_in_1d_and_a_finite_field():
    B = qt.basis(parse("u'' + u"), 5, field=Fraction)
    fixed = qt.impose(B, ["u = 0", "u' = 1"], normal=1)
    assert fixed.particular_solution.to_sympy() == x - x**3 / 6 + x**5 / 120
    cut = qt.impose(qt.basis(L, 4, field=sp.GF(31)), "u = 0", normal=(1, 2))
    assert cut.coefficients.shape[1] == 4 and not any(cut.evaluate([(2, -1), (4, -2)]).flat)


def test_conditions_that_hold_already_change_nothing():
    B = qt.basis(L, 6, CENTERS[:3], 0.3, source="sin(x)")
    again = qt.impose(B, "u_xx + (2 + x*y)*u_yy + u_x + 3*u = sin(x)")
    assert again.coefficients.shape == B.coefficients.shape
    with pytest.raises(graded.NoSolutionError, match=r"no function.*\(cell 0\)"):
        qt.impose(B, ["u = 1", "u = 2"], normal=(0, 1))


@pytest.mark.parametrize("viscosity", [1, 1e-18, 2e21])
def test_no_slip_in_a_system(viscosity):
    B = qt.basis(parse("-nu*lap(u) + grad(p); div(u)", "x y", "u[2] p", {"nu": viscosity}), (3, 2))
    cut = qt.impose(B, "u = 0", normal=(1, 1))
    values = cut.evaluate(STEPS * (1, -1))
    sizes = np.abs(cut.evaluate([(1, 0.5), (-0.3, 1)])[:, :2]).max()
    assert values.shape[-1] == 6 and np.abs(values[:, :2]).max() < 1e-14 * sizes


def test_initial_values_in_the_parabolic_grading():
    ansatz = type("Parabolic", (qt.Ansatz,), {"grading": lambda *_: (1, 2)})()
    B = qt.basis(parse("u_t - u_xx"), 4, field=Fraction, ansatz=ansatz)
    fixed = qt.impose(B, "u = x^4", normal=(0, 1))
    assert fixed.particular_solution.to_sympy() == x**4 + 12 * x**2 * t + 12 * t**2
    with pytest.raises(ValueError, match="different weights"):
        qt.impose(B, "u", normal=(1, 1))


@pytest.mark.parametrize("kind", ["amplitude", "phase", "factor"])
def test_other_spaces_meet_them_to_their_degree(kind):
    L = parse("lap(u) + (9 + x)*u = y")
    F = qt.basis(L, 4, factor="exp(x)") if kind == "factor" else qt.plane_waves(L, 4, kind=kind)
    cut, sizes = qt.impose(F, "u = cos(x)", normal=(0, 1)), [0.02, 0.01]
    errors = [abs(cut.particular_solution.evaluate([(h, 0)])[0] - np.cos(h)) for h in sizes]
    assert type(cut) is type(F) and bf.slope(sizes, errors) == pytest.approx(5, abs=0.1)
    assert cut.evaluate([(0, 0)]).shape == (1, 4)
    assert np.abs(cut.evaluate([(0.01, 0)])).max() < 1e-6 * np.abs(cut.evaluate([(0, 0.3)])).max()


def test_a_matrix_of_conditions():
    B, points = qt.basis(L, 3, CENTERS[:4]), CENTERS[:4, None] + STEPS[:2]
    values = qt.impose(B, B.evaluate(points)).evaluate(points)
    assert values.shape == (4, 2, 5) and np.abs(values).max() < 1e-12


def test_bad_input():
    B = qt.basis(parse("u_xy + u"), 3, CENTERS[:3])
    for conditions, place, message in [
        ("u", {"normal": (0, 0)}, "not zero"),
        ("u", {"normal": (0, 1, 0)}, "shape"),
        ("u", {"normal": (0, 1), "along": (1, 0)}, "either"),
        (np.ones((2, 3)), {}, "shape"),
        (parse("u_z"), {}, "variables x y"),
        (["u", "dot(n, grad(u))"], {"normal": [(1, 1), (0, 1), (1, 2)]}, r"most cells.*\(cell 1\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            qt.impose(B, conditions, **place)


@pytest.mark.parametrize(
    ("text", "scale", "normal"),
    [
        ("u_xx + (2 + x*y)*u_yy + 3*u", (1, Fraction(1, 1024)), (1, 0)),
        ("u_xx + (2 + x*y)*u_yy + 3*u", (1, Fraction(1, 1024)), (1, 3)),
        ("u_yy - 9e16*u_xx", (1, 1), (0, 1)),
    ],
)
def test_cauchy_data_on_thin_cells_and_in_awkward_units(text, scale, normal):
    data = ["u = 1 + x^3", "dot(n, grad(u)) = x + y"]
    floats, exact = (
        qt.impose(qt.basis(parse(text), 7, (1, 1), scale, field=field), data, normal=normal)
        for field in (float, Fraction)
    )
    truth = exact.particular.astype(float)
    assert floats.coefficients.shape[1] == 0
    assert np.abs(floats.particular - truth).max() < 1e-10 * np.abs(truth).max()


def test_a_loaded_basis_on_a_thin_cell(tmp_path):
    qt.basis(L, 8, (1, 1), (1, 1e-3)).save(tmp_path / "thin.npz")
    cut = qt.impose(qt.load(tmp_path / "thin.npz"), "u = 0", normal=(1, 0))
    assert cut.coefficients.shape[1] == 8


@pytest.mark.parametrize("normals", [[(0, 1), (1, 0)], [(1, 2), (2, -1)]])
@pytest.mark.parametrize("space", [qt.basis, qt.plane_waves])
def test_two_walls_of_a_corner(space, normals):
    """What is left are the three functions J_n(r) sin(nθ) with n = 2, 4 and 6."""
    mesh = [(0, 0), (3, 0), (1, 2)], [(0, 1, 2)]
    functions = space(parse("u_xx + u_yy + u"), 6, mesh=mesh, orthonormal=True)
    for normal in *normals, normals[0]:
        functions = qt.impose(functions, "u = 0", normal=normal)
    assert functions.evaluate(functions.center[:, None]).shape == (1, 1, 3)


def test_data_by_subdomain_or_sampled():
    B = qt.basis(parse("u'' + u"), 3, mesh=qt.Mesh([0, 2, 4], [(0, 1), (1, 2)], ["a", "b"]))
    for g in {"a": 2, "b": 6}, qt.sampled(lambda x: 2 * x):
        fixed = qt.impose(B, ["u = g", "u' = 0"], normal=1, parameters={"g": g})
        assert np.allclose(fixed.particular[:, :2], [(2, 0), (6, 0)])


def test_a_condition_that_a_recombination_has_partly_met():
    B = qt.basis(L, 6) @ np.random.default_rng(0).random((13, 13))
    vanishing = B @ np.linalg.svd(B.evaluate([(0, 0)]))[2][1:].T
    assert qt.impose(vanishing, "u = 0", normal=(1, 2)).coefficients.shape[1] == 6


@pytest.mark.parametrize("orthonormal", [False, True])
def test_a_corner_in_the_units_of_the_mantle(orthonormal):
    stokes = parse("-1e21*lap(u) + grad(p); div(u)", "x y", "u[2] p")
    mesh = [(0, 0), (3, 0), (1, 2)], [(0, 1, 2)]
    spaces = [
        qt.basis(stokes, (4, 3), field=Fraction),
        qt.basis(stokes, (4, 3), mesh=mesh, orthonormal=orthonormal),
    ]
    for normal in (0, 1), (1, 0):
        spaces = [qt.impose(B, "u = 0", normal=normal) for B in spaces]
        assert spaces[0].coefficients.shape[-1] == spaces[1].coefficients.shape[-1]


def test_a_recombined_lazy_basis():
    B = qt.basis(L, 3, da.ones((4, 2), chunks=(2, 2)), field=complex) @ np.eye(7)
    assert qt.impose(B, "u = 0", normal=(1, 2)).coefficients.shape == (4, 10, 3)
