"""Taylor expansions of coefficients against SymPy's derivatives, in each form that users have."""

import math
from fractions import Fraction

import brute_force as bf
import mpmath
import numpy as np
import pytest
import sympy as sp
from brute_force import x, y
from scipy import special

import graded
import qtrefftz as qt

IDENTITY = qt.Operator({(0, 0): 1})
CENTER, SCALE = (0.5, 0.25), (0.5, 2)
INSIDE = x * y + x / 2
ELEMENTARY = "exp log sqrt sin cos tan sinh cosh tanh asin acos atan asinh atanh Abs".split()


def series(f, degree=4, center=CENTER, scale=SCALE, **options):
    """T_p f, as the particular solution of u = f."""
    return qt.basis(IDENTITY, degree, center, scale, source=f, **options)


def assert_expands(f, expression, degree=4, **options):
    single = series(f, degree, **options)
    batch = series(f, degree, [CENTER] * 300, [SCALE], **options)
    expected = bf.taylor_vector(single, [expression])
    for found in single.particular, batch.particular[-1]:
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-14)


@pytest.mark.parametrize("name", ELEMENTARY)
def test_elementary_functions_in_every_form(name):
    ufunc = getattr(np, "arc" + name[1:] if name[0] == "a" else name.lower())
    expression = getattr(sp, name)(INSIDE)
    truth = INSIDE if name == "Abs" else expression
    for f in f"{name}(x*y + x/2)", expression, lambda x, y: ufunc(x * y + x / 2):
        assert_expands(f, truth, degree=3)


@pytest.mark.parametrize(
    "expression",
    [
        sp.acosh(2 + INSIDE),
        sp.cot(INSIDE) + sp.sec(y) + sp.coth(x) + sp.acot(x),
        sp.atan2(y, x - 1),
        (1 + x) ** y / (2 - y) ** 3 + 2**x + x ** sp.Rational(-1, 3),
        sp.exp(sp.I * x * y) / (sp.I + x) + sp.sqrt(sp.I - x),
        sp.airyai(-INSIDE) + sp.airybi(y),
        sp.besselj(2, 1 + INSIDE) * sp.bessely(0, x),
        sp.erf(INSIDE) + sp.gamma(1 + x),
    ],
    ids=str,
)
def test_other_functions(expression):
    for f in expression, str(expression):
        assert_expands(f, expression, degree=3)


@pytest.mark.parametrize("field", [complex, graded.Multiprecision(20)], ids=str)
@pytest.mark.parametrize(
    ("f", "truth"),
    [
        (sp.loggamma(x), mpmath.loggamma),
        (sp.Ci(x), mpmath.ci),
        (sp.factorial(x), mpmath.factorial),
        (sp.jn(1, x), lambda s: mpmath.sin(s) / s**2 - mpmath.cos(s) / s),
        (sp.yn(0, x), lambda s: -mpmath.cos(s) / s),
        (sp.hn1(0, x), lambda s: -1j * mpmath.exp(1j * s) / s),
        (sp.real_root(x, 3), lambda s: mpmath.sign(s) * mpmath.cbrt(abs(s))),
    ],
    ids=lambda f: type(f).__name__,
)
def test_functions_on_both_sides_of_zero(f, truth, field):
    B = qt.basis(qt.Operator({0: 1}), 4, [[0.25], [-0.25]], source=f, field=field)
    expected = [mpmath.taylor(truth, center, 4) for center in (0.25, -0.25)]
    np.testing.assert_allclose(B.particular.astype(complex), np.array(expected, complex), 1e-11)


def test_real_functions_stay_in_the_real_field():
    assert_expands(sp.jn(1, x), sp.sin(x) / x**2 - sp.cos(x) / x)
    assert_expands(sp.real_root(-x, 3), -sp.cbrt(x))
    with pytest.raises(qt.CellError, match="field=complex"):
        series(sp.loggamma(-x))


@pytest.mark.parametrize(
    "f", [lambda y, x, k=2: x + k * y, sp.Lambda((y, x), x + 2 * y), sp.lambdify((y, x), x + 2 * y)]
)
def test_arguments_named_as_the_variables_bind_by_name(f):
    assert_expands(f, x + 2 * y)


