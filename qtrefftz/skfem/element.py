"""A basis as a scikit-fem element."""

from copy import copy
from functools import cached_property
from operator import index

import numpy as np
import skfem
from numpy.typing import ArrayLike
from scipy import sparse
from skfem.helpers import inner

from qtrefftz.arrays import Array, Indices
from qtrefftz.results.functions import Functions
from qtrefftz.results.matching import columns_on, require_same_cells
from qtrefftz.skfem import kernels, reference_cells
from qtrefftz.skfem.assembly import asm
from qtrefftz.skfem.solution import Solution
from qtrefftz.skfem.tables import LazyFunction, LazyTabulator

# After a step this small, Newton's method is at rounding.
_LAST_NEWTON_STEP = 1e-7


class _TolerantMapping(skfem.MappingIsoparametric):
    """Stops Newton's method sooner. Far from the origin, rounding keeps it from reaching 1e-12."""

    def invF(self, x: Array, tind: Indices | None = None) -> Array:
        return super().invF(x, tind, newton_tol=_LAST_NEWTON_STEP)


class Element(skfem.Element):
    """The functions of a basis, for cell and facet bases on the mesh that it was built on.

    A particular solution is one more function on each cell, and `constrain` fixes its coefficient
    at 1. A system is a vector element. With `hessian`, forms can use second derivatives.

    Attributes:
        degree: That of the basis.
        interior_dofs: The number of functions on each cell, the particular solution last.
        block_size: The number of unknowns on each cell: the same, without a particular solution.

    >>> import qtrefftz as qt
    >>> mesh = skfem.MeshTri()
    >>> element = Element(qt.basis(qt.Operator.parse("u_xx + u_yy = 1"), 3, mesh=mesh), mesh)
    >>> element.interior_dofs, int(skfem.CellBasis(mesh, element).N)
    (8, 16)
    """

    def __init__(self, basis: Functions, mesh: skfem.Mesh, *, hessian: bool = False) -> None:
        if not isinstance(mesh, skfem.Mesh):
            raise TypeError(f"expected a scikit-fem mesh, not {mesh!r:.60}")
        self._functions, self._has_particular = columns_on(basis, mesh)
        self._mesh, self._hessian = mesh, hessian
        self._pending: tuple[tuple[object, ...], LazyTabulator] | None = None
        self.refdom, self.degree = mesh.refdom, self._functions.degree
        self.interior_dofs = self._functions._count
        self.block_size = self.interior_dofs - self._has_particular
        self.dofnames = ["u"] * self.interior_dofs
        self.doflocs = np.tile(mesh.refdom.p.mean(axis=1), (self.interior_dofs, 1))

    @cached_property
    def maxdeg(self) -> float:
        """Half the order of the default quadrature, which must hold products of two functions."""
        degree, last = self.degree, reference_cells.last_order(self.refdom)
        if reference_cells.table_order(self.refdom, 2 * degree) > last:
            raise ValueError(
                f"scikit-fem has no quadrature for degree {degree} on these cells; use "
                "element.bases(), or pass "
                f"quadrature=qtrefftz.skfem.quadrature(mesh.refdom, {2 * degree}) to a cell basis, "
                "and the same with mesh.brefdom to a facet basis"
            )
        order = min(reference_cells.table_order(self.refdom, self._default_order), last)
        return order / 2 if order % 2 else order // 2

    def bases(
        self, order: int | None = None
    ) -> tuple[skfem.CellBasis, skfem.FacetBasis, list[skfem.InteriorFacetBasis]]:
        """scikit-fem's bases on the cells, on the boundary, and on both sides of inner facets.

        Their quadrature is exact up to the degree `order`. By default it holds products of two
        functions: exactly for polynomials, and as a trial on some cells shows for others.

        >>> import qtrefftz as qt
        >>> mesh = skfem.MeshTri()
        >>> element = Element(qt.basis(qt.Operator.parse("u_xx + u_yy"), 12, mesh=mesh), mesh)
        >>> cells, boundary, sides = element.bases()
        >>> cells.nelems, boundary.nelems, [side.nelems for side in sides]
        (2, 4, [1, 1])
        """
        if order is not None and index(order) < 0:
            raise ValueError(f"the order must be 0 or more, not {order}")
        mesh = self._mesh
        order = (
            self._default_order if order is None else reference_cells.reference_degree(mesh, order)
        )
        if mesh.brefdom is None:
            raise ValueError("scikit-fem cannot integrate over the facets of prisms")
        cells = self._cell_basis(order)
        shared = {
            "quadrature": reference_cells.reference_rule(mesh.brefdom, order),
            "dofs": cells.dofs,
            "disable_doflocs": True,
        }
        if not mesh.affine:
            shared["mapping"] = _TolerantMapping(mesh, mesh.elem(), mesh.bndelem)
        boundary = skfem.FacetBasis(mesh, self, **shared)
        first = skfem.InteriorFacetBasis(mesh, self, side=0, **shared)
        boundary.doflocs = first.doflocs = cells.doflocs
        # The other side has the same points, weights and normals.
        points, second = np.asarray(first.global_coordinates()), copy(first)
        second.tind = mesh.f2t[1, first.find]
        other = LazyTabulator(self._functions, second.tind.astype(np.intp), points, self._hessian)
        second.basis = other.functions
        return cells, boundary, [first, second]

    @cached_property
    def _default_order(self) -> int:
        return reference_cells.product_degree(self._functions, self._mesh)

    def _cell_basis(self, order: int) -> skfem.CellBasis:
        rule = reference_cells.reference_rule(self.refdom, order)
        return skfem.CellBasis(self._mesh, self, quadrature=rule)

    def constrain(
        self, matrix: sparse.spmatrix, vector: ArrayLike
    ) -> tuple[sparse.csr_matrix, Array, Array, Array]:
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
        size, free = self._mesh.nelements * self.interior_dofs, self._free()
        if matrix.shape != (size, size):
            raise ValueError(f"the matrix has the shape {matrix.shape}, not {(size, size)}")
        if self._functions.field.backend is complex and matrix.dtype.kind != "c":
            raise TypeError("the basis is complex, so the forms need dtype=complex")
        if np.shape(vector) != (size,):
            raise ValueError(f"the vector has the shape {np.shape(vector)}, not {(size,)}")
        vector = np.asarray(vector)
        dtype = np.result_type(matrix.dtype, vector, float)
        matrix, vector = sparse.csr_matrix(matrix, dtype=dtype), vector.astype(dtype)
        numbers = np.full(size, -1)
        numbers[free] = np.arange(len(free))
        if self._has_particular:
            arrays = kernels.restrict(matrix.data, matrix.indices, matrix.indptr, numbers, vector)
            matrix = sparse.csr_matrix(arrays, (len(free), len(free)))
        return matrix, vector[free], (numbers < 0).astype(dtype), free

    def _free(self) -> Indices:
        first = np.arange(self._mesh.nelements) * self.interior_dofs
        return np.ravel(first[:, None] + np.arange(self.block_size))

    def prolongation(self, coarse: skfem.Element | None = None) -> sparse.csr_matrix:
        """The coarse space of a multigrid method, as a CSR matrix (unknowns, coarse functions).

        Column j holds the unknowns, as `constrain` orders them, of the L2 projection of function j
        of the scikit-fem element `coarse`. By default those are the continuous functions that are
        1 at one node of the mesh each, for each component of a system in turn.

        >>> import qtrefftz as qt
        >>> mesh = skfem.MeshLine()  # From 0 to 1, where the functions are 1 and 2x - 1.
        >>> element = Element(qt.basis(qt.Operator.parse("u_xx = 1"), 2, mesh=mesh), mesh)
        >>> element.prolongation().toarray()
        array([[ 0.5,  0.5],
               [-0.5,  0.5]])
        """
        if coarse is None:
            count, coarse = len(self._functions.unknowns), self._mesh.elem()
            coarse = skfem.ElementVector(coarse, count) if count > 1 else coarse
        cells, size = self._cell_basis(self._default_order), self.block_size
        product = skfem.BilinearForm(lambda u, v, w: inner(u, v.conj()))
        # scikit-fem's local matrices have the trial functions first.
        mass = asm(product, cells, to=next).tolocal().swapaxes(1, 2)[:, :size, :size]
        starts = np.arange(len(mass) + 1)
        inverse = sparse.bsr_matrix((np.linalg.inv(mass), starts[:-1], starts)).tocsr()
        return inverse @ asm(product, cells.with_element(coarse), cells)[self._free()]

    def solution(self, coefficients: ArrayLike) -> Solution:
        """The function with these coefficients (N,), to evaluate anywhere or to save.

        See `Solution` for an example.
        """
        shape = self._mesh.nelements, self.interior_dofs
        size = (shape[0] * shape[1],)
        if np.shape(coefficients) != size:
            raise ValueError(
                f"the coefficients have the shape {np.shape(coefficients)}, not {size}"
            )
        return Solution(self._functions, self._mesh, np.array(coefficients).reshape(shape))

    def gbasis(
        self, mapping: skfem.Mapping, X: Array, i: int, tind: Indices | None = None
    ) -> LazyFunction:
        """For scikit-fem: function `i` at the reference points `X` of the cells `tind`."""
        if not 0 <= i < self.interior_dofs:
            self._index_error()
        cells = np.arange(mapping.mesh.nelements)[slice(None) if tind is None else tind]
        # scikit-fem asks for the functions one by one, and they share one table.
        pending = self._pending
        request = mapping, X.shape, X.tobytes(), cells.tobytes()
        if pending is None or pending[0] != request:
            if mapping.mesh is not self._mesh:
                require_same_cells(self._functions, mapping.mesh)
            table = LazyTabulator(self._functions, cells, mapping.F(X, tind=tind), self._hessian)
            pending = request, table
        self._pending = pending if i + 1 < self.interior_dofs else None
        return LazyFunction(pending[1], i)
