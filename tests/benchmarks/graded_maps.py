"""Time the way from a Python map on monomials to its kernel, in `graded` and in Sage.

The maps are 3D operators, from the 455 monomials of degree at most 12 to those of degree at most
10. Both libraries call the same function, and build their spaces inside the timing. Sage is not in
the test extra: `pip install passagemath-modules`.
"""

from common import race, row, table

# isort: split
from collections import Counter
from fractions import Fraction
from functools import partial
from itertools import product
from math import perm

import galois
import passagemath_modules as sage

import graded

DEGREE = 12
ONE, X = (0, 0, 0), (1, 0, 0)
# A term is the exponents of its coefficient, a monomial, and the orders of its derivative.
LAPLACIAN = [(ONE, (2, 0, 0)), (ONE, (0, 2, 0)), (ONE, (0, 0, 2))]
OPERATORS = {"Δu": LAPLACIAN, "Δu + (1 + x) u": [*LAPLACIAN, (ONE, ONE), (X, ONE)]}
FIELDS = {"ℚ": (Fraction, sage.QQ), "GF(101)": (galois.GF(101), sage.GF(101))}


def monomials(degree):
    return sorted((m for m in product(range(degree + 1), repeat=3) if sum(m) <= degree), key=sum)


def image(operator, monomial):
    (i, j, k), terms = monomial, Counter()
    for (a, b, c), (p, q, r) in operator:
        key = (i + a - p, j + b - q, k + c - r)
        if (factor := perm(i, p) * perm(j, q) * perm(k, r)) and sum(key) <= DEGREE - 2:
            terms[key] += factor
    return terms


def ours(operator, field):
    A = graded.GradedSpace.from_basis(monomials(DEGREE), sum)
    B = graded.GradedSpace.from_basis(monomials(DEGREE - 2), lambda m: sum(m) + 2)
    return graded.BlockTriangular.from_map(partial(image, operator), A, B, field).kernel()


def theirs(operator, ring):
    A, B = (sage.CombinatorialFreeModule(ring, monomials(p)) for p in (DEGREE, DEGREE - 2))

    def on_basis(monomial):
        return B._from_dict(image(operator, monomial), coerce=True)

    return A.module_morphism(on_basis, codomain=B).kernel_basis()


if __name__ == "__main__":
    table("Operator", "Field", "Sage (ms)", "graded (ms)", "Speed-up")
    for (text, operator), (name, (field, ring)) in product(OPERATORS.items(), FIELDS.items()):
        mine, peer = partial(ours, operator, field), partial(theirs, operator, ring)
        assert mine().shape[1] == len(peer()) == (DEGREE + 1) ** 2
        short, long = race(mine, peer)
        row(text, name, 1e3 * long, 1e3 * short, long / short)