def cancelling(x, y):
    return (np.cosh(x / 3) ** 2 - np.sinh(x / 3) ** 2 - 1) + ((y + 1) - 1 - y)


@pytest.mark.parametrize(
    ("f", "expression"),
    [
        (lambda a, b: a + 2 * b, x + 2 * y),
        (lambda x, y: np.radians(x) + np.degrees(y), x * sp.pi / 180 + y * 180 / sp.pi),
        (lambda x, y: np.angle(x + 1j * y, deg=True), sp.atan(y / x) * 180 / sp.pi),
        (lambda x, y: np.linalg.norm([x, y]), sp.sqrt(x**2 + y**2)),
        (lambda x, y: (x > 0) * (y > 0) * x + sum([x > 0, y > 0]), x + 2),
        (lambda x, y: np.where(abs(np.log(x)) > 1, 1, y), y),
        (lambda x, y: x.astype(np.float32), x),
        (cancelling, sp.Integer(0)),
    ],
)
def test_callables_that_agree_with_numpy(f, expression):
    assert_expands(f, expression, degree=2)


def test_callables_over_exact_fields():
    import galois

    GF = galois.GF(7)
    for field, c in (Fraction, Fraction(1, 3)), (Fraction, 10**400), (GF, GF(3)):
        B = qt.basis(qt.Operator({0: 1}), 1, source=lambda x, c=c: x * c, field=field)
        assert B.particular[1] == c


def test_scipy_functions():
    def f(x, y):
        return special.erf(x) + special.airy(y)[0] + special.j1(x + y)

    assert_expands(f, sp.erf(x) + sp.airyai(y) + sp.besselj(1, x + y), degree=3)


@pytest.mark.parametrize(
    "f",
    [
        "where(x < 0, -x^3, sqrt(x))",
        "max(-x^3, 0) + heaviside(x)*sqrt(abs(x))",
        sp.Piecewise((-(x**3), x < 0), (sp.sqrt(x), True)),
        lambda x, y: np.where(x < 0, abs(x) ** 3, np.sqrt(x)),
        lambda x, y: np.piecewise(x, [x < 0], [lambda x: -(x**3), np.sqrt]),
    ],
)
def test_each_cell_takes_its_own_piece(f):
    B = series(f, 3, [(-1, 0), (4, 0)], 1)
    for cell, piece in enumerate([-(x**3), sp.sqrt(x)]):
        assert np.allclose(B.particular[cell], bf.taylor_vector(B.select(cell), [piece]))
    with pytest.raises(qt.CellError, match=r"kink.*\(cell 1\)"):
        series(f, 3, [(-1, 0), (0, 0), (4, 0)], 1)


@pytest.mark.parametrize("field", [float, Fraction])
@pytest.mark.parametrize("size", ["sqrt(x^2 + y^2)", "max(abs(x), abs(y))", "abs(x) + abs(y)"])
def test_only_the_sign_of_a_condition_counts(size, field):
    f = f"where(({size} < 2) & (x > -9), 1 + x, 7)"
    B = series(f, 1, [(0, 0), (3, 0)], 1, field=field)
    assert B.particular.tolist() == [[1, 1, 0], [7, 0, 0]]
    with pytest.raises(qt.CellError, match=r"kink.*\(cell 1\)"):
        series(f, 1, [(0, 0), (2, 0)], 1, field=field)


@pytest.mark.parametrize("f", ["x**2", "x^2.0", x**2, lambda x, y: x**2, lambda x, y: x**2.0])
def test_whole_powers_are_smooth_at_zero(f):
    assert series(f, 3, (0, 0), 1).particular_solution.to_sympy() == x**2


@pytest.mark.parametrize("degree", [0, 3])
@pytest.mark.parametrize("field", [float, complex, Fraction, graded.Multiprecision(30)])
@pytest.mark.parametrize("f", ["sqrt(x)", "1/x", "log(x)", "abs(x)", "x^1.5", "asin(1 - x)"])
def test_poles_and_kinks_name_the_cells(f, field, degree):
    center = [(1, 0), (0, 0), (1, 0), (0, 1)]
    with pytest.raises(qt.CellError) as caught:
        series(f, degree, center, 1, field=field)
    assert caught.value.cells.tolist() == [1, 3]


