from fractions import Fraction

import brute_force as bf
import numpy as np
import pytest
import sympy as sp
from brute_force import t, x

import qtrefftz as qt
from qtrefftz.spaces import waves

L = qt.Operator.parse("u_xx + (1 + x)*u_yy + u")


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
    for ansatz in qt.Ansatz(), waves._Phase(), waves._Amplitude([2j, 1]):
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


@pytest.mark.parametrize("weights", [(1,), (1, 0), (1, -1), (1, 0.5)])
def test_bad_gradings(weights):
    ansatz = type("Bad", (qt.Ansatz,), {"grading": lambda *_: weights})()
    with pytest.raises(ValueError, match="whole weight"):
        qt.basis(L, 3, ansatz=ansatz)
