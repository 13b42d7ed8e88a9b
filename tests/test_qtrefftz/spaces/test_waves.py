import brute_force as bf
import numpy as np
import pytest
import skfem
import sympy as sp
from scipy.special import airy, factorial

import qtrefftz as qt

parse = qt.Operator.parse
AIRY = parse("lap(u) - (x - 1)*u", "x y")
# The last term is made to fit, so that the chirped wave is a solution.
_CONVECTED = """-div(grad(u) - dot(M, grad(u))*M + 4i*u*M) - 16*u - 4i*dot(M, grad(u))"""
_FLOW = {"M": ["0.3 + 0.1*y", "0.2*sin(x)"]}
_WAVE = sp.exp(sp.sympify("4*I*x + I*y**2/2"))
_INDEX = sp.expand(parse(_CONVECTED, "x y", parameters=_FLOW)(_WAVE) / _WAVE)
CONVECTED = parse(_CONVECTED + " - n*u", "x y", parameters=_FLOW | {"n": _INDEX})
CASES = {
    "Airy": (AIRY, (-2, 0.3), lambda x, y: airy(x)[0] * np.cos(y)),
    "convected": (CONVECTED, (0.3, 0.2), sp.lambdify((bf.x, bf.y), _WAVE)),
}
OFFSETS = np.random.default_rng(0).uniform(-1, 1, (150, 2))
pytestmark = pytest.mark.parametrize("kind", ["amplitude", "phase"])


def fan(count):
    angles = 0.3 + 2 * np.pi * np.arange(count) / count
    return np.c_[np.cos(angles), np.sin(angles)]


def residual(L, waves, points):
    symbols = sp.symbols(L.variables)
    return sum(
        np.reshape(sp.lambdify(symbols, c.to_sympy())(*points.T), (-1, 1))
        * waves.evaluate(points, e)
        for e, c in L.terms.items()
    )


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("degree", [3, 5])
def test_order_of_the_residual(kind, name, degree):
    L, center, _ = CASES[name]
    waves, sizes = qt.plane_waves(L, degree, center, fan(5), kind), [0.02, 0.01, 0.005]
    errors = [np.abs(residual(L, waves, center + h * OFFSETS)).max() for h in sizes]
    assert bf.slope(sizes, errors) == pytest.approx(degree - 1, abs=0.1)
    assert np.allclose(waves.evaluate([center]), 1)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("degree", [2, 4])
def test_order_of_approximation(kind, name, degree):
    L, center, solution = CASES[name]
    waves, sizes = qt.plane_waves(L, degree, center, fan(2 * degree + 1), kind), [0.04, 0.02, 0.01]
    errors = []
    for points in (center + h * OFFSETS for h in sizes):
        values, wanted = waves.evaluate(points), solution(*points.T)
        errors.append(np.abs(values @ np.linalg.lstsq(values, wanted)[0] - wanted).max())
    assert bf.slope(sizes, errors) == pytest.approx(degree + 1, abs=0.2)


@pytest.mark.parametrize(
    ("text", "direction", "vector"),
    [
        ("u_xx + 9u", [-2], [-3j]),
        ("u_xx + u_yy + u_zz + 9u", [1, 2, 2], [1j, 2j, 2j]),
        ("u_xx + u_yy - 25u", [3, 4], [-3, -4]),
        ("u_xxxx - 16u", [1], [2j]),
        ("u_t - u_xx", [1, 1], [1, 1]),
        ("u_x + 2u_y + u", [0, 1], [0, -0.5]),
    ],
)
def test_constant_coefficients_give_the_plane_wave(kind, text, direction, vector):
    center, points = np.full(len(vector), 0.5), np.random.default_rng(0).random((4, len(vector)))
    waves = qt.plane_waves(parse(text), 5, center, [direction], kind)
    assert np.allclose(waves.wave_vectors, [vector])
    orders = (2, 1, 0)[: len(vector)]
    expected = np.exp((points - center) @ vector) * np.prod(np.power(vector, orders))
    assert np.allclose(waves.evaluate(points, orders)[:, 0], expected)


def test_a_batch_equals_its_cells(kind):
    centers, scales = np.random.default_rng(0).random((4, 2)), [0.1, 0.2, 0.3, 0.4]
    directions = np.stack([fan(7)[k : k + 3] for k in range(4)])
    batch = qt.plane_waves(CONVECTED, 4, centers, directions, kind, scale=scales)
    points = centers[:, None] + 0.1 * OFFSETS
    for cell in range(4):
        single = qt.plane_waves(CONVECTED, 4, centers[cell], directions[cell], kind)
        assert np.allclose(
            batch.evaluate(points, (1, 1))[cell], single.evaluate(points[cell], (1, 1))
        )


