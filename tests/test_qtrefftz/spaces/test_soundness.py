"""Cells that are too large, or hold a singularity, are named; sound meshes stay quiet."""

import warnings
from itertools import pairwise, permutations, product

import numpy as np
import pytest

import qtrefftz as qt


def simplices(n, dimension=2, low=0.0):
    """Kuhn's triangulation of [low, 1]^d."""
    shape = (n + 1,) * dimension
    grid = np.indices(shape).reshape(dimension, -1).T
    steps = np.eye(dimension, dtype=int)
    paths = [np.cumsum([0 * steps[0], *order], axis=0) for order in permutations(steps)]
    starts = grid[(grid < n).all(axis=1)]
    cells = np.ravel_multi_index((starts[:, None, None] + paths).T, shape).T
    return qt.Mesh(low + (1 - low) * grid / n, cells.reshape(-1, dimension + 1))


def box(*ticks):
    cells = [[(a, c), (b, c), (b, d), (a, d)] for (a, b), (c, d) in product(*map(pairwise, ticks))]
    return qt.Mesh(np.reshape(cells, (-1, 2)), np.arange(4 * len(cells)).reshape(-1, 4))


def said(text, mesh, projected=False, **parameters):
    L = qt.Operator.parse(text, "x y z"[: 2 * mesh.dimension - 1], parameters=parameters)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        qt.basis(L, 3, mesh=mesh, constraints="projected" if projected else "taylor")
    assert all(warning.category is qt.AccuracyWarning for warning in caught)
    return " ".join(str(warning.message) for warning in caught)


STRIPS = box([-0.5, -0.3, -0.1, 0.1, 0.3, 0.5], [-0.1, 0.1])


@pytest.mark.parametrize(
    "text",
    [
        "div((1 + 400*x^2)*grad(u))",
        "((1 + 400*x^2)*u_x)_x + u_yy",
        "(1 + 400*x^2)*lap(u) = 1",
        "lap(u) + u/(1 + 400*x^2)",
        "lap(u) = atan(20*x)",
        "lap(u) = sqrt(x^2 + 0.001)",
        "lap(u) + tanh(40*x)*u",
        "lap(u) + u/(1 + exp(-2000*(x - 0.03)))",
        "lap(u) + u/(x + 0.02*i)",
    ],
)
def test_a_cell_that_is_too_large(text):
    assert said(text, STRIPS).endswith(
        'refine the mesh, or use qt.basis with constraints="projected" (cell 2)'
    )
    assert not said(text, STRIPS, projected=True)


@pytest.mark.parametrize(
    ("text", "spoils_projection"),
    [
        ("lap(u) + u/(x - 0.23)", True),
        ("lap(u) + u/(x - 0.29)^2", True),
        ("lap(u) = log((x - 0.25)^2 + (y - 0.03)^2)", True),
        ("lap(u) + u/(x - 0.25 + i*(y - 0.03))", True),
        ("lap(u) = tan(x + pi/2 - 0.22)", True),
        ("lap(u) = gamma(x - 1.22)", True),
        ("lap(u) + where(x < 0.27, 1, 2)*u", True),
        ("lap(u) = where((0.15 < x) & (x < 0.3) & (y > 0.05), 1, 0)", True),
        ("lap(u) = where(hypot(x - 0.25, y - 0.05) < 0.03, 1, 0)", True),
        ("div((1 + abs(x - 0.23))*grad(u))", True),
        ("lap(u) + abs(x - 0.23)*u", False),
        ("lap(u) = max(x - 0.23, 0)^2", False),
        ("div((x - 0.23)*grad(u))", False),
    ],
)
def test_a_singularity_inside_a_cell(text, spoils_projection):
    assert said(text, STRIPS).endswith("align the mesh with it (cell 3)")
    projected = said(text, STRIPS, projected=True)
    assert projected.endswith("(cell 3)") if spoils_projection else not projected


def test_the_cut_of_an_angle():
    assert "jump" in said("lap(u) = atan2(y - 0.03, x - 1)", STRIPS)
    assert not said("lap(u) = atan2(y - 0.03, x + 1)", STRIPS)


