"""Coefficients at the limits of doubles, of memory and of threads."""

import tracemalloc
from fractions import Fraction
from functools import reduce

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import special

import graded
import qtrefftz as qt
from qtrefftz.series.cells import Cells
from qtrefftz.series.pointwise import values_at
from qtrefftz.series.scalars import scalars_for

IDENTITY = qt.Operator({0: 1})
CENTERS = np.array([[0.1], [0.4], [0.499], [0.52], [0.9]])


def at_points(f, centers=CENTERS):
    cells = Cells(centers, np.ones((1, 1)), np.arange(len(centers)), len(centers))
    roots, scalars = [IDENTITY._scope.scalar(f)], scalars_for(graded.as_field(float))
    return values_at(roots, ("x",), cells, np.zeros((1, 1, 1)), scalars)[0][0]


def assert_has_series(f, truth, digits=360):
    """With so many digits, mpmath's differences resolve all that a double can hold."""
    found = qt.basis(IDENTITY, 2, CENTERS, 1e-3, source=f).particular
    with mpmath.workdps(digits):
        series = [mpmath.taylor(truth, center, 2) for center in CENTERS.ravel()]
    expected = np.array(series, float) * 1e-3 ** np.arange(3)
    sizes = np.abs(expected).max(axis=1, keepdims=True)
    assert (np.abs(found - expected) <= 1e-11 * sizes + 1e-300).all()
    return expected[:, 0]


@pytest.mark.parametrize(
    "text",
    [
        "1/(1 + exp(-2000*(x - 1/2)))",
        "1/cosh(2000*(x - 1/2))^2",
        "coth(3000*x)",
        "log(cosh(3000*x))",
        "log(2 + exp(3000*(x - 1/2)))",
        "(exp(2000*x) - 1)/(exp(1800) - 1)",
        "sinh(2000*x)*exp(-2000*x)",
        "1/(1 + 10^(2000*(x - 1/2)))",
        "(100*x)^300/(1 + (100*x)^300)",
        "exp(-9000*x^2)/(exp(-9000*x^2) + exp(-9000*(x - 1)^2))",
        "sqrt(1 + exp(2000*x))*exp(-1000*x)",
        "atan(exp(3000*(x - 1/2)))",
    ],
)
def test_an_intermediate_may_overflow(text):
    truth = sp.lambdify(sp.Symbol("x"), sp.sympify(text), "mpmath")
    np.testing.assert_allclose(at_points(text), assert_has_series(text, truth), 1e-11, 1e-300)


def test_the_space_beside_a_sharp_front():
    for k in (
        "1/(1 + exp(-2000*(x - 0.5)))",
        lambda x: special.expit(2e6 * (x - 0.5)),
        "exp(-exp(9000*(0.5 - x)))",
    ):
        B = qt.basis(qt.Operator.parse("(k*u)' + u''", parameters={"k": k}), 4, 0.1)
        assert np.array_equal(B.coefficients, np.eye(5, 2))


def test_a_ratio_of_special_functions_that_overflow():
    def truth(x):
        return mpmath.besseli(1, 2000 * x) / mpmath.besseli(0, 2000 * x)

    text = "besseli(1, 2000*x)/besseli(0, 2000*x)"
    np.testing.assert_allclose(at_points(text), assert_has_series(text, truth, digits=20))
    with pytest.raises(qt.CellError, match="overflows"):
        at_points("besseli(0, 2000*x)")


def test_a_coefficient_that_does_overflow_is_refused():
    with pytest.raises(qt.CellError, match="overflows") as caught:
        qt.basis(IDENTITY, 2, CENTERS, source="exp(3000*x)/(1 + exp(1500*x))")
    assert caught.value.cells.tolist() == [2, 3, 4]


@pytest.mark.parametrize("scale", [1, 1e-200])
def test_a_square_that_underflows(scale):
    found = qt.basis(IDENTITY, 1, 1e-200, scale, source="x^2/x").particular
    np.testing.assert_allclose(found, [1e-200, scale], 1e-14)


@pytest.mark.parametrize(
    ("text", "center"),
    [("x^2*u'' + x*u' + (x^2 - 4)*u", 1e-200), ("x^20*u'' + u", 1e-17), ("exp(-900*x)*u'' + u", 1)],
)
def test_a_leading_coefficient_that_underflows_is_not_taken_for_zero(text, center):
    with pytest.raises(qt.CellError, match="underflows") as caught:
        qt.basis(qt.Operator.parse(text), 4, [[0.5], [center]])
    assert caught.value.cells.tolist() == [1]


