from fractions import Fraction

import brute_force as bf
import numpy as np
import pytest
import sympy as sp
from brute_force import t, x

import graded
import qtrefftz as qt
from qtrefftz.spaces.waves import waves

L = qt.Operator.parse("u_xx + (1 + x)*u_yy + u")


class Exponential(qt.Ansatz):
    def function(self, operator, u):
        return np.exp(u)


def lowest_parabolic_degree(expression):
    return min((i + 2 * j for (i, j), c in sp.Poly(expression, x, t).terms() if c), default=np.inf)


def test_the_parabolic_basis(run_page):
    example = run_page("docs/extending.md")
    heat, ansatz = example["heat"], example["Parabolic"]()
    B = qt.basis(heat, 6, field=Fraction, ansatz=ansatz)
    assert len(B.exponents) == 16
    assert sp.Matrix(B.coefficients).rank() == B.coefficients.shape[1] == 7
    assert min(lowest_parabolic_degree(heat(u)) for u in B.to_sympy()) == 5
    batch = qt.basis(heat, 6, np.zeros((3, 2)), ansatz=ansatz).select(2)
    assert bf.distance(batch.coefficients, B.coefficients.astype(float)) < 1e-13
    expected = [u.diff(t).subs({x: 0.3, t: 0.2}) for u in B.to_sympy()]
    assert np.allclose(B.evaluate([(0.3, 0.2)], (0, 1)), np.array(expected, float))


def test_the_nonlinear_lift(run_page):
    example = run_page("docs/extending.md")
    (u,) = example["Logarithmic"]().lift(example["heat"], ["2*x"], 6, field=Fraction).to_sympy()
    assert u.coeff(x, 1).subs(t, 0) == 2
    assert lowest_parabolic_degree(sp.expand(example["heat"](sp.exp(u)) / sp.exp(u))) == 5


def test_a_grading_alone_is_an_ansatz():
    class Stretched(qt.Ansatz):
        def grading(self, operator):
            return 1, 3

    airy = qt.Operator.parse("u_t + (1 + x)*u_xxx")
    qt.check_ansatz(Stretched(), airy)
    assert qt.basis(airy, 7, ansatz=Stretched()).coefficients.shape[1] == 8


def test_the_built_in_ansatzes_pass_the_check():
    for ansatz in qt.Ansatz(), waves._Phase(), Exponential():
        qt.check_ansatz(ansatz, L, 5, (0.5, 0.5))
    assert qt.Ansatz().lift(L, ["x*y"], 3, field=Fraction).to_sympy() == [x * bf.y]


class Unfrozen(qt.Ansatz):
    def diagonal(self, operator, u):
        return operator(u)


class Incomplete(qt.Ansatz):
    def diagonal(self, operator, u):
        return u.diff("x", "x")


class Quasilinear(qt.Ansatz):
    def remainder(self, operator, u):
        return u * u.diff("y", "y")


@pytest.mark.parametrize(
    ("ansatz", "law"),
    [
        (Unfrozen(), "keeps each grade.*grade 0"),
        (Incomplete(), "only lower grades.*grade 2"),
        (Quasilinear(), "only lower grades.*grade 2"),
    ],
)
def test_broken_ansatzes_fail_the_check(ansatz, law):
    with pytest.raises(AssertionError, match=law):
        qt.check_ansatz(ansatz, L)


def test_a_broken_ansatz_gives_no_wrong_answer():
    with pytest.raises(ValueError, match="reads more than lower grades"):
        Quasilinear().lift(L, ["1 + y^2"], 4)
    with pytest.raises(ValueError, match="nonlinear ansatz has no basis"):
        qt.basis(L, 4, ansatz=Quasilinear())


@pytest.mark.parametrize("weights", [(1,), (1, 0), (1, -1), (1, np.pi), (1, np.nan), (1, "2")])
def test_bad_gradings(weights):
    ansatz = type("Bad", (qt.Ansatz,), {"grading": lambda *_: weights})()
    with pytest.raises(ValueError, match="whole weight"):
        qt.basis(L, 3, ansatz=ansatz)


@pytest.mark.parametrize("weights", [(Fraction(1, 2), 1), (0.5, 1.0), (sp.Rational(1, 2), 1)])
def test_weights_may_be_fractions(weights):
    heat = qt.Operator.parse("u_t - (1 + x + t)*u_xx")
    halves, whole = (
        type("Weighted", (qt.Ansatz,), {"grading": lambda *_, w=w: w})() for w in (weights, (1, 2))
    )
    for degree in 2, 3:
        found = qt.basis(heat, degree, field=Fraction, ansatz=halves)
        assert (
            found.to_sympy() == qt.basis(heat, 2 * degree, field=Fraction, ansatz=whole).to_sympy()
        )
    assert heat.graded(3, ansatz=halves).kernel().shape == (16, 7)
    qt.check_ansatz(halves, heat, 3)


