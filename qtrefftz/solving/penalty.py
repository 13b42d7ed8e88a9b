"""The trace inequality of each cell's own functions, from which the penalty follows.

It bounds the flux through a cell's facets by the energy in the cell,

    Σ ∫ h |n·A grad v|² / |n·An|  ≤  λ ∫ grad v·A grad v,

where h is the cell's width across the facet. A penalty above λ |n·An| / h makes the scheme stable.
As λ is computed, that holds for any shape, any space and any units.
"""

from collections.abc import Sequence

import numpy as np

from graded.batch import jit
from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.solving.sites import Side, Sites

# This share of the diagonal is added to the energy, which constants do not have.
_SHIFT = 1e-13
# The trace of the power 2^4 bounds the largest eigenvalue, to within a fifth for 20 equal ones.
_SQUARINGS = 4


def widths(cells: Sites, sides: Sequence[Side]) -> list[Reals]:
    """For each side, the standard deviation of its cell along the normal."""
    starts = cells.owners.searchsorted(np.arange(cells.owners[-1] + 1))
    dx = cells.basis.dx
    dx = dx / np.add.reduceat(dx.sum(axis=1), starts)[cells.owners, None]
    means = np.add.reduceat(np.einsum("icq,cq->ci", cells.points, dx), starts)
    offsets = cells.points.swapaxes(0, 1) - means[cells.owners, :, None]
    spreads = np.add.reduceat((offsets * dx[:, None]) @ offsets.swapaxes(1, 2), starts)
    normals = [side.sites.normals.swapaxes(0, 1) for side in sides]
    return [
        np.sqrt(((spreads[side.sites.owners] @ n) * n).sum(axis=1))
        for side, n in zip(sides, normals, strict=True)
    ]


def energy(diffusion: Array) -> Reals:
    """A real semidefinite matrix of the size of A, at each point."""
    symmetric = (diffusion + diffusion.swapaxes(0, 1)) / 2
    if not np.iscomplexobj(symmetric):
        return symmetric
    if np.count_nonzero(symmetric) == np.count_nonzero(np.einsum("iicq->icq", symmetric)):
        return np.abs(symmetric)
    values, vectors = np.linalg.eigh(np.stack([symmetric.real.T, symmetric.imag.T]))
    return ((vectors * np.abs(values)[..., None, :]) @ vectors.swapaxes(-1, -2)).sum(axis=0).T


def trace_constants(energies: Array, fluxes: Array, unknowns: Indices) -> Reals:
    """An upper bound for λ on each cell, from both sides' Gram matrices (cells, n, n)."""
    power = _quotients(energies, fluxes, unknowns)
    traces = np.abs(np.einsum("cii->c", power)).clip(1)
    power /= traces[:, None, None]
    for _ in range(_SQUARINGS):
        power = power @ power
    bounds = traces * np.abs(np.einsum("cii->c", power)) ** (0.5**_SQUARINGS)
    # Rounding can spoil the powers where functions are nearly dependent, and the trace stays safe.
    return np.minimum(bounds, traces).clip(1)


@jit
def _quotients(energies: Array, fluxes: Array, unknowns: Indices) -> Array:
    """energies⁻¹ fluxes, with a unit diagonal for the energies. LAPACK is slow on so few rows."""
    count = energies.shape[1]
    result, both = np.zeros_like(fluxes), np.empty((count, 2 * count), fluxes.dtype)
    scale, row = np.empty(count), both[0].copy()
    for cell in range(len(result)):
        for i in range(count):
            diagonal = energies[cell, i, i].real
            scale[i] = diagonal**-0.5 if i < unknowns[cell] and diagonal > 0 else 0
        for i in range(count):
            for j in range(count):
                both[i, j] = energies[cell, i, j] * scale[i] * scale[j] + _SHIFT * (i == j)
                both[i, count + j] = fluxes[cell, i, j] * scale[i] * scale[j]
        # Gauss and Jordan's elimination needs no pivoting on a definite matrix.
        for k in range(count):
            inverse = 1 / both[k, k]
            for j in range(2 * count):
                row[j] = both[k, j] * inverse
            for i in range(count):
                factor = both[i, k]
                for j in range(2 * count):
                    both[i, j] = row[j] if i == k else both[i, j] - factor * row[j]
        result[cell] = both[:, count:]
    return result
