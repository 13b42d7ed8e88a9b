"""`solve` against known solutions, and against continuous elements."""

import numpy as np
import pytest
import skfem
import sympy as sp
from scipy.sparse.linalg import spsolve
from skfem.helpers import dot
from some_meshes import agglomerates, error, grid, prisms, voronoi

import qtrefftz as qt
from qtrefftz.meshes import as_mesh
from qtrefftz.solving import linear

pytestmark = pytest.mark.filterwarnings("error")
P = qt.Operator.parse
PARAMETERS = {
    "A": [["2 + sin(x*y)", "x/4"], ["x/4", "1 + y^2"]],
    "b": ["1 + y", "cos(x)"],
    "M": ["0.3*exp(-y^2)", "0.1*x"],
    "rho": "1 + 0.2*cos(x)",
    "s": "1 + 3*i*x^2",
}


def manufactured(text, variables, formula):
    """The equation with the source for a known solution, which is the parameter g."""
    symbols, g = sp.symbols(variables, seq=True), sp.sympify(formula)
    parameters = (PARAMETERS if variables == "x y" else {}) | {"g": g}
    source = P(text, variables, parameters=parameters)(g)
    return P(f"{text} = f", variables, parameters=parameters | {"f": source}), sp.lambdify(
        symbols, g
    )


def rate(L, exact, meshes, degree, boundary="u = g"):
    d = len(L.variables)
    coarse, fine = (error(qt.solve(L, mesh, degree, boundary), exact, d) for mesh in meshes)
    return np.log2(coarse / fine)


@pytest.mark.parametrize(
    ("text", "variables"),
    [
        ("-div(A*grad(u))", "x y"),
        ("-div(A*grad(u)) - 25*(1 + x*y)*u", "x y"),
        (
            "-div(rho*(grad(u) - dot(M, grad(u))*M + 3*i*u*M)) - rho*(9*u + 3*i*dot(M, grad(u)))",
            "x y",
        ),
        ("-div(A*grad(u) + b*u) + 3*u", "x y"),
        ("u_t - div((1 + x)*grad(u))", "x t"),
        ("u_t + (1 + x*t)*u_x", "x t"),
        ("i*u_t + lap(u)/2 - x^2*u", "x t"),
        ("diff(u_x/s, x)/s + u_yy + 9*u", "x y"),
        ("(2 + x)*u_xx + u_xy + u_yy", "x y"),
        ("(2 + x)*lap(u) + u_x", "x y"),
        ("u_t + u_xx", "x t"),
        ("div(b*u) + u", "x y"),
    ],
)
def test_rates(text, variables):
    L, exact = manufactured(text, variables, f"sin(2*x + 3*{variables[-1]})*exp(x)")
    # In space and time, cells as long as they are wide lose up to one order.
    assert rate(L, exact, (grid(4), grid(8)), 3) > (2.9 if "xx" in text or "t -" in text else 3.5)


@pytest.mark.parametrize(
    ("meshes", "variables"),
    [
        (lambda: (grid(4, 1), grid(8, 1)), "x"),
        (lambda: (voronoi(4), voronoi(8)), "x y"),
        (lambda: (grid(2, 3, boxes=True), grid(4, 3, boxes=True)), "x y z"),
        (lambda: (prisms(2), prisms(4)), "x y z"),
        (lambda: (agglomerates(2), agglomerates(4)), "x y z"),
    ],
    ids=["intervals", "polygons", "hexahedra", "prisms", "agglomerates"],
)
def test_rates_on_any_cells(meshes, variables):
    L, exact = manufactured(
        "-div((1 + x)*grad(u))", variables, f"sin({'+'.join(variables.split())} + x)"
    )
    assert rate(L, exact, meshes(), 3) > 3.5


@pytest.mark.parametrize(
    "condition", ["dot(n, A*grad(u - g)) + 2*(u - g) = 0", "dot(A*n, grad(u - g)) = 3*i*(u - g)"]
)
def test_robin_and_impedance(condition):
    L, exact = manufactured("-div(A*grad(u) + b*u) + u", "x y", "sin(2*x + 3*y)")
    assert rate(L, exact, (grid(4), grid(8)), 3, condition) > 3.6


