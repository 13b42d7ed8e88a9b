"""Meshes of the unit square and cube, of the shapes that scikit-fem lacks, and errors on them."""

import numpy as np
import skfem
from scipy.spatial import Voronoi

import qtrefftz as qt
from qtrefftz.meshes import as_mesh


def grid(n, d=2, boxes=False):
    axes = [np.linspace(0, 1, n + 1)] * d
    if d == 1:
        return skfem.MeshLine(*axes).with_boundaries({"left": lambda x: x[0] == 0})
    kinds = (skfem.MeshQuad, skfem.MeshHex) if boxes else (skfem.MeshTri, skfem.MeshTet)
    return kinds[d - 2].init_tensor(*axes).with_defaults()


def voronoi(n):
    """About a jittered grid. Mirror images of the seeds cut the cells off at the boundary."""
    seeds = np.indices((n, n)).reshape(2, -1).T + np.random.default_rng(0).uniform(
        0.2, 0.8, (n * n, 2)
    )
    mirrors = [
        seeds * sign + 2 * n * k * (1 - np.array(sign)) / 2
        for sign in ((-1, 1), (1, -1))
        for k in (0, 1)
    ]
    diagram = Voronoi(np.vstack([seeds, *mirrors]) / n)
    return qt.Mesh(
        diagram.vertices.round(14), [diagram.regions[k] for k in diagram.point_region[: n * n]]
    )


def prisms(n):
    base = as_mesh(grid(n))
    count = len(base.vertices)
    vertices = np.vstack([np.c_[base.vertices, np.full(count, k / n)] for k in range(n + 1)])
    return qt.Mesh(
        vertices, np.vstack([np.c_[base.cells, base.cells + count] + k * count for k in range(n)])
    )


def agglomerates(n):
    """Tetrahedra, joined about the nearest of n³ seeds."""
    fine, seeds = as_mesh(grid(2 * n, 3)), (np.indices((n,) * 3).reshape(3, -1).T + 0.5) / n
    seeds += np.random.default_rng(0).uniform(-0.2, 0.2, seeds.shape) / n
    return fine.agglomerate(np.linalg.norm(fine.centers[:, None] - seeds, axis=2).argmin(axis=1))


def error(solution, exact, d=2):
    """The root of the mean square, at random points."""
    points = np.random.default_rng(1).random((d, 2000))
    return np.sqrt(np.mean(np.abs(solution(*points) - exact(*points)) ** 2))
