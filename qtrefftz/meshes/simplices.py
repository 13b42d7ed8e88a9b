"""Any cell as a union of simplices on its own corners, cut so that neighbours' facets match."""

from itertools import combinations

import numpy as np

from qtrefftz.arrays import Indices, Reals
from qtrefftz.meshes import polygons

# The faces of each solid, by its number of corners. Each lists its own going round.
_FACES: dict[int, list[tuple[int, ...]]] = {
    5: [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    6: [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    8: [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}


def cut(vertices: Indices, corners: Reals) -> Indices:
    """Vertex numbers (cells, simplices, d + 1), from those of the corners and their places.

    Some simplices repeat a vertex. They are flat, and are to be left out.
    """
    count, size, dimension = corners.shape
    if dimension == 2:
        return vertices[np.arange(count)[:, None, None], polygons.triangulate(corners)]
    if size == dimension + 1:
        return vertices[:, None]
    # Each face is a fan from its lowest vertex, which both of its cells agree on. The solid is
    # the cone over those from its own lowest vertex.
    apex, pieces = vertices.min(axis=1, keepdims=True), []
    for face in _FACES[size]:
        turn = vertices[:, face].argmin(axis=1)[:, None] + np.arange(len(face))
        ring = np.take_along_axis(vertices[:, face], turn % len(face), axis=1)
        pieces += [np.c_[apex, ring[:, [0, k, k + 1]]] for k in range(1, len(face) - 1)]
    return np.stack(pieces, axis=1)


def barycentric(corners: Reals, points: Reals) -> Reals:
    """The weights (n, d + 1) that make each point (n, d) of the corners (n, d + 1, d)."""
    edges = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    weights = np.linalg.solve(edges, (points - corners[:, 0])[..., None])[..., 0]
    return np.c_[1 - weights.sum(axis=1), weights]


def are_parts_of(facets: Indices, wholes: Indices) -> Indices:
    """The numbers of the facets whose vertices all belong to one row of `wholes`."""
    width = min(facets.shape[1], wholes.shape[1])
    choices = list(combinations(range(wholes.shape[1]), width))
    rows = np.sort(np.concatenate([facets[:, :width], wholes[:, choices].reshape(-1, width)]))
    kinds = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    return np.flatnonzero(np.isin(kinds[: len(facets)], kinds[len(facets) :]))
