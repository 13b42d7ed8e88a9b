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


def general_polynomial(name, degree):
    terms = list(sp.itermonomials(SYMBOLS, degree))
    coefficients = sp.symbols(f"{name}:{len(terms)}")
    return sp.Add(*map(sp.Mul, coefficients, terms)), coefficients


def undetermined_coefficients(operator, source, degree):
    u, unknowns = general_polynomial("c", degree)
    (values,) = sp.linsolve(sp.poly(operator(u) - source, *SYMBOLS).coeffs(), unknowns)
    return values


def one_by_one(operator, degree, excess):
    sp.core.cache.clear_cache()
    for source in sp.itermonomials(SYMBOLS, degree):
        undetermined_coefficients(operator, source, sp.total_degree(source, *SYMBOLS) + excess)


def general_source(operator, degree, excess):
    sp.core.cache.clear_cache()
    undetermined_coefficients(operator, general_polynomial("f", degree)[0], degree + excess)


if __name__ == "__main__":
    table("Operator", "Degree", "Exact", "Floats", "SymPy", "Ratio, exact", "Ratio, floats")
    for name, (text, excess) in OPERATORS.items():
        operator = qt.Operator.parse(text)
        for degree, peer in ((6, one_by_one), (12, general_source)):
            build = partial(qt.monomial_solutions, operator, degree)
            ours = race(partial(build, Fraction), partial(build, float))
            theirs = min(seconds(partial(peer, operator, degree, excess)) for _ in range(2))
            row(name, degree, *(1e3 * t for t in (*ours, theirs)), *(theirs / t for t in ours))
