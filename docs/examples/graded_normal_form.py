"""The Poincaré–Dulac normal form of z' = Λ z + f(z): z = w + h(w) gives w' = Λ w + g(w)."""

import numpy as np
from sympy import QQ, ring

import graded

R, x, y = ring("x y", QQ)
RATES, DEGREE = (1, -1), 5
# The key (c, (i, j)) stands for x^i y^j in component c. Each degree from 2 on is a grade.
KEYS = [[(c, (i, n - i)) for c in (0, 1) for i in range(n + 1)] for n in range(2, DEGREE + 1)]


def f(x, y):
    return x * y + y**2, x**2 - 2 * x * y


def polynomials(parts):
    terms = [term for k, part in enumerate(parts) for term in zip(KEYS[k], part[:, 0], strict=True)]
    return [R({m: value for (c, m), value in terms if c == component}) for component in (0, 1)]


def lower_terms(k, h, g):
    """g = (Λ h - Dh Λ w) + f(w + h) - Dh g, in which the bracket is diagonal."""
    h, g = polynomials(h), polynomials(g)
    rest = [f(x + h[0], y + h[1])[c] - h[c].diff(x) * g[0] - h[c].diff(y) * g[1] for c in (0, 1)]
    return [[rest[c].get(m, 0)] for c, m in KEYS[k]]


diagonal = [np.diag([RATES[c] - np.dot(m, RATES) for c, m in keys]) for keys in KEYS]
start = [np.zeros((len(keys), 1), int) for keys in KEYS]
h, g = map(polynomials, graded.sweep(diagonal, lower_terms, start, QQ, resonant=True))

if __name__ == "__main__":
    print("The resonant terms are", g)