def test_a_cut_off_asks_for_wave_vectors_which_then_work(kind):
    with pytest.raises(qt.CellError, match=r"cut-off; pass wave_vectors.*\(cell 1\)"):
        qt.plane_waves(AIRY, 4, [(0, 0), (1, 0)], fan(3), kind)
    waves, sizes = (
        qt.plane_waves(AIRY, 4, (1, 0), kind=kind, wave_vectors=(0.5 + 1j) * fan(3)),
        [0.02, 0.01],
    )
    errors = [np.abs(residual(AIRY, waves, (1, 0) + h * OFFSETS)).max() for h in sizes]
    assert bf.slope(sizes, errors) == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"directions": [(1, 0)], "wave_vectors": [(1, 0)]}, "either directions or wave_vectors"),
        ({"operator": parse("u_x + u_y + u")}, "repeats some"),
        ({"directions": 0}, "1 or more"),
        ({"directions": np.ones((3, 1, 2))}, "shape"),
        ({"operator": parse("u_x + v; v_y + u", unknowns="u v")}, "no nonzero root|phase form"),
        ({"orthonormal": True}, "needs a mesh"),
        ({"directions": [(0, 0)]}, "direction is zero"),
        ({"directions": [(1, 0, 0)]}, "shape"),
        ({"wave_vectors": [(np.nan, 0)]}, "NaN"),
        ({"directions": [(1, 0)], "kind": "both"}, "kind"),
        ({"directions": [(1, 0)], "operator": parse("x*u_yy + u_x + u")}, "diagonal vanishes"),
    ],
)
def test_bad_input(kind, options, message):
    with pytest.raises(ValueError, match=message):
        qt.plane_waves(**{"operator": AIRY, "degree": 3, "kind": kind} | options)


def test_short_waves_with_constant_coefficients_stay_plane(kind):
    W = qt.plane_waves(qt.Operator.parse("lap(u) + 1e4*u", "x y"), 16, None, [(3, 4)], kind)
    assert abs(W.evaluate([(0.3, 0.2)]).item() - np.exp(34j)) < 1e-13


def test_each_correction_is_the_least(kind):
    """So each grade of Q or P is orthogonal to the polynomials that the diagonal annihilates."""
    scale, L = np.array([0.2, 0.5]), parse("(2 + x)*u_xx + u_xy + (3 + i*y)*u_yy + x*u_x + 9*u")
    P = qt.plane_waves(L, 5, (0, 0), fan(3), kind, scale=scale).polynomials
    kernel = qt.trefftz_basis(parse("2*u_xx + u_xy + 3*u_yy"), 5, (0.0, 0.0), scale).coefficients
    for degree in range(1 if kind == "amplitude" else 2, 6):
        rows = P.exponents.sum(axis=1) == degree
        assert np.abs(kernel[rows].T @ P.coefficients[rows]).max() < 1e-13


@pytest.mark.parametrize(
    ("variables", "degree"), [("x", 4), ("x y", 5), ("x y z", 2), ("x y z", 4)]
)
def test_the_default_waves_span_the_polynomial_space_to_its_order(kind, variables, degree):
    L = parse("lap(u) + (9 + x)*u", variables)
    W, B = qt.plane_waves(L, degree, kind=kind), qt.basis(L, degree)
    jets = [W.evaluate([W.center], e)[0] / factorial(e).prod() for e in B.exponents]
    assert np.shape(jets) == B.coefficients.shape and W.residual() < 1e-14
    assert bf.distance(B.coefficients, np.array(jets)) < 1e-10
    gaps = np.linalg.norm(W.wave_vectors[:, None] - W.wave_vectors, axis=2)
    nearest = np.sort(gaps, axis=1)[:, 1]
    assert nearest.max() < 1.35 * nearest.min()


def test_sympy_forms_and_gradients_agree_with_the_values(kind):
    W, points = qt.plane_waves(AIRY, 3, (-2, 0.3), 2, kind, scale=0.5), OFFSETS[:3] - (2, 0)
    for k, u in enumerate(W.to_sympy()):
        for orders in (0, 0), (1, 1), (2, 1):
            form = u.diff((bf.x, orders[0]), (bf.y, orders[1]), simplify=False)
            derivative = sp.lambdify((bf.x, bf.y), form)
            assert np.allclose(W.evaluate(points, orders)[:, k], derivative(*points.T))
    assert np.array_equal(W.gradient(points)[1], W.evaluate(points, (0, 1)))
    assert str(W).count("exp(") == 2 and "e^" in W._repr_latex_()


def test_the_residual_sees_a_wrong_coefficient(kind):
    W = qt.plane_waves(AIRY, 4, (-2, 0), kind=kind)
    W.polynomials.coefficients[-1] += 1e-3
    assert W.residual() > 1e-5


MESH = (
    skfem.MeshTri()
    .refined(2)
    .with_subdomains({"left": lambda p: p[0] < 0.5, "right": lambda p: p[0] > 0.5})
)
LAYERS = parse(
    "lap(u) + k^2*(1 + y/4)*u = sin(x)", "x y", parameters={"k": {"left": 9, "right": 14}}
)