@pytest.mark.parametrize("n", [2, 8])
@pytest.mark.parametrize(
    "text",
    [
        "-div((1 + x/4 + y/4)*grad(u)) + u_x + 3*u/(3 + x + y) = sin(pi*(x + y))",
        "lap(u) + 100*exp(-30*x^2)*cos(40*y)*u = erf(20*x) + besselj(0, 30*y)",
        "div(exp(20*x)*grad(u))",
        "div(where(x < 0, 1, 100)*grad(u)) = abs(x - y) + heaviside(y)",
        "u_xx + u_x/x + u_yy",
        "div(y^2*grad(u)) = sqrt(abs(x))",
        "lap(u) + u/sqrt(x^2 + y^2) = log(x^2 + y^2)",
        "(1 + 400*x^2)*lap(u)",
        "u_xx + (x - 0.1)*u_yy",
        "u_y + sin(5*x - 1)*u_x",
        "lap(u) + sin(x - 0.1)/(x - 0.1)*u = abs(y - 0.1)^2",
        "lap(u) = where(max(abs(x), abs(y)) < 1, 1, 2)",
        "lap(u) = where(x > 0, 1/(x + 0.7), 1/(x - 0.7))",
    ],
)
def test_sound_meshes_are_quiet(text, n):
    mesh = simplices(n, low=-1)
    assert not said(text, mesh) + said(text, mesh, projected=True)


@pytest.mark.parametrize("source", ["1/sqrt(x^2 + y^2 + z^2)", "log(x^2 + (y - 1)^2)", "1/z"])
def test_singular_vertices_edges_and_faces_in_3d(source):
    assert not said(f"lap(u) = {source}", simplices(4, 3, low=-1))


def test_a_curved_interface_through_the_vertices():
    turn = np.exp(2j * np.pi * np.arange(12) / 12)
    points = np.r_[0.5 * turn, turn, 1.5 * turn]
    cells = [
        [k + 12 * r, k + 12 * r + 12, (k + 1) % 12 + 12 * r + 12, (k + 1) % 12 + 12 * r]
        for k in range(12)
        for r in range(2)
    ]
    mesh = qt.Mesh(np.c_[points.real, points.imag], cells)
    assert not said("div(where(x^2 + y^2 < 1, 1, 5)*grad(u))", mesh)
    assert "jump" in said("div(where(x^2 + y^2 < 1.2, 1, 5)*grad(u))", mesh)


def test_a_piece_counts_only_on_its_subdomain():
    mesh = qt.Mesh([[0], [1], [2]], [[0, 1], [1, 2]], ["a", "b"])
    assert not said("u'' + k*u", mesh, k={"a": "1/(x - 1.4)", "b": "abs(x - 0.4)"})
    assert said("u'' + k*u", mesh, k={"a": 1, "b": "1/(x - 1.4)"}).endswith("(cell 1)")


@pytest.mark.parametrize(
    ("equations", "is_sound"),
    [
        ("-div(2*k*sym(grad(u))) + grad(p); div(u)", False),
        ("u + k*grad(p); div(u)", False),
        ("k*u + grad(p); div(u)", True),
    ],
)
def test_systems(equations, is_sound):
    L = qt.Operator.parse(equations, "x y", "u[2] p", {"k": "1 + 400*x^2"})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        qt.basis(L, (3, 2), mesh=STRIPS)
    assert [str(w.message)[-8:] for w in caught] == ([] if is_sound else ["(cell 2)"])


def test_sampled_data_beside_a_jump():
    data = qt.sampled(lambda x, y: 2 + np.sin(x * y))
    for projected in False, True:
        assert not said("div(k*where(x < 0.1, 1, 2)*grad(u))", STRIPS, projected, k=data)
        assert "(cell 3)" in said("div(k*where(x < 0.23, 1, 2)*grad(u))", STRIPS, projected, k=data)


def test_refining_ends_the_warning():
    text = "div((1 + 400*x^2)*grad(u))"
    assert said(text, simplices(10, low=-1))
    assert not said(text, simplices(40, low=-1))


@pytest.mark.parametrize("k", ["2 + tanh(40*{0})", "where({0} < 0.1, 1, 2)", "1/({0} - 0.3)"])
def test_alike_cells_get_the_answers_that_they_would_get_one_by_one(k):
    mesh = simplices(6, 3, low=-1)
    alike, apart = (said(f"lap(u) = {k.format(x)}", mesh) for x in ("x", "(x + 1e-30*y*z)"))
    assert alike and alike == apart


def test_values_by_cell_tell_alike_cells_apart():
    mesh, pole = box([0, 1], [0, 1, 2, 3]), qt.per_cell([5, 0.3, 5])
    assert said("lap(u) = 1/(x - a)", mesh, a=pole).endswith("(cell 1)")
