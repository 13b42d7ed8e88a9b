"""Values at points against SymPy's."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from brute_force import x, y

import qtrefftz as qt
from graded import as_field
from qtrefftz.equations.scope import Scope
from qtrefftz.expressions import nodes
from qtrefftz.expressions.functions import ELEMENTARY
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.series.cells import Cells
from qtrefftz.series.pointwise import Points, values_at
from qtrefftz.series.scalars import scalars_for

CENTER = np.array([[0.5, 0.25], [0.25, 0.5], [0.75, 0.5]])
CELLS = Cells(CENTER, np.array([[0.125, 0.0625]]), np.arange(3), 3)
OFFSETS = np.array([[0, 1, -0.5, 0.3], [0, -1, 0.25, 0.9]])[..., None]
X, Y = CENTER.T[:, None] + CELLS.scale.T[:, None] * OFFSETS


def values(f, cells=CELLS, field=float, **parameters):
    node = f if isinstance(f, Node) else Scope(("x", "y"), parameters).scalar(f)
    return values_at([node], ("x", "y"), cells, OFFSETS, scalars_for(as_field(field)))[0]


def assert_equal(found, expected):
    np.testing.assert_allclose(np.broadcast_to(found, X.shape), expected + 0 * X, 1e-11, 1e-13)


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(x*y + {2 * (name == 'acosh')})" for name in ELEMENTARY),
        "(1 + x)^y/(2 - y)^3 + 2^x + x^(1/3)",
        "atan2(y, x - 1) + erf(x*y) + besselj(1, x + y)",
        "sqrt(i - x)*exp(i*x*y)",
    ],
)
def test_functions_and_their_derivatives(text):
    names = {"i": sp.I, "expm1": lambda u: sp.exp(u) - 1, "log1p": lambda u: sp.log(1 + u)}
    truth = sp.sympify(text, names)
    for suffix, expected in ("", truth), ("_xxy", truth.diff(x, x, y)):
        expected = sp.lambdify((x, y), expected, "scipy")(X, Y)
        assert_equal(values(f"({text}){suffix}", field=complex), expected)


def test_constants_are_not_spread_over_the_points():
    assert values("2*pi").shape == (1, 1)
    assert values("k + (k*x)_x", k=qt.per_cell([1, 2, 3])).tolist() == [[2, 4, 6]]


def test_what_refers_to_the_centre():
    dx, dy = X - CENTER[:, 0], Y - CENTER[:, 1]
    a = qt.taylor([[1, 2], [0, 0], [0, 4]])
    assert_equal(values("a + x*a_xy", a=a), 1 + 2 * dy + 4 * dx**2 * dy + 8 * X * dx)
    assert_equal(values(lambda x, y: np.sin(x).frozen() * y), np.sin(CENTER[:, 0]) * Y)


def test_sampled_data_is_its_fit():
    node, table = Node(Op.SAMPLED, value="data"), np.arange(18.0).reshape(6, 3)
    cells = replace(CELLS, fit=lambda data, part: table[:, part.numbers])
    s, t = OFFSETS
    assert_equal(values(node, cells), sum(table[:, None] * [1 + 0 * s, s, t, s * s, s * t, t * t]))
    assert_equal(
        values(nodes.derivative(node, "y"), cells),
        16 * (table[2] + table[4] * s + 2 * table[5] * t),
    )
    with pytest.raises(ValueError, match=r"works with qt\.basis"):
        values(node)


def test_kinks_and_unused_pieces_are_no_error():
    assert_equal(
        values("where(x > 0.5, log(x - 0.5), 1)"),
        np.where(X > 0.5, np.log(abs(X - 0.5) + 1e-300), 1),
    )
    assert_equal(values("abs(x - 0.5)_x"), np.sign(X - 0.5))
    assert_equal(values("abs(x + i*y)_x", field=complex), X / np.hypot(X, Y))


@pytest.mark.parametrize(
    ("text", "reason", "cells"),
    [("1/(x - 0.625)", "pole", [0]), ("sqrt(x - 0.4)", "not real", [1])],
)
def test_missing_values_name_the_cells(text, reason, cells):
    with pytest.raises(qt.CellError, match=reason) as caught:
        values(text)
    assert caught.value.cells.tolist() == cells


def test_subdomains():
    mesh = qt.Mesh([[0], [1], [2], [3]], [[0, 1], [1, 2], [2, 3]], ["a", "b", "a"])
    cells = replace(CELLS, subdomains=mesh._subdomains)
    found = values("k + k_x", cells, k={"a": 2, "b": "log(0.4 - x)"})
    assert_equal(found, np.where([1, 0, 1], 2, np.log(abs(0.4 - X)) + 1 / (X - 0.4)))


def test_unknowns_may_add_an_axis():
    rates = np.array([1.0, 2.0])[:, None, None]
    points = Points(("x", "y"), CELLS, OFFSETS, lambda _, n: rates ** n[0] * np.exp(rates * X + Y))
    product = nodes.multiply(Node(Op.VARIABLE, value="y"), Node(Op.UNKNOWN, value=0))
    found = points.evaluate(nodes.derivative(nodes.derivative(product, "x"), "y"))
    np.testing.assert_allclose(found, rates * (1 + Y) * np.exp(rates * X + Y))
