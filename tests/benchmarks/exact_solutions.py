"""Exact solutions for all 3D monomials at once, beside SymPy's undetermined coefficients."""

from common import race, row, seconds, table

# isort: split
from fractions import Fraction
from functools import partial

import sympy as sp

import qtrefftz as qt

SYMBOLS = sp.symbols("x y z")
# The text, and by how much the degree of a solution exceeds that of its source.
OPERATORS = {"Laplace": ("u_xx + u_yy + u_zz", 2), "Helmholtz": ("u_xx + u_yy + u_zz + 4*u", 0)}


def undetermined_coefficients(operator, degree, excess):
    """One linear solve for a general source, and then a solution for each of its monomials."""
    sources, terms = (list(sp.itermonomials(SYMBOLS, n)) for n in (degree, degree + excess))
    given, unknown = sp.symbols(f"f:{len(sources)}"), sp.symbols(f"c:{len(terms)}")
    residual = operator(sp.Add(*map(sp.Mul, unknown, terms))) - sp.Add(*map(sp.Mul, given, sources))
    (values,) = sp.linsolve(sp.poly(residual, *SYMBOLS).coeffs(), unknown)
    return [[value.coeff(f) for value in values] for f in given]


def cold_sympy(*arguments):
    sp.core.cache.clear_cache()
    undetermined_coefficients(*arguments)


if __name__ == "__main__":
    table("Operator", "Degree", "SymPy (ms)", "Exact (ms)", "Speed-up", "Floats (ms)", "Speed-up")
    for name, (text, excess) in OPERATORS.items():
        operator = qt.Operator.parse(text)
        for degree in (6, 12):
            build = partial(qt.monomial_solutions, operator, degree)
            exact, floats = race(partial(build, Fraction), partial(build, float))
            peer = min(seconds(partial(cold_sympy, operator, degree, excess)) for _ in range(2))
            row(name, degree, 1e3 * peer, 1e3 * exact, peer / exact, 1e3 * floats, peer / floats)
