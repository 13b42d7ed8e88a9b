"""Requests past the limits are refused before they allocate, and no text crashes the parser."""

import os
import random
import subprocess
import sys
import warnings
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from brute_force import x, y

import qtrefftz as qt

TOO_LARGE = [
    'parse("u_x" + " + u" * 30_000)',
    'parse("(" * 5000 + "u_x" + ")" * 5000)',
    'parse("-" * 5000 + "u_x")',
    'parse("u_x" + "*x" * 5000)',
    'parse("u_x + 9^9^9^9*u")',
    'parse("u_x + ((x^999)^999)^999*u")',
    'parse("u_x + 1e999999999*u")',
    'parse("u_" + "x" * 5000)',
    'parse("lap(" * 20 + "u" + ")" * 20, "a b c d f g h k")',
    'parse("div(u)", "x y", unknowns="u[100000]")',
    "qt.basis(L, 10**9)",
    "qt.basis(L, 900)",
    'qt.basis(parse("lap(u)", [f"x{k}" for k in range(30)]), 20)',
    "qt.basis(L, 30, np.zeros((10**6, 2)))",
    "qt.basis(L, 4, np.broadcast_to(0.0, (10**10, 2)))",
    "qt.basis(L, 30).evaluate(np.zeros((10**7, 2)))",
    "qt.basis(L, 4).evaluate(np.broadcast_to(0.0, (10**10, 2)))",
    "qt.trefftz_basis(L, 10**6)",
    "qt.monomial_solutions(L, 900)",
    'qt.polynomial_solution(L, "x^900*y^900")',
    "qt.plane_waves(L, 30, np.zeros((10**5, 2)), np.ones((50, 2)))",
]
UNDER_A_CAP = """
import resource, sys
import numpy as np
import qtrefftz as qt

resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
parse = qt.Operator.parse
L = parse("u_xx + u_yy + u")
for request in sys.argv[1:]:
    try:
        eval(request)
        print("accepted:", request)
    except Exception as error:
        print(isinstance(error, ValueError) and "too large" in str(error) or (request, error))
# getrusage would count the parent's memory too.
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) < 500_000)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_refusals_under_a_memory_cap():
    command = [sys.executable, "-c", UNDER_A_CAP, *TOO_LARGE]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    lines = subprocess.check_output(command, env=environment, text=True, timeout=120).splitlines()
    assert lines == ["True"] * (len(TOO_LARGE) + 1)


def test_the_limits_are_above_real_needs():
    long = " + ".join(f"{k}*sin({k}*x)/{k + 1}^2" for k in range(1, 1001))
    nested = "(1 + x*" * 40 + "1" + ")" * 40
    B = qt.basis(qt.Operator.parse(f"u' + ({long} + {nested} + x^100)*u"), 2)
    slope = sum(k**2 / (k + 1) ** 2 for k in range(1, 1001)) + 1
    assert B.coefficients[:, 0] == pytest.approx([1, -1, (1 - slope) / 2])


PIECES = [
    *"u u u_x u_xx u_{xy} u' x y k 2 0 0.5 1e3 1j i π e E λ _ _x".split(),
    *"+ + - * * / ^ ** = ( ) ( ) [ ] { } , ; < > & | . ' ² ∇ Δ ∂ √ · × − \\ \n \x00 ∞ ٣".split(" "),
    *(f"{name}(" for name in "sin log abs max grad div lap curl dot diff where diag".split()),
    *(f"{name}(" for name in "besselj airyai gamma sym trace cross outer atan2".split()),
]


@pytest.mark.parametrize("seed", range(4))
def test_mutated_text_gives_a_basis_or_a_clear_error(seed):
    rng, accepted = random.Random(seed), 0
    for _ in range(1500):
        pieces = "- div( ( 2 + sin( x * y ) ) * grad( u ) ) + k ^ 2 * u_x = x / 2".split()
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(pieces) + 1)
            pieces[start : start + rng.randint(0, 2)] = rng.choices(PIECES, k=rng.randint(0, 2))
        text = rng.choice(["", " "]).join(pieces)
        try:
            with warnings.catch_warnings(action="ignore", category=qt.AccuracyWarning):
                B = qt.basis(qt.Operator.parse(text, "x y", parameters={"k": 3}), 2, (0.3, 0.7))
        except qt.ParseError as error:
            assert 0 <= error.position <= len(text) and "\n" not in str(error), text
        except ValueError as error:
            causes = "operator is zero", "at the centre", "too large", "incompatible"
            assert any(cause in str(error) for cause in causes), text
        else:
            accepted += 1
            assert np.isfinite(B.coefficients).all() and B.residual() < 1e-12, text
    assert accepted > 50


def random_expression(rng, depth):
    if not depth:
        return rng.choice([x, y, sp.Integer(rng.randint(1, 9)), sp.Rational(rng.randint(1, 9), 7)])
    a, b = (random_expression(rng, rng.randrange(depth)) for _ in range(2))
    return rng.choice([a + b, a - b, a * b, a / (1 + b**2), a ** rng.randint(2, 3), -a])


@pytest.mark.parametrize("seed", range(4))
def test_random_expressions_mean_what_they_mean_in_sympy(seed):
    rng, point = random.Random(seed), (Fraction(2, 3), Fraction(-5, 7))
    for _ in range(50):
        expression = random_expression(rng, 5)
        text = str(expression).replace("**", rng.choice(["^", "**"]))
        B = qt.basis(qt.Operator.parse(f"u = {text} + 10^9", "x y"), 0, point, field=Fraction)
        assert B.particular[0] - 10**9 == expression.subs(zip((x, y), point, strict=True))
