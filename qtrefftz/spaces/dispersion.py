"""Wave vectors from the dispersion relation, frozen at each centre."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from graded import as_field
from qtrefftz.arrays import Array
from qtrefftz.equations.operators import Operator
from qtrefftz.series.cells import Cells
from qtrefftz.series.refinement import refined_expansion
from qtrefftz.series.scalars import scalars_for

# Roots this close count as tied: a double root is known only to the root of the rounding error.
_TIE = 1e-7
# A sum that cancels to this share of its terms is zero.
CANCELLED = 8 * np.finfo(float).eps


def wave_vectors_along(operator: Operator, cells: Cells, directions: Array) -> Array:
    """Λ = λ d, where λ is the nonzero root of Σ c_j (λ d)^j with the largest imaginary part.

    Among roots that tie, it is the one with the smallest real part, which decays along d.
    `directions` has the shape (cells or 1, waves, d).
    """
    if not directions.any(axis=-1).all():
        raise ValueError("a direction is zero")
    directions = directions / np.linalg.norm(directions, axis=-1, keepdims=True)
    terms = {orders: coefficient._node for orders, coefficient in operator.terms.items()}
    scalars, wanted = scalars_for(as_field(complex)), [(node, 0) for node in terms.values()]
    # The coefficients of a polynomial in λ come first, since NumPy is slow along short last axes.
    polynomial = np.zeros((operator.order + 1, len(cells), directions.shape[1]), complex)
    sizes, powers = np.zeros(polynomial.shape), powers_of(directions, list(terms))
    with np.errstate(all="ignore"):
        expansion = refined_expansion(operator.variables, cells, scalars, wanted)
        for (orders, node), power in zip(terms.items(), powers, strict=True):
            value = expansion.series(node, 0).value[:, None]
            polynomial[sum(orders)] += value * power
            sizes[sum(orders)] += np.abs(value) * np.abs(power)
    if not np.isfinite(sizes.sum()) and not (finite := np.isfinite(sizes).all(axis=(0, 2))).all():
        raise cells.error("a coefficient is NaN, has a pole or overflows at the centre", ~finite)
    present = np.abs(polynomial) > CANCELLED * sizes
    if (cut_off := present.sum(axis=0) < 2).any():
        reason = (
            "the dispersion relation has no nonzero root in some direction, as at a cut-off; "
            "pass wave_vectors instead of directions"
        )
        raise cells.error(reason, cut_off.any(axis=1))
    roots, degrees = np.zeros(cut_off.shape, complex), range(len(present))
    for low, high in combinations(degrees, 2):
        alike = present[low] & present[high] & ~(present[:low].any(0) | present[high + 1 :].any(0))
        if alike.any():
            roots[alike] = _outgoing(_roots(polynomial[low : high + 1, alike]))
    return roots[..., None] * directions


def powers_of(vectors: Array, exponents: Sequence[tuple[int, ...]]) -> Array:
    """The monomials in the last axis of `vectors`, on a new first axis."""
    powers = np.ones((len(exponents), *vectors.shape[:-1]), complex)
    for power, exponent in zip(powers, exponents, strict=True):
        for axis in np.repeat(range(len(exponent)), exponent):
            power *= vectors[..., axis]
    return powers


def _roots(polynomials: Array) -> Array:
    """From coefficients (degree + 1, count), lowest first, to roots (degree, count)."""
    monic, degree = polynomials[:-1] / polynomials[-1], len(polynomials) - 1
    if degree == 2:
        # LAPACK takes thirty times as long. The sign is the one under which nothing cancels.
        half, root = monic[1] / 2, np.sqrt(monic[1] ** 2 / 4 - monic[0])
        larger = -half - np.where((half.conj() * root).real < 0, -root, root)
        return np.array([larger, monic[0] / larger])
    companion = np.tile(np.eye(degree, k=-1, dtype=complex), (monic.shape[1], 1, 1))
    companion[:, :, -1] = -monic.T
    return np.linalg.eigvals(companion).T


def _outgoing(roots: Array) -> Array:
    tied = roots.imag >= roots.imag.max(axis=0) - _TIE * np.abs(roots).max(axis=0)
    return roots[np.where(tied, roots.real, np.inf).argmin(axis=0), np.arange(roots.shape[1])]
