"""The waves of a system with frozen coefficients: each root of its symbol, with its null vectors.

Arrays run over (cells, directions, ...), and all is in the cells' scaled coordinates and units.
"""

from functools import reduce
from math import comb

import numpy as np

from qtrefftz.arrays import Array, Indices, largest
from qtrefftz.series import monomials
from qtrefftz.series.cells import Cells
from qtrefftz.spaces.waves.dispersion import CUT_OFF, TIE

Symbol = dict[tuple[int, ...], Array]
"""For each derivative, its coefficients (cells, equations, unknowns)."""

# What is this small beside its kind is zero. A multiple root has only about half of the digits.
_NEGLIGIBLE = 1e-6
# Rounding turns a root at infinity into one that is more than 1/this times the smallest.
_FINITE = 2e-5
# Roots that usually differ by this share are distinct waves. The slopes of coefficients split less.
_DISTINCT = 0.1
# No equation has a root just here, in units of its typical one.
_SHIFT = 0.618 + 0.271j
DIFFERENT_COUNTS = "the number of waves changes between cells; build those separately"


def along(symbol: Symbol, cells: Cells, directions: Array) -> tuple[Array, Array, Indices]:
    """For each wave along these directions: λ (cells, waves), null vectors, and which direction."""
    # Where all orders are even, the symbol is a polynomial of half the degree in λ².
    step = 1 if any(sum(orders) % 2 for orders in symbol) else 2
    powers = monomials.values(directions * cells.full_scale[:, None], list(symbol))
    parts = [0 * next(iter(symbol.values()))[:, None]] * (max(map(sum, symbol)) // step + 1)
    for (orders, matrix), power in zip(symbol.items(), powers, strict=True):
        term = matrix[:, None] * power[..., None, None] if any(orders) else matrix[:, None]
        parts[sum(orders) // step] = parts[sum(orders) // step] + term
    roots, vectors = _eigenpairs(parts, cells, _FINITE**step)
    if step == 2:
        roots = np.sqrt(roots)
        roots = np.where(_is_forward(roots), roots, -roots)
    is_forward = _is_forward(roots)
    # A direction with roots only on the other side, as in transport, keeps those, as a scalar does.
    is_kept = np.where(is_forward.any(axis=-1, keepdims=True), is_forward, ~np.isnan(roots))
    if not (counts := is_kept.sum(axis=-1)).all():
        raise cells.error(CUT_OFF, counts.min(axis=1) == 0)
    _require_alike(counts, cells)
    # The longest waves come first, and so the polarisations of one root stay together.
    order = np.argsort(np.where(is_kept, abs(roots), np.inf), axis=-1)
    which, place = np.nonzero(np.take_along_axis(is_kept[0], order[0], -1))
    chosen = np.arange(len(cells))[:, None], which, order[:, which, place]
    roots, vectors = roots[chosen], vectors[chosen]
    return roots, _independent(roots, vectors, which, cells), which


def _is_forward(roots: Array) -> Array:
    """Of λ and -λ, the one with the larger imaginary part, or on a tie the smaller real part."""
    near = TIE * abs(roots)
    return (roots.imag > near) | ((roots.imag >= -near) & (roots.real < 0))


def _eigenpairs(parts: list[Array], cells: Cells, finite: float) -> tuple[Array, Array]:
    """The z and e with Σ z^k parts[k] e = 0, on the axis before the last. Other slots hold NaN."""
    sizes = np.array([largest(abs(part), axis=(1, 2, 3)) for part in parts])
    present, count = np.flatnonzero(sizes.any(axis=1)), parts[0].shape[-1]
    parts, sizes = parts[present[0] : present[-1] + 1], sizes[present[0] : present[-1] + 1]
    degree = len(parts) - 1
    if not (degree and sizes[[0, -1]].all()):
        raise cells.error(CUT_OFF, ~sizes[[0, -1]].all(axis=0) | (degree == 0))
    unit = (sizes[0] / sizes[-1])[:, None, None, None] ** (1 / degree)
    parts = [part * unit**k for k, part in enumerate(parts)]
    rows = np.max([largest(abs(part), axis=(1, 3)) for part in parts], axis=0)[:, None, :, None]
    square = parts = [part / np.where(rows > 0, rows, 1) for part in parts]
    if rows.shape[2] > count:
        # Generic combinations of the equations keep all roots, and add some that fail the others.
        mix = np.random.default_rng(0).standard_normal((count, rows.shape[2]))
        square = [mix @ part for part in parts]
    # The highest part is singular for Maxwell's equations, so we seek 1/(z - shift) instead of z.
    shift = 0 if (abs(np.linalg.det(square[0])) > _NEGLIGIBLE).all() else _SHIFT
    if shift:
        square = [
            reduce(
                np.add, (comb(j, k) * shift ** (j - k) * square[j] for j in range(k, degree + 1))
            )
            for k in range(degree + 1)
        ]
    try:
        top = -np.linalg.inv(square[0]) @ np.concatenate(np.broadcast_arrays(*square[1:]), axis=-1)
    except np.linalg.LinAlgError:
        raise ValueError(
            "the system leaves an unknown free, so it has no dispersion relation"
        ) from None
    below = np.eye((degree - 1) * count, degree * count)
    companion = np.concatenate([top, np.broadcast_to(below, (*top.shape[:2], *below.shape))], -2)
    inverses, vectors = np.linalg.eig(companion)
    vectors = vectors[..., -count:, :].astype(complex)
    with np.errstate(all="ignore"):
        vectors /= np.linalg.norm(vectors, axis=-2, keepdims=True)
        roots = shift + 1 / inverses.astype(complex)
        is_root = abs(inverses) > finite * largest(abs(inverses), axis=-1)[..., None]
        is_root &= abs(roots) > _NEGLIGIBLE * abs(shift)
        if rows.shape[2] > count:
            terms = [part @ vectors * roots[..., None, :] ** k for k, part in enumerate(parts)]
            is_root &= (
                largest(abs(reduce(np.add, terms)), -2)
                < _NEGLIGIBLE * np.maximum(abs(roots), 1) ** degree
            )
    return np.where(is_root, roots * unit[..., 0], np.nan), vectors.swapaxes(-1, -2)


def _independent(roots: Array, vectors: Array, which: Indices, cells: Cells) -> Array:
    """The null vectors of one root, made orthonormal."""
    gaps = np.full(roots.shape, np.inf)
    gaps[:, 1:] = np.where(np.diff(which), np.inf, abs(np.diff(roots) / roots[:, 1:]))
    repeats = gaps < _NEGLIGIBLE
    is_merged = (repeats & (np.sort(gaps, axis=0)[len(gaps) // 2] > _DISTINCT)).any(axis=1)
    for wave in np.flatnonzero(repeats.any(axis=0)).tolist():
        vector, shares_root = vectors[:, wave], np.ones(len(roots), bool)
        for earlier in np.flatnonzero(which[:wave] == which[wave])[::-1]:
            shares_root &= repeats[:, earlier + 1]
            overlap = np.vecdot(vectors[:, earlier], vector) * shares_root
            vector -= overlap[:, None] * vectors[:, earlier]
        lengths = np.linalg.norm(vector, axis=1)
        is_merged |= lengths < _NEGLIGIBLE
        vector /= np.maximum(lengths, _NEGLIGIBLE)[:, None]
    if is_merged.any():
        raise cells.error(
            "roots of the dispersion relation merge; build those separately", is_merged
        )
    return vectors


def at(symbol: Symbol, cells: Cells, wave_vectors: Array) -> tuple[Array, Indices]:
    """The null vectors for these Λ, and the number of the Λ of each."""
    powers = monomials.values(wave_vectors * cells.full_scale[:, None], list(symbol))
    terms = np.array(list(symbol.values()))[:, :, None] * powers[..., None, None]
    rows = largest(abs(terms), axis=(0, -1))[..., None]
    _, values, right = np.linalg.svd(terms.sum(axis=0) / np.where(rows > 0, rows, 1))
    is_null = values < _NEGLIGIBLE
    if not (counts := is_null.sum(axis=-1)).all():
        reason = "a wave vector is no root of the dispersion relation, so it has no polarisation"
        raise cells.error(reason, counts.min(axis=1) == 0)
    _require_alike(counts, cells)
    which, place = np.nonzero(is_null[0])
    return right[:, which, place].conj(), which


def _require_alike(rows: Array, cells: Cells) -> None:
    """Name the cells whose row is not the most common one."""
    if (rows != rows[0]).any():
        _, kind, counts = np.unique(rows, axis=0, return_inverse=True, return_counts=True)
        raise cells.error(DIFFERENT_COUNTS, kind.ravel() != counts.argmax())
