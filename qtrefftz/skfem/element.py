"""A basis as a scikit-fem element."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from operator import index
from typing import Any

import numpy as np
import skfem
from numpy.typing import ArrayLike
from scipy import sparse
from skfem.assembly import Dofs
from skfem.helpers import inner

from qtrefftz import limits
from qtrefftz.arrays import Array, Indices
from qtrefftz.errors import CellError, warn_inaccurate
from qtrefftz.meshes import as_mesh
from qtrefftz.meshes.libraries import require_not_periodic
from qtrefftz.results.functions import Functions
from qtrefftz.results.matching import columns_on, joined_on, require_same_cells
from qtrefftz.series.monomials import ragged_range
from qtrefftz.skfem import kernels, reference_cells
from qtrefftz.skfem.assembly import asm
from qtrefftz.skfem.cells import Partition
from qtrefftz.skfem.solution import Solution
from qtrefftz.skfem.tables import LazyFunction, LazyTabulator

Bases = tuple[skfem.CellBasis, skfem.FacetBasis, list[skfem.InteriorFacetBasis]]

# After a step this small, Newton's method is at rounding.
_LAST_NEWTON_STEP = 1e-7


class _TolerantMapping(skfem.MappingIsoparametric):
    """Stops Newton's method sooner. Far from the origin, rounding keeps it from reaching 1e-12."""

    def invF(self, x: Array, tind: Indices | None = None) -> Array:
        return super().invF(x, tind, newton_tol=_LAST_NEWTON_STEP)


class _WithCells:
    """Adds `w.cells` and `w.sizes` to what scikit-fem gives a form."""

    of_cells: dict[str, Array] | None = None

    def default_parameters(self) -> dict[str, Array]:
        return super().default_parameters() | (self.of_cells or {})  # type: ignore[misc]


class CellBasis(_WithCells, skfem.CellBasis):
    pass


class FacetBasis(_WithCells, skfem.FacetBasis):
    pass


class InteriorFacetBasis(_WithCells, skfem.InteriorFacetBasis):
    pass