def test_a_root_of_a_negative_number_asks_for_the_complex_field():
    with pytest.raises(qt.CellError, match="field=complex"):
        series("sqrt(x - 1)")
    assert_expands("sqrt(x - 1)", sp.sqrt(x - 1), field=complex)


def test_arrays_of_taylor_coefficients():
    array = np.array([[1, 2], [3, 0], [0, 4]])
    dx, dy = x - CENTER[0], y - CENTER[1]
    assert_expands(array, 1 + 2 * dy + 3 * dx + 4 * dx**2 * dy)
    by_cell = series(np.array([array, 2 * array]), center=[CENTER, (0, 0)], scale=1).particular
    assert np.array_equal(2 * by_cell[0], by_cell[1])
    L = qt.Operator.parse("(a*u)_x", "x y", parameters={"a": qt.taylor(array)})
    twin = qt.Operator.parse("((1 + 2y + 3x + 4x^2*y)*u)_x")
    assert np.allclose(qt.basis(L, 4).coefficients, qt.basis(twin, 4).coefficients)


def test_values_by_cell():
    L = qt.Operator.parse("u' - k*u", parameters={"k": qt.per_cell([2, 6])})
    assert qt.basis(L, 2, [[0], [0]]).coefficients[..., 0].tolist() == [[1, 2, 2], [1, 6, 18]]
    with pytest.raises(ValueError, match="values for 2 cells, but there are 3"):
        qt.basis(L, 2, [[0]] * 3)


def test_high_orders_do_not_overflow():
    B = qt.basis(qt.Operator({0: 1}), 200, source="1/(1 - x) + exp(100*x)")
    expected = [float(1 + Fraction(100**n, math.factorial(n))) for n in range(201)]
    np.testing.assert_allclose(B.particular, expected, rtol=1e-12)


def test_exact_fields_expand_exactly_or_refuse():
    f = sp.sqrt(4 + x) * sp.exp(y) + sp.atan(x * y) / (1 - x)
    B = series(f, 4, (0, 0), 1, field=Fraction)
    truth = bf.taylor(f, (x, y), (0, 0), 4)
    assert B.particular.tolist() == [truth[tuple(e)] for e in B.exponents.tolist()]
    with pytest.raises(TypeError, match=r"sin\(1\) is not an element of Fraction"):
        series("sin(x)", 2, (1, 0), 1, field=Fraction)


def test_multiprecision():
    B = series("sin(x)*airyai(x)", 3, (1, 0), 1, field=graded.Multiprecision(40))
    with mpmath.workdps(50):
        expected = mpmath.taylor(lambda s: mpmath.sin(s) * mpmath.airyai(s), 1, 3)
        errors = B.particular[B.exponents[:, 1] == 0] - expected
    assert max(map(abs, errors)) < 1e-38


def test_an_operator_from_sympy():
    u, k = sp.Function("u")(x, y), sp.Symbol("k")
    equation = sp.Eq(sp.Derivative((2 + x * y) * u.diff(x), x) + u.diff(y, 2), sp.sin(x) - k * u)
    L = qt.Operator.from_sympy(equation, parameters={k: 3})
    twin = qt.Operator({(2, 0): "2 + x*y", (1, 0): y, (0, 2): 1, (0, 0): 3})
    found, expected = qt.basis(L, 4, CENTER), qt.basis(twin, 4, CENTER, source="sin(x)")
    assert np.allclose(found.coefficients, expected.coefficients)
    assert np.allclose(found.particular, expected.particular)
    with pytest.raises(ValueError, match="nonlinear"):
        qt.Operator.from_sympy(u * u.diff(x))


