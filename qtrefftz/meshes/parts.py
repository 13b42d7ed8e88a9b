"""The raw contents of a mesh, and reading them from plain arrays."""

from collections.abc import Hashable, Mapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from qtrefftz.arrays import Array, Indices

ROUNDING = 4 * float(np.finfo(float).eps)
"""The relative error of a difference or a small determinant of coordinates."""
NOISE = 16 * ROUNDING
"""The relative error of coordinates that a mesher has computed, and written with 16 digits."""


class Parts(NamedTuple):
    """What a source gives, before any check."""

    vertices: Any
    counts: Indices
    """The number of corners of each cell."""
    corners: Indices
    """The vertex numbers of all cells, end to end, each cell in Gmsh's order."""
    subdomains: Any = None
    dimension: int | None = None
    """Of the cells, where the source says."""
    curved: Array | None = None
    """Which cells had curved sides in the source."""


def flatten(cells: Any) -> tuple[Indices, Indices]:
    """`counts` and `corners` from rows of vertex numbers, which may differ in length."""
    try:
        if isinstance(cells, np.ndarray) and cells.ndim == 2:
            counts, corners = np.full(len(cells), cells.shape[1]), cells.ravel()
        else:
            counts = np.array([len(cell) for cell in cells], np.intp)
            corners = np.array(list(chain.from_iterable(cells)))
    except (TypeError, ValueError):
        corners = np.array(None)
    if corners.dtype.kind == "f" and (np.abs(corners) < 2**53).all() and not (corners % 1).any():
        corners = corners.astype(np.intp)
    if corners.ndim != 1 or corners.dtype.kind not in "iu":
        raise TypeError(f"cells needs a row of whole vertex numbers per cell, not {cells!r:.60}")
    return counts, corners.astype(np.intp)


def read_vertices(vertices: Any) -> Array:
    try:
        points = np.asarray(vertices)
        points = points.astype(float, casting="unsafe" if points.dtype == object else "same_kind")
    except (TypeError, ValueError):
        raise TypeError(f"vertices needs rows of real coordinates, not {vertices!r:.60}") from None
    if points.ndim not in (1, 2) or not points.size:
        raise ValueError(f"vertices has the shape {points.shape}, but needs (n_vertices, d)")
    return points.reshape(len(points), -1)


def read_subdomains(subdomains: Any, count: int) -> dict[Hashable, Array]:
    """Boolean masks, from a label per cell or from a dict of masks or cell numbers."""
    if subdomains is None:
        return {}
    if isinstance(subdomains, Mapping):
        return {key: _mask(key, members, count) for key, members in subdomains.items()}
    labels = np.asarray(subdomains)
    if labels.shape != (count,):
        raise ValueError(
            f"subdomains needs a dict, or one label for each of the {count} cells, "
            f"not the shape {labels.shape}"
        )
    return {key: labels == key for key in np.unique(labels).tolist()}


def _mask(key: Hashable, members: Any, count: int) -> Array:
    members = np.array(members)
    if members.dtype == bool and members.shape == (count,):
        return members
    are_numbers = members.dtype.kind in "iu" and ((members >= 0) & (members < count)).all()
    if members.size and not are_numbers:
        raise ValueError(
            f"the subdomain {key!r} needs a Boolean mask of length {count}, "
            f"or cell numbers from 0 to {count - 1}"
        )
    mask = np.zeros(count, bool)
    mask[members.astype(np.intp)] = True
    if mask.sum() < members.size:
        raise ValueError(
            f"the subdomain {key!r} repeats cell numbers; if it is a mask, use astype(bool)"
        )
    return mask
