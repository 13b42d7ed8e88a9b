"""Independent truth for polynomial spaces: SymPy's polynomial rings and null spaces."""

from fractions import Fraction
from itertools import product
from math import factorial, prod

import numpy as np
import sympy as sp
from sympy.polys.matrices import DomainMatrix

SYMBOLS = x, y, z, t = sp.symbols("x y z t")


def exponents(dimension, degree):
    return [e for e in product(range(degree + 1), repeat=dimension) if sum(e) <= degree]


def taylor(expression, symbols, center, degree):
    """The Taylor coefficients by exponent, from repeated differentiation."""
    point, derivatives = dict(zip(symbols, center, strict=True)), {}
    for e in sorted(exponents(len(symbols), degree), key=sum):
        if not any(e):
            derivatives[e] = sp.sympify(expression)
            continue
        axis = np.flatnonzero(e)[0]
        lower = tuple(n - (k == axis) for k, n in enumerate(e))
        derivatives[e] = derivatives[lower].diff(symbols[axis])
    return {e: d.subs(point) / prod(map(factorial, e)) for e, d in derivatives.items()}


def taylor_vector(basis, functions):
    """The coefficients of T_p u in the monomials of a basis at one centre."""
    symbols, degree = sp.symbols(basis.variables), basis.exponents.sum(axis=1).max()
    series = [taylor(u, symbols, basis.center, degree) for u in functions]
    rows = zip(basis.components, basis.exponents.tolist(), strict=True)
    return np.array([complex(series[j][tuple(e)]) * prod(basis.scale**e) for j, e in rows])


def matrix(table, basis, truncations=None, domain=sp.QQ, center=None, scale=None):
    """D_p in the monomials of a basis. `table[i][j]` maps derivatives to polynomials.

    By default each equation is cut at the lowest degree that a top monomial can reach.
    """
    symbols = sp.symbols(basis.variables)
    ring, *gens = sp.ring(symbols, domain)
    center = rational(basis.center) if center is None else center
    scale = rational(basis.scale) if scale is None else scale
    local = {s: c + h * s for s, c, h in zip(symbols, center, scale, strict=True)}
    monomials = list(zip(basis.components.tolist(), basis.exponents.tolist(), strict=True))
    degrees = [max(sum(e) for k, e in monomials if k == j) for j in range(len(table[0]))]
    rows = []
    for i, equation in enumerate(table):
        terms = [
            (
                j,
                orders,
                ring(sp.expand(sp.sympify(c).xreplace(local) / prod(map(pow, scale, orders)))),
            )
            for j, entry in enumerate(equation)
            for orders, c in entry.items()
        ]
        top = min(degrees[j] - sum(a) + min(map(sum, c.keys())) for j, a, c in terms if c)
        images = []
        for component, e in monomials:
            images.append(ring.zero)
            for j, orders, coefficient in terms:
                term = ring({tuple(e): 1}) if j == component else ring.zero
                for axis in np.repeat(range(len(gens)), orders):
                    term = term.diff(gens[axis])
                images[-1] += coefficient * term
        for e in exponents(len(gens), top if truncations is None else truncations[i]):
            rows.append([image.get(e, domain.zero) for image in images])
    return DomainMatrix(rows, (len(rows), len(monomials)), domain)


def rational(values):
    return [sp.Rational(Fraction(value)) for value in values]


def assert_is_kernel(columns, operator):
    """The columns are a basis of the null space, exactly."""
    domain, width = operator.domain, operator.shape[1]
    convert = (lambda v: domain(int(v))) if domain.is_FiniteField else domain.convert
    found = DomainMatrix([[convert(v) for v in row] for row in columns], columns.shape, domain)
    assert columns.shape == (width, width - operator.rank())
    assert found.rank() == columns.shape[1]
    assert (operator * found).is_zero_matrix


def orthonormal_kernel(operator):
    """The null space, made orthogonal exactly and only then rounded."""
    found = []
    for vector in (
        operator.nullspace().to_list()
        if operator.shape[0]
        else np.eye(operator.shape[1], dtype=int).tolist()
    ):
        vector = np.array([Fraction(int(v.numerator), int(v.denominator)) for v in vector])
        for other, square in found:
            vector = vector - other * (other @ vector / square)
        found.append((vector, vector @ vector))
    columns = np.array([(v / max(abs(v))).astype(float) for v, _ in found]).T
    return columns / np.linalg.norm(columns, axis=0)


def distance(vectors, columns):
    """The sine of the largest angle from the span of the vectors to that of the columns."""
    vectors = np.reshape(vectors, (len(columns), -1))
    (p, _), (q, _) = np.linalg.qr(vectors), np.linalg.qr(columns)
    return np.linalg.norm(p - q @ (q.conj().T @ p), 2)


def assert_near_kernel(columns, operator, tolerance=1e-9):
    assert columns.shape[1] == operator.shape[1] - operator.rank()
    assert not columns.size or distance(columns, orthonormal_kernel(operator)) < tolerance


def random_terms(rng, dimension, order, degree=2):
    """A sparse operator with polynomial coefficients, whose principal part is nonzero at 0."""
    symbols, choices = SYMBOLS[:dimension], exponents(dimension, order)
    monomials = [sp.Mul(*map(pow, symbols, e)) for e in exponents(dimension, degree)]
    terms = {
        choices[k]: sum(int(rng.integers(-4, 5)) * m for m in rng.choice(monomials, 3))
        for k in rng.choice(len(choices), 5)
    }
    top = [e for e in choices if sum(e) == order]
    terms[top[rng.integers(len(top))]] = int(rng.integers(1, 5)) + symbols[0] * min(degree, 1)
    return terms


def slope(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]