def halves(mesh):
    mesh = as_mesh(mesh)
    mesh.subdomains = np.where(mesh.centers[:, 0] < 0.5, "a", "b")
    return mesh


@pytest.mark.parametrize("jump", [50, 1e12, 1e-12])
@pytest.mark.parametrize("form", ["subdomains", "where", "per_cell", "sampled"])
def test_the_flux_under_div_is_continuous(jump, form):
    mesh = halves(grid(4))

    def values(x, y):
        return np.where(x < 0.5, 1, jump)

    k = {
        "subdomains": {"a": 1, "b": jump},
        "where": values,
        "per_cell": qt.per_cell(values(*mesh.centers.T)),
        "sampled": qt.sampled(values),
    }[form]
    u = qt.solve(P("-div(k*grad(u))", "x y", parameters={"k": k}), mesh, 2, "u = (x - 1/2)/k")
    x = np.array([0.1, 0.3, 0.6, 0.9])
    assert u(x, 0.4) == pytest.approx((x - 0.5) / values(x, 0), rel=1e-8, abs=0)


def test_a_factor_outside_div_does_not_count():
    L = P("c*lap(u)", "x y", parameters={"c": {"a": 1, "b": 50}})
    u = qt.solve(L, halves(grid(4)), 2, "u = x^2 - y^2")
    assert error(u, lambda x, y: x**2 - y**2) < 1e-12


def test_a_source_under_div_is_part_of_the_flux():
    L = P("div(grad(u) + [g, 0])", "x y", parameters={"g": {"a": 1, "b": -1}})
    u = qt.solve(L, halves(grid(4)), 2, "u = abs(x - 1/2)")
    assert error(u, lambda x, y: np.abs(x - 0.5)) < 1e-12


def test_transport_keeps_what_is_written_continuous():
    mesh, speed = halves(grid(4, 1)), {"c": {"a": 1, "b": 4}}
    for text, beyond in ("diff(c*u, x)", 0.25), ("c*u_x", 1):
        u = qt.solve(P(text, parameters=speed), mesh, 1, {"left": "u = 1"})
        assert u([0.3, 0.8]) == pytest.approx([1, beyond])


def test_two_materials_against_continuous_elements():
    mesh = grid(8)
    L = P("-div(k*grad(u)) = 1 + y", parameters={"k": {"a": 1, "b": 20}}, variables="x y")
    boundary = {
        "left": "u = 0",
        "right": "k*dot(n, grad(u)) + 5*u = 10*cos(pi*y)",
        lambda y, x: (y == 0) | (y == 1): "dot(n, grad(u)) = 0",
    }
    u = qt.solve(L, halves(mesh), 4, boundary)
    cells = skfem.CellBasis(mesh.refined().with_defaults(), skfem.ElementTriP4())
    right = cells.boundary("right")
    A = skfem.asm(lambda u, v, w: np.where(w.x[0] < 0.5, 1, 20) * dot(u.grad, v.grad), cells)
    A += skfem.asm(lambda u, v, w: 5 * u * v, right)
    f = skfem.asm(lambda v, w: (1 + w.x[1]) * v, cells)
    f += skfem.asm(lambda v, w: 10 * np.cos(np.pi * w.x[1]) * v, right)
    expected = skfem.solve(*skfem.condense(A, f, D=cells.get_dofs("left")))
    assert np.abs(u(*cells.doflocs) - expected).max() < 1e-4 * np.abs(expected).max()