def peak_memory(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_does_not_grow_with_a_sum():
    centers = np.linspace(0, 1, 10_000)[:, None]
    peaks = []
    for count in 40, 40, 200:  # The first run loads the compiled loops.
        f = f"({'+'.join(f'sin({k}*x)' for k in range(1, count + 1))})_x"
        series = peak_memory(lambda f=f: qt.basis(IDENTITY, 3, centers, source=f, threads=1))
        peaks.append([series, peak_memory(lambda f=f: at_points(f, centers))])
    assert (np.subtract(peaks[2], peaks[1]) < 20 * centers.nbytes).all()
    k = np.arange(1, 201)
    np.testing.assert_allclose(at_points(f), np.cos(CENTERS * k) @ k, 1e-10)


def test_the_derivative_of_a_deep_expression():
    def horner(x):
        return reduce(lambda total, _: total * x + 1.5, range(70), 1.5)

    slope = qt.Operator.parse("(a*u)'", parameters={"a": horner}).terms[0,]
    np.testing.assert_allclose(at_points(slope), np.polyval(np.polyder([1.5] * 71), CENTERS[:, 0]))


@pytest.mark.parametrize("piece", ["{}", "{} + 0*x + sin(x - x)"])
def test_many_subdomains(piece):
    count = 300
    mesh = qt.Mesh(
        np.arange(count + 1)[:, None], np.c_[:count, 1 : count + 1], np.arange(count)[::-1]
    )
    source = {label: piece.format(label) for label in range(count)}
    found = qt.basis(IDENTITY, 0, mesh=mesh, source=source).particular
    assert found.ravel().tolist() == list(range(count))[::-1]


def test_the_global_precision_is_never_set(monkeypatch):
    L, settings = qt.Operator.parse("u'' + besselj(1, x)/x*u + expm1(x)/x*pi*u'"), []
    centers = np.r_[np.linspace(1e-6, 2e-6, 4), np.linspace(1, 2, 300)][:, None]
    kind, shared = type(mpmath.mp), [mpmath.mp, graded.Multiprecision(300).context]
    setter = kind.prec.fset

    def record(context, bits):
        settings.append(any(context is other for other in shared))
        setter(context, bits)

    expected = qt.basis(L, 4, centers[:1], field=graded.Multiprecision(60)).coefficients
    monkeypatch.setattr(kind, "prec", property(kind.prec.fget, record))
    found = qt.basis(L, 4, centers, threads=2).coefficients
    assert settings and not any(settings)
    np.testing.assert_allclose(found[:1], expected.astype(float), 1e-10)


def test_a_field_of_balls():
    import flint

    class Balls(graded.Field):
        precision = 2.0**-52

        def convert(self, values):
            def ball(x):
                is_ratio = isinstance(x, Fraction)
                return flint.arb(x.numerator) / x.denominator if is_ratio else flint.arb(x)

            return np.frompyfunc(ball, 1, 1)(np.array(values, object)[..., None])[..., 0]

    L = qt.Operator.parse("u'' + sin(x)/(1 + x)*u' + pi*sqrt(x)*abs(x)*where(x > 0, e^x, 1)*u")
    B = qt.basis(L, 4, 1, Fraction(1, 2), field=Balls())
    np.testing.assert_allclose(B.coefficients.astype(float), qt.basis(L, 4, 1, 0.5).coefficients)
    assert str(B)


class Samples(np.ndarray):
    pass


def test_what_is_known_by_its_values_is_sent_to_sampled():
    import skfem
    from scipy.interpolate import CubicSpline, RegularGridInterpolator, interp1d

    nodes = np.linspace(0, 1, 5)
    grid = RegularGridInterpolator([nodes], nodes)
    for f in (
        CubicSpline(nodes, nodes),
        interp1d(nodes, nodes),
        lambda x: grid([x]),
        lambda x: np.interp(x, nodes, nodes),
        lambda x: 1 if x > 0 else 2,
        lambda x: x * nodes.view(Samples),
    ):
        with pytest.raises((TypeError, ValueError), match=r"qt\.sampled"):
            qt.Operator({1: 1, 0: f})
    field = skfem.CellBasis(skfem.MeshLine(), skfem.ElementLineP1()).interpolate(np.ones(2))
    with pytest.raises(TypeError, match=r"qt\.sampled"):
        qt.taylor(field)