def test_unknowns_are_inferred_only_where_that_is_clear():
    f, u, v = (sp.Function(name)(x, y) for name in "fuv")
    poisson = sp.Eq(u.diff(x, 2) + u.diff(y, 2), f)
    with pytest.raises(ValueError, match=r"whether to solve for f; .* unknowns="):
        qt.Operator.from_sympy(poisson)
    assert qt.Operator.from_sympy(poisson, parameters={"f": 1}).unknowns == ("u",)
    assert qt.Operator.from_sympy(poisson, unknowns="u f").unknowns == ("u", "f")
    assert qt.Operator.from_sympy(v.diff(x) + u.diff(y)).unknowns == ("u", "v")
    assert qt.Operator.from_sympy([u.diff(x) - f, u.diff(y) + f]).unknowns == ("f", "u")


def aliased(x, y):
    k = j = 1 + y
    j += x
    return k


def masked(x, y):
    k = np.zeros(np.shape(x))
    k[x > 0] = 3
    return k


@pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning")
@pytest.mark.parametrize(
    ("f", "kind", "reason"),
    [
        (lambda t, x: x, ValueError, "x stands in the place of y"),
        (lambda x, y: np.sum([x > 0, y > 0]), TypeError, "sum of comparisons"),
        (lambda x, y: (x > 0) * (y > 0) + (x > 0), TypeError, "sum of comparisons"),
        (lambda x, y: np.exp(1j * x).astype(float), TypeError, "on floats but"),
        (lambda x, y: 1e-30 * np.linalg.norm([x, 1j * y]), TypeError, "on floats but"),
        (aliased, TypeError, "on floats but"),
        (masked, TypeError, "np.where"),
        (lambda x, y: x / np.max(x), TypeError, "reduces over all points"),
        (lambda x, y: x - x.mean(), TypeError, "reduces over all points"),
        (lambda x, y: math.sin(x), TypeError, "drops to floats"),
        (lambda x, y: float(x) + y, TypeError, "drops to floats"),
        (lambda x, y: np.asarray(x, dtype=float), TypeError, "drops to floats"),
        (lambda x, y: np.float64(x), TypeError, "drops to floats"),
        (lambda x, y: 1 if x > 0 else 2, TypeError, "np.where"),
        (lambda x, y: np.floor(x), TypeError, "floor cannot be expanded"),
        (lambda x: x, TypeError, "one scalar argument for each variable"),
        (lambda x, y: None, TypeError, "not None"),
        (lambda x, y: [x, y], ValueError, "expected a scalar"),
        (np.nan, ValueError, "NaN"),
        (np.ones(3), ValueError, "needs 2 axes"),
        (sp.oo * x, ValueError, "infinity"),
        ("z", ValueError, "unknown name 'z'"),
    ],
)
def test_bad_coefficients(f, kind, reason):
    with pytest.raises(kind, match=reason):
        qt.Operator({(1, 0): 1, (0, 0): f})


def test_ngsolve_coefficients_get_a_short_error():
    import ngsolve

    for f in 1 + ngsolve.x, lambda x, y: ngsolve.y, lambda x, y: ngsolve.IfPos(x, 1, 2):
        with pytest.raises(TypeError, match="NumPy") as caught:
            qt.Operator({(1, 0): 1, (0, 0): f})
        assert "\n" not in str(caught.value)


@pytest.mark.parametrize("text", ["0", "0*u_x", "u_x - u_x", "u_x = u_x + 1", "(x - x)*u_x"])
def test_a_zero_operator(text):
    with pytest.raises(ValueError, match="the operator is zero"):
        qt.basis(qt.Operator.parse(text, "x"), 3)


def test_mixed_fields():
    import galois

    for value, field in [(galois.GF(5)(2), float), (1j, float), (1 / 3, Fraction), ("i", Fraction)]:
        with pytest.raises(TypeError, match="mixed fields"):
            qt.basis(qt.Operator({1: 1, 0: value}), 2, field=field)


def test_the_imaginary_part_of_an_array_of_objects_is_right_or_refused():
    terms = {(1,): 1, (0,): lambda x: np.asarray(np.exp(1j * x)).imag}
    if np.array(1j, dtype=object).imag == 0:  # Older NumPy does not ask the objects.
        with pytest.raises(TypeError, match="on floats but"):
            qt.Operator(terms)
    else:
        assert qt.basis(qt.Operator(terms), 1, 0.3).coefficients[1] == pytest.approx(-np.sin(0.3))
