"""Wave vectors from the dispersion relation, frozen at each centre."""

from itertools import combinations

import numpy as np

from qtrefftz.arrays import Array
from qtrefftz.constraints.grading import Layout
from qtrefftz.series import monomials
from qtrefftz.series.cells import Cells

TIE = 1e-7
"""Roots this close count as tied: a double root is known only to the root of the rounding error."""
# A sum that cancels to this share of its terms is zero.
CANCELLED = 8 * np.finfo(float).eps
CUT_OFF = (
    "the dispersion relation has no nonzero root in some direction, as at a cut-off; "
    "pass wave_vectors instead of directions"
)


def symbol_of(layout: Layout, values: Array) -> dict[tuple[int, ...], Array]:
    """The coefficient of each derivative at the centres, in the scaled coordinates."""
    starts = np.cumsum([0, *(len(support) for _, _, support in layout.coefficients)])
    return {
        term.orders: values[k] for (_, term, _), k in zip(layout.coefficients, starts, strict=False)
    }


def wave_vectors_along(
    symbol: dict[tuple[int, ...], Array], cells: Cells, directions: Array
) -> Array:
    """Λ = λ d, where λ is the nonzero root of Σ c_j (λ d)^j with the largest imaginary part.

    Among roots that tie, it is the one with the smallest real part, which decays along d.
    `directions` has the shape (cells or 1, waves, d).
    """
    directions = unit_vectors(directions)
    # The coefficients of a polynomial in λ come first, since NumPy is slow along short last axes.
    shape = max(map(sum, symbol)) + 1, len(cells), directions.shape[1]
    powers = monomials.values(directions, list(symbol))
    values = np.array(list(symbol.values())) * monomials.values(cells.full_scale, list(symbol))
    polynomial, sizes = np.zeros(shape, np.result_type(values, powers)), np.zeros(shape)
    for orders, value, power in zip(symbol, values[..., None], powers, strict=True):
        polynomial[sum(orders)] += (term := value * power)
        sizes[sum(orders)] += np.abs(term)
    present = np.abs(polynomial) > CANCELLED * sizes
    if (cut_off := present.sum(axis=0) < 2).any():
        raise cells.error(CUT_OFF, cut_off.any(axis=1))
    roots, degrees = np.zeros(cut_off.shape, complex), range(len(present))
    for low, high in combinations(degrees, 2):
        alike = present[low] & present[high] & ~(present[:low].any(0) | present[high + 1 :].any(0))
        if alike.any():
            chosen = polynomial[low : high + 1].reshape(-1, alike.size).compress(alike.ravel(), 1)
            roots[alike] = outgoing(_roots(chosen))
    return roots[..., None] * directions


def unit_vectors(directions: Array) -> Array:
    if not directions.any(axis=-1).all():
        raise ValueError("a direction is zero")
    directions = directions / np.abs(directions).max(axis=-1, keepdims=True)  # No square overflows.
    return directions / np.linalg.norm(directions, axis=-1, keepdims=True)


def _roots(polynomials: Array) -> Array:
    """From coefficients (degree + 1, count), lowest first, to roots (degree, count)."""
    monic, degree = polynomials[:-1] / polynomials[-1], len(polynomials) - 1
    if degree == 2:  # Far cheaper than a call to LAPACK for each.
        half, root = monic[1] / 2, np.sqrt(monic[1] ** 2 / 4 - monic[0] + 0j)
        # The sign under which nothing cancels.
        larger = -half - np.where((half.conj() * root).real < 0, -root, root)
        return np.array([larger, monic[0] / larger])
    companion = np.tile(np.eye(degree, k=-1, dtype=complex), (monic.shape[1], 1, 1))
    companion[:, :, -1] = -monic.T
    return np.linalg.eigvals(companion).T


def outgoing(roots: Array) -> Array:
    tied = roots.imag >= roots.imag.max(axis=0) - TIE * np.abs(roots).max(axis=0)
    keys = np.where(tied, roots.real, np.inf)
    return np.select(list(keys == keys.min(axis=0)), list(roots))