class Element(skfem.Element):
    """The functions of a space, for cell and facet bases on the mesh that it was built on.

    A particular solution is one more function on each cell, and `constrain` fixes its coefficient
    at 1. A system is a vector element.

    Args:
        basis: A space, or a list of spaces that were built on `mesh.select(cells)`.
        mesh: One of scikit-fem, or any `qt.Mesh`. Cells that scikit-fem lacks are cut into
            simplices, which share their cell's unknowns.
        hessian: Whether forms can use second derivatives.

    Attributes:
        degree: That of the basis, or the highest.
        interior_dofs: The most functions on a cell. The particular solution is the last.
        block_size: The number of unknowns on each cell, or None if it varies.

    >>> import qtrefftz as qt
    >>> mesh = skfem.MeshTri()
    >>> element = Element(qt.basis(qt.Operator.parse("u_xx + u_yy = 1"), 3, mesh=mesh), mesh)
    >>> element.interior_dofs, int(skfem.CellBasis(mesh, element).N)
    (8, 16)
    """

    def __init__(
        self, basis: Functions | Sequence[Functions], mesh: Any, *, hessian: bool = False
    ) -> None:
        self._partition = Partition(as_mesh(mesh), mesh if isinstance(mesh, skfem.Mesh) else None)
        cells, mesh = self._partition.mesh, self._partition.elements
        if isinstance(basis, list | tuple):
            self._functions, columns, self._unknowns = joined_on(basis, cells)
        else:
            self._functions, has_particular = columns_on(basis, cells)
            columns = np.full(len(cells), self._functions._count)
            self._unknowns = columns - has_particular
        if not columns.all():
            raise CellError("the space has no function on a cell", np.flatnonzero(columns == 0))
        self._ends, self._owners = np.r_[0, columns.cumsum()], self._partition.owners
        self._mesh, self._hessian = mesh, hessian
        self._pending: tuple[tuple[object, ...], LazyTabulator] | None = None
        self.refdom, self.degree = mesh.refdom, self._functions.degree
        self.interior_dofs = self._functions._count
        self.block_size = None if np.ptp(self._unknowns) else int(self._unknowns[0])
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

    def bases(self, order: int | None = None) -> Bases:
        """scikit-fem's bases on the cells, on the boundary, and on both sides of inner facets.

        Their quadrature is exact up to the degree `order`. By default it holds products of two
        functions: exactly for polynomials, and as a trial on some cells shows for others.

        A form finds the number of the cell in `w.cells[side]`, and its width in `w.sizes[side]`:
        2 d times its volume over its surface. Only inner facets have a side 1.

        >>> import qtrefftz as qt
        >>> mesh = skfem.MeshTri()
        >>> element = Element(qt.basis(qt.Operator.parse("u_xx + u_yy"), 12, mesh=mesh), mesh)
        >>> cells, boundary, sides = element.bases()
        >>> cells.nelems, boundary.nelems, [side.nelems for side in sides]
        (2, 4, [1, 1])
        """
        if order is not None and index(order) < 0:
            raise ValueError(f"the order must be 0 or more, not {order}")
        if self._mesh.brefdom is None:
            return self._on_simplices.bases(order)
        require_not_periodic(self._mesh)
        try:
            self._partition.require_no_cracks()
        except CellError as error:
            if not self._partition.is_given:
                raise
            # scikit-fem's users know its facets for what they are.
            warn_inaccurate(error)
        if order is None:
            return self._bases(self._default_order, self._default_order)
        return self._bases(*[reference_cells.reference_degree(self._mesh, order)] * 2)

    def _bases(self, in_cells: int, on_facets: int) -> Bases:
        mesh, (outer, between_cells) = self._mesh, self._partition.facets
        cells = self._cell_basis(in_cells)
        rule = reference_cells.reference_rule(mesh.brefdom, on_facets)
        shared = {"quadrature": rule, "dofs": cells.dofs, "disable_doflocs": True}
        if not mesh.affine:
            shared["mapping"] = _TolerantMapping(mesh, mesh.elem(), mesh.bndelem)
        boundary = FacetBasis(mesh, self, facets=outer, **shared)
        first = InteriorFacetBasis(mesh, self, facets=between_cells, side=0, **shared)
        boundary.doflocs = first.doflocs = cells.doflocs
        # The other side has the same points, weights and normals.
        second = copy(first)
        second.tind = mesh.f2t[1, first.find]
        for side in boundary, first, second:
            # scikit-fem takes the points to the reference cell and back, which a sliver spoils.
            points, owners = np.asarray(side.global_coordinates()), self._owners[side.tind]
            side.basis = LazyTabulator(self._functions, owners, points, self._hessian).functions

        def by_cell(basis: skfem.AbstractBasis) -> Array:
            owners = self._owners if basis.tind is None else self._owners[basis.tind]
            return np.bincount(owners, basis.dx.sum(axis=1), len(self._unknowns))

        sizes = 2 * mesh.dim() * by_cell(cells) / sum(map(by_cell, (boundary, first, second)))
        cells.of_cells = {"cells": self._owners[None, :, None]}
        boundary.of_cells = {"cells": self._owners[None, boundary.tind, None]}
        first.of_cells = second.of_cells = {"cells": self._owners[[first.tind, second.tind], None]}
        for fields in cells.of_cells, boundary.of_cells, first.of_cells:
            fields["sizes"] = sizes[fields["cells"]]
        return cells, boundary, [first, second]

    def on_boundary(self, name: object) -> Array:
        """Which facets of the boundary basis have this name, as a mask (facets, 1) for a form.

        >>> import qtrefftz as qt
        >>> mesh = qt.Mesh([0, 1, 3], [(0, 1), (1, 2)], boundaries={"far": [[2]]})
        >>> Element(qt.basis(qt.Operator.parse("u_xx"), 2, mesh=mesh), mesh).on_boundary("far").T
        array([[False,  True]])
        """
        partition = self._on_simplices._partition if self._mesh.brefdom is None else self._partition
        return np.isin(np.arange(len(partition.facets.outer)), partition.named(name))[:, None]

    @cached_property
    def _on_simplices(self) -> "Element":
        """The same for prisms, over whose facets scikit-fem cannot integrate."""
        twin, partition = copy(self), Partition(self._partition.mesh)
        twin.__dict__.pop("_default_order", None)
        twin._partition, twin._mesh, twin._owners = partition, partition.elements, partition.owners
        twin.refdom = twin._mesh.refdom
        twin.doflocs = np.tile(twin.refdom.p.mean(axis=1), (self.interior_dofs, 1))
        return twin

    @cached_property
    def _default_order(self) -> int:
        return reference_cells.product_degree(self._functions, self._mesh, self._owners)

    def _numbers(self) -> Indices:
        """Those of each cell's functions. One with fewer repeats its last, for functions of 0."""
        return np.minimum(
            self._ends[:-1, None] + np.arange(self.interior_dofs), self._ends[1:, None] - 1
        )

    def _cell_basis(self, order: int) -> CellBasis:
        rule = reference_cells.reference_rule(self.refdom, order)
        limits.require_memory(len(self._owners) * len(rule[1]), 64, "the quadrature points")
        dofs = Dofs(self._mesh, self)
        dofs.interior_dofs = dofs.element_dofs = self._numbers()[self._owners].T.astype(np.int32)
        dofs.N, dofs.run_ends = int(self._ends[-1]), self._ends
        return CellBasis(self._mesh, self, quadrature=rule, dofs=dofs)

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
        size, free = int(self._ends[-1]), self._free()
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
        if len(free) < size:
            arrays = kernels.restrict(matrix.data, matrix.indices, matrix.indptr, numbers, vector)
            matrix = sparse.csr_matrix(arrays, (len(free), len(free)))
        return matrix, vector[free], (numbers < 0).astype(dtype), free

    def _free(self) -> Indices:
        return self._ends[:-1].repeat(self._unknowns) + ragged_range(self._unknowns)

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
        cells, size = self._cell_basis(self._default_order), self._unknowns.max()
        product = skfem.BilinearForm(lambda u, v, w: inner(u, v.conj()))
        # scikit-fem's local matrices have the trial functions first.
        local = asm(product, cells, to=next).tolocal().swapaxes(1, 2)[:, :size, :size]
        mass = np.add.reduceat(local, self._owners.searchsorted(np.arange(len(self._unknowns))))
        is_free = np.arange(size) < self._unknowns[:, None]
        mass = np.where(is_free[:, None] & is_free[..., None], mass, np.eye(size))
        starts = np.arange(len(mass) + 1)
        inverse = sparse.bsr_matrix((np.linalg.inv(mass), starts[:-1], starts)).tocsr()
        inverse = inverse if is_free.all() else inverse[is_free.ravel()][:, is_free.ravel()]
        return inverse @ asm(product, cells.with_element(coarse), cells)[self._free()]

    def solution(self, coefficients: ArrayLike) -> Solution:
        """The function with these coefficients (N,), to evaluate anywhere or to save.

        See `Solution` for an example.
        """
        size = (int(self._ends[-1]),)
        if np.shape(coefficients) != size:
            raise ValueError(
                f"the coefficients have the shape {np.shape(coefficients)}, not {size}"
            )
        return Solution(
            self._functions, self._mesh, np.asarray(coefficients)[self._numbers()], self._owners
        )

    def gbasis(
        self, mapping: skfem.Mapping, X: Array, i: int, tind: Indices | None = None
    ) -> LazyFunction:
        """For scikit-fem: function `i` at the reference points `X` of the cells `tind`."""
        if not 0 <= i < self.interior_dofs:
            raise ValueError(f"the element has no function {i}")
        cells = np.arange(mapping.mesh.nelements)[slice(None) if tind is None else tind]
        # scikit-fem asks for the functions one by one, and they share one table.
        pending = self._pending
        request = mapping, X.shape, X.tobytes(), cells.tobytes()
        if pending is None or pending[0] != request:
            if mapping.mesh is not self._mesh:
                require_same_cells(self._functions, mapping.mesh)
            else:
                cells = self._owners[cells]
            table = LazyTabulator(self._functions, cells, mapping.F(X, tind=tind), self._hessian)
            pending = request, table
        self._pending = pending if i + 1 < self.interior_dofs else None
        return LazyFunction(pending[1], i)