def test_meshes_subdomains_chunks_and_selection(kind):
    W = qt.plane_waves(LAYERS, 4, mesh=MESH, kind=kind, threads=2)
    numbers = np.where(W.center[:, 0] < 0.5, 9, 14) * np.sqrt(1 + W.center[:, 1] / 4)
    assert np.allclose(W.wave_vectors[:, 0, 0], 1j * numbers) and W.residual().max() < 1e-14
    points = W.center[:, None] + 0.1 * OFFSETS[:5]
    for cells, part in qt.plane_wave_chunks(LAYERS, 4, mesh=MESH, kind=kind, chunk_size=13):
        assert np.allclose(part.evaluate(points[cells]), W.evaluate(points)[cells])
        assert np.allclose(part.particular, W.select(cells).particular)
    assert np.allclose(W.select(7).gradient(points[7]), W.gradient(points)[:, 7])
    assert W.select(7).residual() < 1e-14


def test_the_particular_solution_does_not_oscillate(kind):
    L = parse("lap(u) + 1e4*u", "x y")
    u = qt.plane_waves(L, 6, kind=kind, scale=0.2, source="exp(x)").particular_solution
    points = 0.2 * OFFSETS
    assert np.allclose(u.evaluate(points), np.exp(points[:, 0]) / 10001, rtol=0.05)


def test_orthonormal_waves(kind):
    W = qt.plane_waves(LAYERS, 4, mesh=MESH, kind=kind, orthonormal=True)
    cells = skfem.CellBasis(MESH, skfem.ElementTriP1(), intorder=19)
    values = W.evaluate(np.moveaxis(np.array(cells.global_coordinates()), 0, -1))
    assert np.allclose(np.einsum("cpi,cpj,cp->cij", values.conj(), values, cells.dx), np.eye(9))
    plain = qt.plane_waves(LAYERS, 4, mesh=MESH, kind=kind)
    points = W.center[:, None] + 0.1 * OFFSETS
    assert bf.distance(W.evaluate(points)[3], plain.evaluate(points)[3]) < 1e-10
    assert np.allclose(*(one.particular_solution.evaluate(points) for one in (W, plain)))


def test_waves_that_are_nearly_dependent_say_so(kind):
    L, mesh = parse("lap(u) + u", "x y"), skfem.MeshTri()
    with pytest.warns(qt.AccuracyWarning, match="nearly dependent"):
        qt.plane_waves(L, 7, mesh=mesh, kind=kind, orthonormal=True)
    with pytest.raises(qt.CellError, match="nearly dependent"):
        qt.plane_waves(L, 4, mesh=mesh, directions=40, kind=kind, orthonormal=True)


def test_a_cell_that_is_too_large_is_named(kind):
    L = parse("lap(u) + 100*(1 + 0.03*x + 0.02*y)*u")
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    mesh = np.r_[corners, 0.1 * corners + 2], [range(4), range(4, 8)]
    with pytest.warns(qt.AccuracyWarning, match=r"too large for the waves.*refine.*\(cell 0\)"):
        qt.plane_waves(L, 10, directions=[(0.6, 0.8)], kind=kind, mesh=mesh)
    qt.plane_waves(parse("lap(u) + 1e4*u", "x y"), 10, kind=kind, mesh=mesh)


@pytest.mark.parametrize("leading", ["2", "2 + x", "2 + i*y"])
def test_a_batch_large_enough_to_be_compiled(kind, leading):
    L, centers = parse(f"({leading})*u_xx + u_yy + (9 + x*y)*u"), np.tile(OFFSETS, (2, 1))
    batch, single = (qt.plane_waves(L, 4, c, 3, kind, scale=0.5) for c in (centers, centers[7]))
    assert np.allclose(batch.polynomials.coefficients[7], single.polynomials.coefficients)


def test_sampled_data(kind):
    def waves(read):
        L = parse("lap(u) + c*u", "x y", parameters={"c": read(lambda x, y: 90 + x * y)})
        return qt.plane_waves(L, 4, mesh=MESH, kind=kind, source=read(lambda x, y: x))

    sampled, traced = waves(qt.sampled), waves(lambda f: f)
    assert np.allclose(sampled.polynomials.coefficients, traced.polynomials.coefficients)
    assert np.allclose(sampled.particular, traced.particular) and sampled.residual().max() < 1e-13


def test_waves_that_overflow_name_their_cell(kind):
    L = qt.Operator.parse("u_xx + u_yy + (1 + x)*u")
    with pytest.raises(qt.CellError, match="cell 1"):
        qt.plane_waves(L, 12, [(0, 0), (0, 0)], None, kind, scale=[(1, 1), (1e40, 1e40)])


def test_the_length_of_a_direction_does_not_matter(kind):
    L, directions = qt.Operator.parse("u_xx + u_yy + 25*u"), [(3e-200, 4e-200), (3e200, 4e200)]
    assert np.allclose(qt.plane_waves(L, 3, None, directions, kind).wave_vectors, (3j, 4j))
