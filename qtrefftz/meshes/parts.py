"""The raw contents of a mesh, and reading them from plain arrays."""

from collections.abc import Collection, Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qtrefftz.arrays import Array, Indices

ROUNDING = 4 * float(np.finfo(float).eps)
"""The relative error of a difference or a small determinant of coordinates."""
NOISE = 16 * ROUNDING
"""The relative error of coordinates that a mesher has computed, and written with 16 digits."""
STRAIGHT = 1e-9
"""A bulge below this share of a cell's width is lost in the accuracy of a basis."""


class Parts(NamedTuple):
    """What a source gives, before any check."""

    vertices: ArrayLike
    counts: Indices
    """The number of corners of each cell."""
    corners: Indices
    """The vertex numbers of all cells, end to end, each cell in Gmsh's order."""
    subdomains: Any = None
    dimension: int | None = None
    """The dimension of the cells, if the source states it."""
    curved: Array | None = None
    """Which cells had curved sides in the source."""
    boundaries: Mapping[Any, Collection[Collection[int]]] | None = None
    """For each name, the vertex numbers of its facets."""
    is_agglomerated: bool = False
    """Whether each cell lists the corners of its simplices, one after another."""


def flatten(cells: Collection[Collection[int]]) -> tuple[Indices, Indices]:
    """`counts` and `corners` from rows of vertex numbers, which may differ in length."""
    try:
        if isinstance(cells, np.ndarray) and cells.ndim == 2:
            counts, corners = np.full(len(cells), cells.shape[1]), cells.flatten()
        else:
            counts = np.array([len(cell) for cell in cells], np.intp)
            corners = np.array(list(chain.from_iterable(cells)))
    except (TypeError, ValueError):
        corners = np.array(None)
    if corners.dtype.kind == "f" and (np.abs(corners) < 2**53).all() and not (corners % 1).any():
        corners = corners.astype(np.intp)
    if corners.ndim != 1 or corners.dtype.kind not in "iu":
        raise TypeError(f"cells needs a row of whole vertex numbers per cell, not {cells!r:.60}")
    return counts, corners.astype(np.intp, copy=False)


def read_facets(facets: Collection[Collection[int]], count: int) -> Indices:
    """Rows of vertex numbers. A triangle among quadrilaterals repeats its last corner."""
    if not len(facets):
        return np.zeros((0, 1), np.intp)
    counts, corners = flatten(facets)
    if counts.min() < 1 or corners.min() < 0 or corners.max() >= count:
        raise ValueError(f"a facet of a boundary needs vertex numbers from 0 to {count - 1}")
    places = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
    return corners[(counts.cumsum() - counts)[:, None] + places]


def read_vertices(vertices: ArrayLike) -> Array:
    try:
        points = np.asarray(vertices)
        points = points.astype(float, casting="unsafe" if points.dtype == object else "same_kind")
    except (TypeError, ValueError):
        raise TypeError(f"vertices needs rows of real coordinates, not {vertices!r:.60}") from None
    if points.ndim not in (1, 2) or not points.size:
        raise ValueError(f"vertices has the shape {points.shape}, but needs (n_vertices, d)")
    return points.reshape(len(points), -1)


def is_curved(points: Array, nodes: Indices, size: int) -> Array:
    """Which cells are curved. In a straight one, the corners and the other nodes have one mean."""
    if nodes.shape[1] == size or size in (2, 5):  # That does not hold in a pyramid.
        return np.zeros(len(nodes), bool)
    places = points.take(nodes, axis=0, mode="clip")
    offset = places[:, size:].mean(axis=1) - places[:, :size].mean(axis=1)
    noise = (STRAIGHT * np.ptp(places, axis=1) + NOISE * np.abs(places).max(axis=1)).max(axis=1)
    return np.abs(offset).max(axis=1) > noise