@pytest.mark.parametrize("size", [(1e-9, 1e-9), (1e6, 1e6), (1, 1e-5)])
@pytest.mark.parametrize("angle", [0, 0.5])
def test_units_and_stretched_cells(size, angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    frame, square = turn * (size if not angle else np.maximum(size, size[0] / 100)), voronoi(4)
    L = P("1e-15*lap(u)", "x y", parameters={"h": size[0]})
    u = qt.solve(L, qt.Mesh(square.vertices @ frame.T, square.cells), 3, "u = (x^3 - 3*x*y^2)/h^3")
    x, y = frame @ np.random.default_rng(0).random((2, 50))
    assert np.abs(u(x, y) - (x**3 - 3 * x * y**2) / size[0] ** 3).max() < 1e-7


def test_rising_degrees_converge_exponentially_on_the_l_shape():
    def exact(x, y):
        return np.hypot(x, y) ** (2 / 3) * np.sin(2 / 3 * (np.arctan2(-x, y) % (2 * np.pi) + 0))

    L, errors = P("lap(u)", "x y", parameters={"g": qt.sampled(lambda x, y: 0 * x)}), []
    corner = [(0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0)]
    for layers in 4, 8, 12:
        vertices = np.vstack([np.multiply(corner, 0.4**k) for k in range(layers + 1)] + [[0, 0]])
        cells = [(j, j + 1, j + 8, j + 7) for j in range(7 * layers) if j % 7 < 6]
        cells += [(7 * layers + j, 7 * layers + j + 1, len(vertices) - 1) for j in range(6)]
        degrees = 1 + (layers - np.arange(layers + 1).repeat(6)) * 2 // 3
        angle = "(atan2(y - x, -x - y)*(-1) + 3*pi/4)"
        u = qt.solve(
            L, qt.Mesh(vertices, cells), degrees, f"u = (x^2 + y^2)^(1/3)*sin(2*{angle}/3)"
        )
        points = -np.random.default_rng(0).uniform(0.1, 1, (2, 200))
        errors.append(np.abs(u(*points) - exact(*points)).max())
    assert errors[1] < errors[0] / 10 and errors[2] < errors[1] / 10


def test_waves_beside_polynomials():
    mesh, L = halves(grid(6)), P("lap(u) + 100*u", "x y", parameters={"g": "exp(6*i*x + 8*i*y)"})
    a, b = (mesh.select(mesh.subdomains[key]) for key in "ab")
    spaces = [qt.plane_waves(L, 5, mesh=a), qt.basis(L, 6, mesh=b)]
    u = qt.solve(L, mesh, space=spaces, boundary="dot(n, grad(u - g)) = 10*i*(u - g)")
    assert error(u, lambda x, y: np.exp(6j * x + 8j * y)) < 1e-4


def test_degrees_by_subdomain():
    L = P("-lap(u) = f", "x y", parameters={"f": {"a": 0, "b": "-6*(x - 1/2)"}})
    u = qt.solve(L, halves(grid(2)), {"a": 1, "b": 3}, "u = max(x - 1/2, 0)^3")
    assert error(u, lambda x, y: np.maximum(x - 0.5, 0) ** 3) < 1e-12


@pytest.mark.parametrize("mesh", [grid(6), voronoi(6), grid(6, boxes=True)])
def test_the_solvers_agree(mesh, monkeypatch):
    L = P("-div((1 + x)*grad(u)) = 1", "x y")
    solutions = [qt.solve(L, mesh, 3, "u = y", solver=x) for x in (None, "multigrid", spsolve)]
    monkeypatch.setattr(linear, "find_spec", lambda name: None)
    without_cholmod = qt.solve(L, mesh, 3, "u = y")
    assert max(error(u, without_cholmod) for u in solutions) < 1e-8


WALLS = dict.fromkeys(["left", "right", "top", "bottom"], "u = 0")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("u_tt - u_xx", {}, "wave equation.*Element"),
        ("u_xx + (x - 1/2)*u_yy", {}, "Tricomi"),
        ("i*(u_xx - u_yy)", {}, "both signs"),
        ("u_xxxx + u_yy", {}, "orders 1 and 2.*Element"),
        ("u_x; u_y", {}, "system.*Element"),
        ("c*u_xx + u_yy", {}, "write the equation with div"),
        ("u_xx + u_yy", {"boundary": None}, "needs a boundary condition"),
        ("u_xx + u_yy", {"boundary": {"left": "u = 0"}}, r"has none, at \(.*boundary '"),
        ("u_x + u_y", {"boundary": {"left": "u = 0"}}, "has none.*'bottom'"),
        ("u_xx + u_yy", {"boundary": {"lft": "u = 0"}}, "no boundary 'lft'.*'left'"),
        ("u_xx + u_yy", {"boundary": WALLS | {lambda x, y: x < 1: "u = 1"}}, "two conditions"),
        ("u_xx + u_yy", {"boundary": {lambda x, y: x > 2: "u = 1"}}, "holds no facet"),
        ("u_xx + u_yy", {"boundary": WALLS | {"top": "u_x = 0"}}, "along the flux.*'top'"),
        ("u_xx + u_xy + u_yy", {"boundary": "dot(n, grad(u)) = u"}, "along the flux"),
        ("u_xx + u_yy", {"boundary": "u^2 = 1"}, "nonlinear"),
        ("u_xx + u_yy", {"boundary": "x = 1"}, "one equation in u"),
        ("u_xx + u_yy + u_x = 1", {"boundary": "dot(n, grad(u)) = 0"}, "no unique"),
        ("div(grad(u) + [x, y]*u)", {"boundary": "dot(n, grad(u) + [x, y]*u) = 0"}, "no unique"),
        ("u_xx + u_yy = 1", {"solver": lambda A, b: 0 * b}, "residual"),
        ("u_xx + u_yy + u_x", {"solver": "multigrid"}, "positive definite"),
        ("u_xx + u_yy", {"solver": "lu"}, "solver must be"),
        ("u_xx + u_yy", {"solver": lambda A, b: (b, 0)}, "one array"),
        ("u_xx + u_yy", {"boundary": "u + du/dn = 1"}, r"dot\(n, grad\(u\)\)"),
        ("u_xx + u_yy", {"boundary": "u = 1/x"}, "pole.*in a boundary condition"),
        ("u_xx + u_x/x + u_yy", {}, "pole.*on a facet"),
        ("u_xx + u_yy", {"degree": 0}, "1 or more"),
    ],
)
def test_refusals(text, options, message):
    L = P(text, parameters={"c": {"a": 1, "b": 2}})
    with pytest.raises(ValueError, match=message):
        qt.solve(L, halves(grid(2)), **{"degree": 2, "boundary": "u = 0"} | options)


