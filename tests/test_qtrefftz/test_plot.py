"""The pictures show the right numbers."""

import io
import sys
from dataclasses import replace
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from matplotlib.text import Text

import graded
import qtrefftz as qt
from qtrefftz import plot
from qtrefftz.results.files import load

L = qt.Operator.parse("u_xx + exp(x*y)*u_yy + 4*u")
STOKES = qt.Operator.parse("-div((2 + sin(x + y))*grad(u)) + grad(p); div(u)", "x y", "u[2] p")


def curves(axes):
    """The residuals, by function, and the label of the guide."""
    return np.array([line.get_ydata() for line in axes.lines[:-1]]), axes.lines[-1].get_label()


def assert_slope(axes, expected):
    values, label = curves(axes)
    radii, top = axes.lines[0].get_xdata(), np.nan_to_num(values).max(axis=0)
    assert label == f"slope {expected}"
    assert np.log(top[10] / top[6]) / np.log(radii[10] / radii[6]) == pytest.approx(
        expected, abs=0.1
    )


def test_each_picture_renders():
    B = qt.basis(L, 2, (0.5, 0.5))
    for figure in (plot.basis(B), plot.residual(B), plot.blocks(L.graded(4))):
        figure.savefig(stream := io.BytesIO(), format="png", dpi=30)
        assert stream.getvalue().startswith(b"\x89PNG")


@pytest.mark.parametrize("field", [float, Fraction, mpmath.mp])
def test_curves_in_one_variable(field):
    B = qt.basis(qt.Operator.parse("u'' + u"), 12, [[0], [3]], 0.5, field=field)
    (axes,) = plot.basis(B, cell=1).axes
    x, y = axes.lines[0].get_data()
    assert (x[0], x[-1]) == (2.5, 3.5) and np.allclose(y, np.cos(x - 3), rtol=0, atol=1e-8)


def test_complex_values_get_two_panels():
    real, imaginary = plot.basis(qt.basis(qt.Operator.parse("u' = I*u"), 14)).axes
    x = real.lines[0].get_xdata()
    assert np.allclose(real.lines[0].get_ydata(), np.cos(x), rtol=0, atol=1e-10)
    assert np.allclose(imaginary.lines[0].get_ydata(), np.sin(x), rtol=0, atol=1e-10)


def test_maps_have_x_across_and_y_up():
    _, x, y, _ = plot.basis(qt.basis(L, 1)).axes
    ramp = np.linspace(-1, 1, len(x.images[0].get_array()))
    assert np.allclose(x.images[0].get_array(), ramp) and y.images[0].origin == "lower"
    assert np.allclose(y.images[0].get_array(), ramp[:, None])


def test_a_large_system_says_what_it_leaves_out():
    figure = plot.basis(qt.basis(STOKES, (4, 3)))
    assert [axes.get_title() for axes in figure.axes[:3]] == ["φ1: u[0]", "φ1: u[1]", "φ1: p"]
    assert "the first 16 of 18" in figure.get_suptitle()


@pytest.mark.parametrize(
    ("equation", "center", "degree", "slope"),
    [
        ("u_xx + exp(x*y)*u_yy + 4*u", (0.5, 0.5), 5, 4),
        ("u_xx + u_yy + u_zz + I*cos(x + y)*u = 1", (0.1, 0.2, 0.3), 3, 2),
        ("x^2 u'' + x u' + (x^2 - 4) u", 0, 5, 6),
        ("u'' + (1/(x - 1) + abs(x) + sqrt(x))*u", 0.5, 4, 3),
    ],
)
def test_residuals_decay_as_expected(equation, center, degree, slope):
    B = qt.basis(qt.Operator.parse(equation), degree, center, 0.5)
    assert_slope(plot.residual(B).axes[0], slope)


def test_residual_values():
    B = qt.basis(qt.Operator.parse("u' = u"), 3, field=Fraction)
    (axes,) = plot.residual(B).axes
    assert np.allclose(curves(axes)[0], axes.lines[0].get_xdata() ** 3 / 6, rtol=1e-4, atol=0)


