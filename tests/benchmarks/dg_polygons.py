"""Voronoi cells beside triangles, and beside reyna: `pip install --no-deps reyna shapely`."""

from common import race, row, table

# isort: split
import numpy as np
import skfem
from reyna.DGFEM.two_dimensional.main import DGFEM
from reyna.geometry.two_dimensional.DGFEM import DGFEMGeometry
from reyna.polymesher.two_dimensional.domains import RectangleDomain
from reyna.polymesher.two_dimensional.main import poly_mesher
from skfem.helpers import dot, jump

import qtrefftz as qt
from qtrefftz.skfem import Element, asm, quadrature

L = qt.Operator.parse("-lap(u) = 2*pi^2*sin(pi*x)*sin(pi*y)")
POLYGONS = poly_mesher(
    RectangleDomain(np.array([[0, 1], [0, 1]])), max_iterations=10, n_points=1024
)
VORONOI = POLYGONS.vertices, POLYGONS.filtered_regions
GRID = skfem.MeshTri.init_tensor(np.linspace(0, 1, 33), np.linspace(0, 1, 17))


def exact(x):
    return np.sin(np.pi * x[:, 0]) * np.sin(np.pi * x[:, 1])


def gradient(x):
    return np.pi * np.cos(np.pi * x) * np.sin(np.pi * x[:, ::-1])


def matrix(vertices, corners):
    def on_facets(u, v, w):
        du, dv = jump(w, u, v)
        return 160 / w.sizes.min(axis=0) * du * dv - w.share * dot(w.n, u.grad * dv + v.grad * du)

    mesh = qt.Mesh(vertices, corners)
    cells, outer, sides = Element(qt.basis(L, 4, mesh=mesh, constraints="projected"), mesh).bases()
    A = asm(lambda u, v, w: dot(u.grad, v.grad), cells) + asm(on_facets, outer, outer, share=1)
    return A + asm(on_facets, sides, sides, share=0.5)


def ours():
    return qt.solve(L, VORONOI, 4, "u = 0")


def theirs():
    method = DGFEM(DGFEMGeometry(POLYGONS), polynomial_degree=4)
    method.add_data(
        diffusion=lambda x: np.ones((len(x), 1, 1)) * np.eye(2),
        reaction=lambda x: 0 * x[:, 0],
        forcing=lambda x: 2 * np.pi**2 * np.sin(np.pi * x[:, 0]) * np.sin(np.pi * x[:, 1]),
        dirichlet_bcs=exact,
    )
    method.dgfem(solve=True)
    return method


if __name__ == "__main__":
    polygons, triangles = race(lambda: matrix(*VORONOI), lambda: matrix(GRID.p.T, GRID.t.T))
    table("From 1,024 cells to the matrix", "Voronoi, s", "Triangles, s", "Ratio")
    row("Degree 4", polygons, triangles, polygons / triangles)
    rule = skfem.CellBasis(GRID, GRID.elem(), quadrature=quadrature(GRID.refdom, 12))
    x = np.asarray(rule.global_coordinates()).reshape(2, -1)
    error = np.sqrt((ours()(*x) - exact(x.T)) ** 2 @ rule.dx.ravel())
    errors = error, theirs().errors(exact, gradient, lambda x: 0 * x[:, 0])[0]
    table("Whole solve", "L2 error", "Seconds")
    for name, error, seconds in zip(("qtrefftz", "reyna"), errors, race(ours, theirs), strict=True):
        row(name, f"{error:.1e}", seconds)