def test_what_is_unused_or_inaccurate_is_warned_of():
    mesh = grid(4)
    with pytest.warns(qt.AccuracyWarning, match="'right' has only outflow"):
        qt.solve(P("u_x + u", "x y"), mesh, 1, {"left": "u = 1", "right": "u = 2"})
    with pytest.warns(qt.AccuracyWarning, match="no particular"):
        space = qt.basis(P("u_xx + u_yy"), 2, mesh=mesh)
        qt.solve(P("u_xx + u_yy = 1"), mesh, space=space, boundary="u = 0")


def test_a_resonance_is_refused():
    with pytest.raises(ValueError, match=r"no unique solution.*resonance"):
        qt.solve(P("u_xx + pi^2*u = 1"), skfem.MeshLine().refined(3), 9, "u = 0")


def test_a_jump_under_two_derivatives_is_refused():
    with pytest.raises(ValueError, match="under two derivatives"):
        qt.solve(P("lap(where(x < 1/2, 1, 50)*u)", "x y"), grid(2), 2, "u = 0")


def test_the_named_boundaries_of_ngsolve():
    meshes = pytest.importorskip("ngsolve.meshes")
    walls = {"left": "u = 0", "right": "u_x = y", "top": "dot(n, grad(u)) = x", "bottom": "u = 0"}
    u = qt.solve(P("lap(u)", "x y"), meshes.MakeStructured2DMesh(nx=2, ny=3), 2, walls)
    assert error(u, lambda x, y: x * y) < 1e-12
