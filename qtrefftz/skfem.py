"""A basis as a scikit-fem element."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qtrefftz.arrays import Array
from qtrefftz.errors import optional
from qtrefftz.meshes import shapes
from qtrefftz.results.functions import Functions
from qtrefftz.results.matching import columns_on, require_same_cells

if TYPE_CHECKING:
    import skfem
else:
    skfem = optional("skfem", "skfem")

__all__ = ["Element", "quadrature"]

# The highest order in scikit-fem's tables. Its rules on prisms are wrong at every order.
_LAST_ORDER = {skfem.refdom.RefTri: 19, skfem.refdom.RefTet: 9, skfem.refdom.RefWedge: -1}


def quadrature(refdom: Any, degree: int) -> tuple[Array, Array]:
    """A rule for scikit-fem's `quadrature=` that is exact up to any degree.

    `refdom` is a mesh's `refdom` for cells, or its `brefdom` for facets. The points have the shape
    (d, n_points), and the weights (n_points,).

    >>> points, weights = quadrature(skfem.MeshTri.elem.refdom, 30)
    >>> round(1 / float(weights @ points[0] ** 30))
    992
    """
    if (order := _table_order(refdom, degree)) is not None:
        return skfem.quadrature.get_quadrature(refdom, order)
    points, weights = shapes.quadrature(refdom.p.T[None].astype(float), degree)
    return points[0].T, weights[0]


def _table_order(refdom: Any, degree: int) -> int | None:
    """The order of scikit-fem's rule that is exact up to this degree, if it has one."""
    # On tetrahedra, the rules from order 5 are one degree short.
    order = degree + (refdom is skfem.refdom.RefTet and degree > 4)
    return order if order <= _LAST_ORDER.get(refdom, order) else None


class Element(skfem.Element):
    """The functions of a basis, for cell and facet bases on the mesh that it was built on.

    A particular solution is one more function on each cell, and `constrain` fixes its coefficient
    at 1. A system is a vector element. With `hessian`, forms can use second derivatives.

    Attributes:
        interior_dofs: The functions on each cell, the particular solution last.

    >>> import qtrefftz as qt
    >>> mesh = skfem.MeshTri()
    >>> element = Element(qt.basis(qt.Operator.parse("u_xx + u_yy = 1"), 3, mesh=mesh), mesh)
    >>> element.interior_dofs, int(skfem.CellBasis(mesh, element).N)
    (8, 16)
    """

    def __init__(self, basis: Functions, mesh: Any, *, hessian: bool = False) -> None:
        if not isinstance(mesh, skfem.Mesh):
            raise TypeError(f"expected a scikit-fem mesh, not {mesh!r:.60}")
        self._functions, self._has_particular = columns_on(basis, mesh)
        self._mesh, self._hessian = mesh, hessian
        self._pending: tuple[tuple[Any, Array, Array], list[Any]] | None = None
        self.refdom = mesh.refdom
        self.interior_dofs = self._functions._count
        self.dofnames = ["u"] * self.interior_dofs
        self.doflocs = np.tile(mesh.refdom.p.mean(axis=1), (self.interior_dofs, 1))

    @cached_property
    def maxdeg(self) -> float:
        """Half the order of the default quadrature, which must hold products of two functions."""
        degree = self._functions.degree
        if (order := _table_order(self.refdom, 2 * degree)) is None:
            raise ValueError(
                f"scikit-fem has no quadrature for degree {degree} on these cells; pass "
                f"quadrature=qtrefftz.skfem.quadrature(mesh.refdom, {2 * degree}) to a cell basis, "
                "and the same with mesh.brefdom to a facet basis"
            )
        return order / 2 if order % 2 else degree

    def constrain(self, matrix: Any, vector: Array) -> tuple[Any, Array, Array, Array]:
        """The arguments for `skfem.solve`, whose result then includes the particular solution.

        From the assembled matrix (N, N) and vector (N,), they are the matrix and the vector of the
        unknowns, the N coefficients with the known ones filled in, and where the unknowns go.

        >>> import qtrefftz as qt
        >>> mesh = skfem.MeshLine()
        >>> element = Element(qt.basis(qt.Operator.parse("u_xx = 1"), 2, mesh=mesh), mesh)
        >>> mass = skfem.asm(lambda u, v, w: u * v, skfem.CellBasis(mesh, element))
        >>> element.constrain(mass, np.zeros(3))[2:]
        (array([0., 0., 1.]), array([0, 1]))
        """
        known = np.zeros((self._mesh.nelements, self.interior_dofs))
        known[:, -1] = self._has_particular
        if matrix.shape != (known.size, known.size):
            raise ValueError(f"the matrix has the shape {matrix.shape}, not {(known.size,) * 2}")
        if self._functions.field.backend is complex and matrix.dtype.kind != "c":
            raise TypeError("the basis is complex, so the forms need dtype=complex")
        x = known.ravel().astype(np.result_type(matrix.dtype, vector))
        return skfem.condense(matrix, vector, x=x, I=np.flatnonzero(known == 0))

    def gbasis(self, mapping: Any, X: Array, i: int, tind: Any = None) -> tuple[Any]:
        """For scikit-fem: function `i` at the reference points `X` of the cells `tind`."""
        if not 0 <= i < self.interior_dofs:
            self._index_error()
        cells = np.arange(self._mesh.nelements) if tind is None else np.array(tind)
        # scikit-fem asks for the functions one by one, so all are kept until it has the last.
        pending = self._pending
        if pending is None or not all(map(np.array_equal, pending[0], (mapping, X, cells))):
            if mapping.mesh is not self._mesh:
                require_same_cells(self._functions, mapping.mesh)
            pending = (mapping, X.copy(), cells), self._fields(mapping.F(X, tind=tind), cells)
        self._pending = pending if i + 1 < self.interior_dofs else None
        return (pending[1][i],)

    def _fields(self, points: Array, cells: Array) -> list[Any]:
        functions, points = self._functions.select(cells), np.moveaxis(points, 0, -1)
        is_system = len(functions.unknowns) > 1

        def derivatives(orders: Array) -> Array:
            """With the axes function, unknown, those of the derivatives, cell, point."""
            values = functions._evaluate(points, list(map(tuple, orders.reshape(-1, self.dim))))
            values = values.reshape(orders.shape[:-1] + values.shape[1:])
            source, target = ((-1, -2), (0, 1)) if is_system else ((-1,), (0,))
            return np.ascontiguousarray(np.moveaxis(values, source, target))

        unit = np.eye(self.dim, dtype=int)
        parts = {"value": derivatives(0 * unit[0]), "grad": derivatives(unit)}
        if self._hessian:
            parts["hess"] = derivatives(unit + unit[:, None])
        return [
            skfem.DiscreteField(**{name: part[i] for name, part in parts.items()})
            for i in range(self.interior_dofs)
        ]
