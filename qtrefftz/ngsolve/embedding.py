"""The map from a basis to an NGSolve space, and the reduction of forms by it."""

import numpy as np
from ngsolve import BilinearForm, FESpace, GridFunction, LinearForm
from scipy.sparse import block_array, csr_array, hstack, sparray

from qtrefftz.arrays import Array
from qtrefftz.meshes.libraries import require_undeformed
from qtrefftz.meshes.mesh import as_mesh
from qtrefftz.ngsolve import matrices
from qtrefftz.ngsolve.fitting import are_interchangeable, expand
from qtrefftz.results.functions import Functions
from qtrefftz.results.matching import columns_on


class Embedding:
    """Writes a basis in the shape functions of an `L2` space, so that its forms apply.

    Functions that are not polynomials, such as plane waves, are replaced by their projections
    onto the space, with an `AccuracyWarning` if its order is too low to hold them.

    Args:
        basis: Functions on the cells of the space's mesh.
        space: An `L2` space, or a product whose first `L2` factors take the unknowns in turn.
            A `VectorL2` counts as one for each axis. All other factors pass through.

    Attributes:
        space: As given.
        matrix: A SciPy CSR array T of shape (space.ndof, n). Its columns are the functions of each
            cell in turn, and then the free degrees of freedom of the factors that pass through.
        particular: The particular solution as a vector (space.ndof,); zero if there is none.
            Dirichlet values of the other factors are zero, unless they are written here.

    >>> import qtrefftz as qt
    >>> from ngsolve import L2, NumberSpace, meshes
    >>> mesh = meshes.MakeStructured2DMesh(nx=2, ny=2, quads=False)
    >>> basis = qt.basis(qt.Operator.parse("u_xx + u_yy"), 3, mesh=mesh)
    >>> Embedding(basis, L2(mesh, order=3)).matrix.shape
    (80, 56)
    >>> Embedding(basis, L2(mesh, order=3) * NumberSpace(mesh)).matrix.shape
    (81, 57)
    """

    space: FESpace
    matrix: csr_array
    particular: Array

    def __init__(self, basis: Functions, space: FESpace) -> None:
        if not isinstance(space, FESpace):
            raise TypeError(f"expected an NGSolve L2 space, not {space!r:.60}")
        mesh = as_mesh(space.mesh)
        functions, has_particular = columns_on(basis, mesh)
        dofs, table = expand(functions, space, mesh)
        present, width = dofs >= 0, functions._count - has_particular
        self.space = space
        self.particular = np.zeros(space.ndof, complex if space.is_complex else float)
        self._blocks = np.ascontiguousarray(table[..., :width])
        if has_particular:
            self.particular[dofs[present]] = table[present, -1]
        self.matrix = matrices.block_diagonal(self._blocks)
        self._gather = self._passed = None
        if not np.array_equal(dofs.ravel(), np.arange(space.ndof)):
            self._gather = matrices.selection(dofs.ravel(), space.ndof)
            self.matrix = (self._gather.T @ self.matrix).tocsr()
        if present.sum() < space.ndof:
            others = np.flatnonzero(np.bincount(dofs[present], minlength=space.ndof) == 0)
            free = np.fromiter(map(space.FreeDofs().__getitem__, others.tolist()), bool)
            self._passed = matrices.selection(others[free], space.ndof).T
            self.matrix = hstack([self.matrix, self._passed], format="csr")

    def reduce(
        self, a: BilinearForm, f: LinearForm, *, conjugate: bool = False, assemble: bool = False
    ) -> tuple[csr_array, Array]:
        """The CSR array Tᵀ A T (n, n) and the vector Tᵀ (f - A particular) (n,).

        Args:
            a: A `BilinearForm` on the space.
            f: A `LinearForm` on the space.
            conjugate: Test with the conjugates of the basis functions, Tᴴ in place of Tᵀ. NGSolve's
                forms are bilinear, so a scheme that is meant to be sesquilinear needs this.
            assemble: Assemble both forms anew, as is needed after `Parameter.Set`. Otherwise only a
                form that has never been assembled is.

        >>> import qtrefftz as qt
        >>> from ngsolve import L2, BilinearForm, LinearForm, dx, meshes
        >>> space = L2(meshes.Make1DMesh(3), order=4)
        >>> u, v = space.TnT()
        >>> embedding = Embedding(qt.basis(qt.Operator.parse("u_xx"), 4, mesh=space.mesh), space)
        >>> matrix, vector = embedding.reduce(BilinearForm(u * v * dx), LinearForm(v * dx))
        >>> matrix.shape, vector.shape
        ((6, 6), (6,))
        """
        full, load = self._read(a, f, assemble)
        matrix, tests = self._project(full, conjugate)
        return matrix, tests @ (load - full @ self.particular)

    def extend(self, coefficients: Array) -> GridFunction:
        """The `GridFunction` T coefficients + particular, from coefficients of shape (n,).

        >>> import qtrefftz as qt
        >>> from ngsolve import L2, meshes
        >>> mesh = meshes.Make1DMesh(1)
        >>> basis = qt.basis(qt.Operator.parse("u_xx = 8"), 2, mesh=mesh)
        >>> round(Embedding(basis, L2(mesh, order=2)).extend([3, 0])(mesh(1)), 12)
        4.0
        """
        function = GridFunction(self._unchanged_space())
        if np.iscomplexobj(coefficients) and not self.space.is_complex:
            raise TypeError("the solution is complex, so the embedding's space needs complex=True")
        np.copyto(function.vec.FV().NumPy(), self.matrix @ coefficients + self.particular)
        return function

    def solve(
        self, a: BilinearForm, f: LinearForm, *, conjugate: bool = False, assemble: bool = False
    ) -> GridFunction:
        """Reduce the forms, solve with SciPy's sparse LU, and extend. See `reduce`.

        >>> import qtrefftz as qt
        >>> from ngsolve import L2, BilinearForm, LinearForm, dx, meshes, x
        >>> space = L2(meshes.Make1DMesh(3), order=4)
        >>> u, v = space.TnT()
        >>> embedding = Embedding(qt.basis(qt.Operator.parse("u_xx"), 4, mesh=space.mesh), space)
        >>> projection = embedding.solve(BilinearForm(u * v * dx), LinearForm(x * v * dx))
        >>> round(projection(space.mesh(0.4)), 12)
        0.4
        """
        full, load = self._read(a, f, assemble)
        matrix, tests = self._project(full, conjugate)
        factors = matrices.factorize(matrix)
        function = self.extend(factors.solve(tests @ (load - full @ self.particular)))
        # Tᵀ A T squares the basis's condition number, so refine once with the full residual.
        values = function.vec.FV().NumPy()
        values += self.matrix @ factors.solve(tests @ (load - full @ values))
        return function

    def _project(self, full: csr_array, conjugate: bool) -> tuple[csr_array, sparray]:
        """The reduced matrix, and Tᵀ or Tᴴ."""
        tests = self.matrix.T.conj(copy=False) if conjugate else self.matrix.T
        by_cell = full if self._gather is None else self._gather @ full @ self._gather.T
        matrix = matrices.congruence(by_cell, self._blocks, conjugate)
        if self._passed is not None:
            count = matrix.shape[0]
            right = (tests @ (full @ self._passed)).tocsr()
            below = (self._passed.T @ full @ self.matrix)[:, :count]
            matrix = block_array([[matrix, right[:count]], [below, right[count:]]]).tocsr()
        return matrix, tests

    def _unchanged_space(self) -> FESpace:
        if self.space.ndof != len(self.particular):
            raise ValueError("the space has changed; build a new basis and a new embedding")
        return self.space

    def _read(self, a: BilinearForm, f: LinearForm, assemble: bool) -> tuple[csr_array, Array]:
        if not (isinstance(a, BilinearForm) and isinstance(f, LinearForm)):
            raise TypeError(
                "expected a BilinearForm and a LinearForm, as in (a, f) rather than "
                f"(a.mat, f.vec), not {type(a).__name__} and {type(f).__name__}"
            )
        require_undeformed(self._unchanged_space().mesh)
        if a.condense:
            raise ValueError("the bilinear form must not use static condensation")
        if all(are_interchangeable(form.space, self.space) for form in (a, f)):
            for form in (a, f) if assemble else ():
                form.Assemble()
            full, load, size = matrices.matrix_of(a), matrices.vector_of(f), self.space.ndof
            if full.shape == (size, size) and len(load) == size:
                return full, load
        raise ValueError("the forms belong to another space than the embedding")
