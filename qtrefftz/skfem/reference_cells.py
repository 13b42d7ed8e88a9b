"""Quadrature rules on scikit-fem's reference cells, exact for polynomials on the mesh's cells."""

from functools import lru_cache

import numpy as np
import skfem
from skfem.refdom import Refdom, RefHex, RefQuad, RefTet, RefTri, RefWedge

from qtrefftz import limits
from qtrefftz.arrays import Indices, Reals
from qtrefftz.meshes import shapes
from qtrefftz.results.functions import Functions
from qtrefftz.results.patchwork import Patchwork
from qtrefftz.results.polynomials import Polynomials

# The highest order in scikit-fem's tables. Its rules on prisms are wrong at every order.
_LAST_ORDER = {RefTri: 19, RefTet: 9, RefWedge: -1}
# A Jacobian that varies less than this over its cell is constant but for rounding.
_AFFINE = 1e-11
# No rule is exact for functions that are not polynomials. Their order is raised by these amounts in
# turn, until their integrals on a sample of the cells change by less than the share _SETTLED.
_EXTRA_ORDERS, _SETTLED, _SAMPLE = range(4, 25, 4), 1e-10, 8
_SECOND_ORDER = skfem.MeshTri2, skfem.MeshQuad2, skfem.MeshTet2, skfem.MeshHex2


def quadrature(refdom: Refdom, degree: int) -> tuple[Reals, Reals]:
    """A rule for scikit-fem's `quadrature=` that is exact up to any degree, on straight cells.

    `refdom` is a mesh's `refdom` for cells, or its `brefdom` for facets. The points have the shape
    (d, n_points), and the weights (n_points,).

    >>> points, weights = quadrature(skfem.MeshTri().refdom, 30)
    >>> round(1 / float(weights @ points[0] ** 30))
    992
    """
    points, weights = reference_rule(refdom, _pulled_back(refdom, degree, 1))
    return points.copy(), weights.copy()


def product_degree(functions: Functions, mesh: skfem.Mesh, owners: Indices) -> int:
    """The degree of a rule on the reference cell that integrates products of two functions.

    `owners` holds the cell of the functions for each element of the mesh.
    """
    least = reference_degree(mesh, 2 * functions.degree)
    parts = functions.parts if isinstance(functions, Patchwork) else [functions]
    if all(isinstance(part, Polynomials) for part in parts):
        return least
    largest = np.argsort(np.ptp(mesh.p[:, mesh.t], axis=1).max(axis=0))[-_SAMPLE:]
    cells = np.union1d(largest, np.linspace(0, mesh.nelements - 1, _SAMPLE, dtype=int))
    if isinstance(functions, Patchwork):
        cells = np.union1d(cells, np.unique(functions.which[owners], return_index=True)[1])
    functions, before = functions.select(owners[cells]), np.array(np.inf)
    for extra in _EXTRA_ORDERS:
        points, weights = reference_rule(mesh.refdom, least + extra)
        values = functions.evaluate(np.moveaxis(mesh.mapping().F(points, cells), 0, -1))
        # Of all products of two waves, the squares oscillate fastest, so they decide.
        squares = np.tensordot(weights, values**2, (0, 1))
        if (abs(squares - before) <= _SETTLED * np.abs(values).max(axis=1) ** 2).all():
            return least + extra - _EXTRA_ORDERS.step
        before = squares
    return least + extra


def reference_degree(mesh: skfem.Mesh, degree: int) -> int:
    """The degree on the reference cell of a polynomial on the mesh, times the Jacobian."""
    if mesh.affine or mesh.refdom is RefWedge:
        return degree
    jacobians = mesh.mapping().DF(mesh.elem.doflocs.T)
    if (np.ptp(jacobians, axis=-1) <= _AFFINE * np.abs(jacobians).max(axis=(1, 3))[:, None]).all():
        return degree
    return _pulled_back(mesh.refdom, degree, 1 + isinstance(mesh, _SECOND_ORDER))


def _pulled_back(refdom: Refdom, degree: int, map_degree: int) -> int:
    # The Jacobian determinant loses a degree for each axis. On squares and cubes, where degrees
    # count along one axis at a time, it loses only one.
    lost = 1 if refdom in (RefQuad, RefHex) else refdom.dim()
    return (degree + refdom.dim()) * map_degree - lost


@lru_cache(maxsize=32)
def reference_rule(refdom: Refdom, degree: int) -> tuple[Reals, Reals]:
    limits.require(degree, limits.DEGREE, "the degree of a quadrature rule")
    limits.require(
        (degree // 2 + 1) ** refdom.dim(), limits.POINTS, "the number of points in a cell"
    )
    order = table_order(refdom, degree)
    if order <= last_order(refdom):
        return skfem.quadrature.get_quadrature(refdom, order)
    points, weights = shapes.quadrature(refdom.p.T[None], degree)
    return points[0].T, weights[0]


def table_order(refdom: Refdom, degree: int) -> int:
    """The order to ask scikit-fem for. On tetrahedra, its rules from order 5 are a degree short."""
    return degree + (refdom is RefTet and degree > 4)


def last_order(refdom: Refdom) -> float:
    return _LAST_ORDER.get(refdom, np.inf)
