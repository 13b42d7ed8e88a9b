"""Wave vectors from the dispersion relation, frozen at each centre."""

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
_CANCELLED = 8 * np.finfo(float).eps


def wave_vectors_along(operator: Operator, cells: Cells, directions: Array) -> Array:
    """Λ = λ d, where λ is the nonzero root of Σ c_j (λ d)^j with the largest imaginary part.

    Among roots that tie, it is the one with the smallest real part, which decays along d.
    """
    if not directions.any(axis=-1).all():
        raise ValueError("a direction is zero")
    directions = directions / np.linalg.norm(directions, axis=-1, keepdims=True)
    terms = {orders: coefficient._node for orders, coefficient in operator.terms.items()}
    scalars, wanted = scalars_for(as_field(complex)), [(node, 0) for node in terms.values()]
    polynomial = np.zeros((*directions.shape[:2], operator.order + 1), complex)
    sizes = np.zeros(polynomial.shape)
    with np.errstate(all="ignore"):
        expansion = refined_expansion(operator.variables, cells, scalars, wanted)
        for powers, node in terms.items():
            term = expansion.series(node, 0).value[:, None] * (directions**powers).prod(axis=-1)
            polynomial[..., sum(powers)] += term
            sizes[..., sum(powers)] += np.abs(term)
    if not (finite := np.isfinite(sizes).all(axis=(1, 2))).all():
        raise cells.error("a coefficient is NaN, has a pole or overflows at the centre", ~finite)
    present = np.abs(polynomial) > _CANCELLED * sizes
    if (cut_off := (present.sum(axis=-1) < 2).any(axis=1)).any():
        reason = (
            "the dispersion relation has no nonzero root in some direction, as at a cut-off; "
            "pass wave_vectors instead of directions"
        )
        raise cells.error(reason, cut_off)
    lowest, highest = present.argmax(axis=-1), operator.order - present[..., ::-1].argmax(axis=-1)
    roots = np.zeros(lowest.shape, complex)
    for low, high in set(zip(lowest.ravel().tolist(), highest.ravel().tolist(), strict=True)):
        alike = (lowest == low) & (highest == high)
        roots[alike] = _outgoing_root(polynomial[alike, low : high + 1])
    return roots[..., None] * directions


def _outgoing_root(polynomials: Array) -> Array:
    count, degree = len(polynomials), polynomials.shape[1] - 1
    companion = np.tile(np.eye(degree, k=-1, dtype=complex), (count, 1, 1))
    companion[:, :, -1] = -polynomials[:, :-1] / polynomials[:, -1:]
    roots = np.linalg.eigvals(companion)
    tied = roots.imag >= (roots.imag.max(axis=1) - _TIE * np.abs(roots).max(axis=1))[:, None]
    return roots[np.arange(count), np.where(tied, roots.real, np.inf).argmin(axis=1)]