@pytest.mark.parametrize("text", ["lap(u) + 400*u", "u_xx + (9 + y)*u_yy + i*u_xy + 400*u"])
@pytest.mark.parametrize("pivot", [None, (2, 0), (0, 2)])
def test_a_lift_is_the_same_in_every_field(text, pivot):
    L, scale = qt.Operator.parse(text, "x y"), (Fraction(1, 8), Fraction(1, 4))
    lifts = [
        Exponential().lift(L, ["20*i*x - 10*y^2"], 4, None, scale, field, pivot=pivot)
        for field in (complex, sp.QQ_I, graded.Multiprecision(30))
    ]
    values = [np.array(u.polynomials.evaluate([(0.1, 0.2)]), complex) for u in lifts]
    assert np.allclose(values, values[0], rtol=1e-13)


def test_the_least_correction_and_the_pivot():
    def exponent(**options):
        L = qt.Operator.parse("lap(u) + 400*u", "x y")
        u = Exponential().lift(L, ["20*i*x - 10*y^2"], 2, field=sp.QQ_I, **options)
        return u.polynomials.to_sympy()[0] - 20 * sp.I * x

    assert exponent() == 5 * x**2 - 5 * bf.y**2
    assert exponent(pivot=(2, 0)) == 10 * x**2 - 10 * bf.y**2
    for pivot in (1, 0), (1, 1):
        with pytest.raises(ValueError, match="pivot"):
            exponent(pivot=pivot)


def test_a_finite_field_without_a_least_correction():
    L = qt.Operator.parse("u_x + 2*u_y + u")  # 1 + 2² is 0 modulo 5.
    (u,) = qt.Ansatz().lift(L, ["1"], 1, field=sp.GF(5)).to_sympy()
    assert L(u).subs({x: 0, bf.y: 0}) % 5 == 0


@pytest.mark.parametrize(
    "function",
    [np.exp, np.tanh, lambda u: u**3 + 2 * u, lambda u: u / (3 + u), lambda u: u + 1],
)
def test_a_function_alone_is_an_ansatz(function):
    ansatz = type("Own", (qt.Ansatz,), {"function": lambda _, L, u: function(u) * L.terms[0, 2]})()
    qt.check_ansatz(ansatz, L)
    F, sizes = ansatz.lift(L, ["x*y + 1/2", "y"], 5, (0.5, 0.2)), [0.02, 0.01]
    errors = []
    for points in (F.center + h * np.array([(1, 0.3), (-0.4, 1)]) for h in sizes):
        image = F.evaluate(points, (2, 0)) + (1 + points[:, :1]) * F.evaluate(points, (0, 2))
        errors.append(np.abs(image + F.evaluate(points)).max())
    assert bf.slope(sizes, errors) == pytest.approx(4, abs=0.15) and F.residual() < 1e-14


def test_an_inherited_remainder_gives_way_to_the_function(run_page):
    example = run_page("docs/extending.md")
    ansatz = type("Own", (example["Parabolic"],), {"function": Exponential.function})()
    (u,) = ansatz.lift(example["heat"], ["2*x"], 6, field=Fraction).to_sympy()
    assert lowest_parabolic_degree(sp.expand(example["heat"](u) / u)) == 5


def test_a_linear_function_has_a_basis():
    class Flux(qt.Ansatz):
        def function(self, operator, u):
            return u + u.diff("x")

    B = qt.basis(qt.Operator.parse("u'' + u = x"), 6, field=Fraction, ansatz=Flux())
    for u, f in [*((u, 0) for u in B.to_sympy()), (B.particular_solution.to_sympy(), x)]:
        assert sp.expand(u.diff(x, 2) + u - f).series(x, 0, 4).removeO() == 0
    assert np.allclose(B.evaluate([0.3])[0], [float(u.subs(x, 0.3)) for u in B.to_sympy()])
    with pytest.raises(ValueError, match="nonlinear ansatz has no basis"):
        qt.basis(L, 4, ansatz=Exponential())


def test_a_lift_on_a_mesh_takes_complex_samples_and_names_unsound_cells():
    mesh = [0, 1, 2], [(0, 1), (1, 2)]
    sampled, written = (
        qt.Ansatz().lift(qt.Operator.parse("u'' + k*u", parameters={"k": k}), ["x"], 4, mesh=mesh)
        for k in (qt.sampled(lambda x: 1j + x), "i + x")
    )
    assert np.allclose(sampled.coefficients, written.coefficients)
    with pytest.warns(qt.AccuracyWarning, match="cell 1"):
        qt.Ansatz().lift(qt.Operator.parse("u'' + abs(x - 1.3)*u"), ["x"], 4, mesh=mesh)