def test_residuals_of_a_system():
    first, second, divergence = plot.residual(qt.basis(STOKES, (3, 2))).axes
    assert_slope(first, 2)
    assert_slope(second, 2)
    assert divergence.texts[0].get_text() == "zero, up to rounding"


def test_coefficients_that_refer_to_the_cell():
    centers = [[0.0], [2.0]]
    local = {"a": qt.taylor([[9, 9, 9], [1, 2, 3]]), "k": qt.per_cell([7, 5])}
    local["c"] = lambda x: np.exp(x).frozen()
    plain = {"a": "1 + 2*(x - 2) + 3*(x - 2)^2", "k": 5, "c": "exp(2)"}
    found, expected = (
        plot.residual(
            qt.basis(qt.Operator.parse("(a u')' + (k + c*x) u", parameters=given), 4, centers), 1
        )
        for given in (local, plain)
    )
    assert np.allclose(curves(found.axes[0])[0], curves(expected.axes[0])[0], rtol=1e-3, atol=0)


def test_blocks_are_sorted_by_grade():
    domain = graded.GradedSpace.from_grades([1, 0, 0], [0, 1])
    T = graded.BlockTriangular.from_matrix([[0, 1, 0], [1, 0, 1]], domain, [1, 1])
    assert plot.blocks(T).axes[0].images[0].get_array().tolist() == [[3, 2, 0], [0, 1, 3]]


def test_what_cannot_be_plotted(tmp_path):
    B = qt.basis(L, 2)
    B.save(tmp_path / "basis.npz")
    with pytest.raises(ValueError, match="does not know its operator"):
        plot.residual(load(tmp_path / "basis.npz"))
    with pytest.raises(ValueError, match="no cell 1"):
        plot.basis(B, cell=1)
    with pytest.raises(ValueError, match="1 or 2 variables"):
        plot.basis(qt.basis(qt.Operator.parse("u_xx + u_yy + u_zz"), 2))
    with pytest.raises(TypeError, match="cannot plot over"):
        plot.basis(qt.basis(qt.Operator({1: 1, 0: sympy.Symbol("k")}), 2))
    with pytest.raises(ValueError, match="nothing to plot"):
        plot.blocks(L.graded(1))
    for draw in (plot.basis, plot.residual, plot.blocks):
        with pytest.raises(TypeError, match="expected a"):
            draw(L)


def test_a_missing_matplotlib_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ImportError, match=r"qtrefftz\[plot\]"):
        plot.basis(qt.basis(L, 2))


@pytest.mark.parametrize("kind", ["amplitude", "phase"])
def test_plane_waves(kind):
    W = qt.plane_waves(L, 4, [(0, 0), (0.5, 0.5)], 3, kind, scale=0.3)
    assert_slope(plot.residual(W, cell=1).axes[0], 3)
    corner = W.select(1).evaluate([(0.2, 0.2)])[0, 0]
    real, imaginary = (axes.images[0].get_array()[0, 0] for axes in plot.basis(W, 1).axes[:2])
    assert real / imaginary == pytest.approx(corner.real / corner.imag)


def test_a_factor_with_values_on_one_side_only():
    B = qt.basis(qt.Operator.parse("x^2*u'' + x*u' + (x^2 - 1/9)*u"), 5, factor="x^(1/3)")
    x, values = plot.basis(B).axes[0].lines[0].get_data()
    assert np.isnan(values[x < 0]).all() and np.allclose(values[x > 0], B.evaluate(x[x > 0])[:, 0])
    assert_slope(plot.residual(B).axes[0], 8)


def test_names_are_never_read_as_mathematics():
    name = r"$\nonsense$"
    figures = [plot.blocks(graded.BlockTriangular.from_matrix([[1]], {name: 1}, {name: 1}))]
    for operator in qt.Operator.parse("u_xx"), STOKES:
        B = qt.basis(operator, 1)
        names = {key: (name, *getattr(B, key)[1:]) for key in ("variables", "unknowns")}
        figures.append(plot.basis(replace(B, **names)))
    for figure in figures:
        figure.savefig(io.BytesIO(), format="svg")
        assert any(name in text.get_text() for text in figure.findobj(Text))
