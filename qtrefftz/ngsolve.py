"""A basis as a subspace of NGSolve's L2 space."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.errors import CellError, optional, warn_inaccurate
from qtrefftz.meshes.mesh import CHUNK_VALUES
from qtrefftz.meshes.sources import require_undeformed
from qtrefftz.results.functions import Functions
from qtrefftz.results.matching import columns_on
from qtrefftz.results.polynomials import Polynomials

ngsolve = optional("ngsolve", "ngsolve")

__all__ = ["Embedding"]

_GENERIC_POINT = (0.1372, 0.2719, 0.3251)
_MISFIT = 1e-7
"""NGSolve moves the points of a pyramid by 1e-8, to keep them off the apex."""
_SMALL_PIVOT = 1e-4
"""The share of its column down to which a diagonal pivot is kept. Refinement makes up for it."""


class Embedding:
    """Writes a basis in the shape functions of an `L2` space, so that its forms apply.

    Functions that are not polynomials, such as plane waves, are replaced by their projections
    onto the space, with an `AccuracyWarning` if its order is too low to hold them.

    Args:
        basis: Functions on the cells of the space's mesh.
        space: An `L2` space. A system needs a product of one for each unknown, or a `VectorL2`.

    Attributes:
        space: As given.
        matrix: A SciPy CSR array (space.ndof, n), with a column for each function of each cell.
        particular: The particular solution as a vector (space.ndof,); zero if there is none.

    >>> import qtrefftz as qt
    >>> from ngsolve import L2, meshes
    >>> mesh = meshes.MakeStructured2DMesh(nx=2, ny=2, quads=False)
    >>> basis = qt.basis(qt.Operator.parse("u_xx + u_yy"), 3, mesh=mesh)
    >>> Embedding(basis, L2(mesh, order=3)).matrix.shape
    (80, 56)
    """

    def __init__(self, basis: Functions, space: Any) -> None:
        if not isinstance(space, ngsolve.FESpace):
            raise TypeError(f"expected an NGSolve L2 space, not {space!r:.60}")
        functions, has_particular = columns_on(basis, space.mesh)
        table, owners = _expand(functions, space)
        width = table.shape[1] - has_particular
        self.space = space
        height = space.ndof // space.mesh.ne
        in_turn = np.array_equal(owners, np.arange(space.mesh.ne).repeat(height))
        self._block = (height if in_turn else 1), max(width, 1)
        self.particular = table[:, -1].copy() if has_particular else np.zeros_like(table[:, 0])
        columns = owners[:, None] * width + np.arange(width)
        self.matrix = sparse.csr_array(
            (table[:, :width].ravel(), columns.ravel(), np.arange(len(table) + 1) * width),
            shape=(len(table), space.mesh.ne * width),
        )

    def reduce(self, a: Any, f: Any) -> tuple[Any, Array]:
        """The SciPy matrix and the right-hand side on the subspace.

        A form that has not been assembled yet is assembled first.
        """
        if not (isinstance(a, ngsolve.BilinearForm) and isinstance(f, ngsolve.LinearForm)):
            raise TypeError(
                "expected a BilinearForm and a LinearForm, as in (a, f) rather than "
                f"(a.mat, f.vec), not {type(a).__name__} and {type(f).__name__}"
            )
        require_undeformed(self.space.mesh)
        if a.condense:
            raise ValueError("the bilinear form must not use static condensation")
        full, load, size = _matrix(a), _vector(f), self.space.ndof
        if full.shape != (size, size) or len(load) != size:
            raise ValueError("the forms belong to another space than the embedding")
        vector = self.matrix.T @ (load - full @ self.particular)
        # Products of dense blocks are several times faster than those of single entries.
        height, width = self._block
        blocks = self.matrix.tobsr((height, width))
        return (blocks.T @ full.tobsr((height, height)) @ blocks).tocsr(), vector

    def extend(self, coefficients: Array) -> Any:
        """The GridFunction with these coefficients in the basis, plus the particular solution."""
        function = ngsolve.GridFunction(self.space)
        np.copyto(function.vec.FV().NumPy(), self.matrix @ coefficients + self.particular)
        return function

    def solve(self, a: Any, f: Any) -> Any:
        """Reduce the forms, solve with SciPy's sparse LU, and extend."""
        return self.extend(_solve(*self.reduce(a, f)))


def _vector(form: Any) -> Array:
    # Only its zeros tell that a linear form was never assembled. Other entries may be the user's.
    if not form.vec.FV().NumPy().any():
        form.Assemble()
    return form.vec.FV().NumPy()


def _matrix(form: Any) -> Any:
    try:
        matrix = form.mat
    except TypeError:  # How NGSolve says that there is none yet.
        matrix = form.Assemble().mat
    flags = form.flags.ToDict()
    if flags.get("diagonal") and not flags.get("nonassemble"):
        return sparse.diags_array(matrix.AsVector().FV().NumPy().copy(), format="csr")
    if not hasattr(matrix, "CSR"):
        raise ValueError("the bilinear form has no sparse matrix; leave out flags like nonassemble")
    values, columns, starts = map(np.asarray, matrix.CSR())
    stored = sparse.csr_array((values, columns, starts.astype(np.intp)), shape=matrix.shape)
    is_lower_half = "Symmetric" in type(matrix).__name__
    return stored + sparse.tril(stored, -1).T if is_lower_half else stored


def _solve(matrix: Any, vector: Array) -> Array:
    # DG matrices have a symmetric pattern, which fills in far less with pivots on the diagonal.
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", _SMALL_PIVOT, options={"SymmetricMode": True})
    solution = factors.solve(vector)
    return solution + factors.solve(vector - matrix @ solution)


def _expand(functions: Functions, space: Any) -> tuple[Array, Indices]:
    """For each degree of freedom, its coefficient in each function, and its cell."""
    scalars, dtype = list(_scalar_spaces(space)), np.dtype(functions.field.backend)
    if len(scalars) != len(functions.unknowns):
        raise ValueError(
            f"the space needs one component for each of {' '.join(functions.unknowns)}, "
            f"but has {len(scalars)}"
        )
    if dtype.kind == "c" and not space.is_complex:
        raise TypeError("the basis is complex, so the space needs complex=True")
    table = np.zeros((space.ndof, functions._count), dtype)
    owners, misfit = np.zeros(space.ndof, np.intp), np.zeros(space.mesh.ne)
    for unknown, (start, scalar) in enumerate(scalars):
        for cells, dofs in _alike(scalar):
            owners[start + dofs] = cells[:, None]
            for some, coefficients, errors in _project(functions, unknown, scalar, cells):
                table[start + dofs[some]] = coefficients
                misfit[cells[some]] = np.maximum(misfit[cells[some]], errors)
    if (poor := misfit > _MISFIT).any():
        reason = (
            f"the space holds the functions only to {misfit.max():.0e}; raise its order: "
            "on curved cells, polynomials need their degree times the order of the mesh"
        )
        warn_inaccurate(CellError(reason, np.flatnonzero(poor)))
    return table, owners


def _scalar_spaces(space: Any, start: int = 0) -> Iterator[tuple[int, Any]]:
    """The scalar factors of a product space, each after its first degree of freedom."""
    flags = space.flags.ToDict()
    if any(map(flags.get, ("piola", "piola2", "covariant"))):
        raise ValueError("the space must not use a Piola or covariant transformation")
    if isinstance(space, ngsolve.ProductSpace):
        for number, component in enumerate(space.components):
            yield from _scalar_spaces(component, start + space.Range(number).start)
    elif isinstance(space, ngsolve.L2) and space.dim == 1:
        yield start, space
    else:
        raise TypeError(f"expected L2 with dim=1, or a product of such, not {type(space).__name__}")


def _alike(space: Any) -> Iterator[tuple[Indices, Indices]]:
    """Groups of cells with the same shape functions, and their degrees of freedom.

    Shape functions depend on how a cell's vertices are numbered. Their values at one point tell.
    """
    groups = defaultdict(list)
    for cell in range(space.mesh.ne):
        element = ngsolve.ElementId(ngsolve.VOL, cell)
        if not (dofs := space.GetDofNrs(element)) or min(dofs) < 0:
            raise CellError("the space is not defined on the whole mesh", [cell])
        values = space.GetFE(element).CalcShape(*_GENERIC_POINT)
        groups[values.NumPy().tobytes()].append((cell, *dofs))
    for rows in map(np.array, groups.values()):
        yield rows[:, 0], rows[:, 1:]


def _project(
    functions: Functions, unknown: int, space: Any, cells: Indices
) -> Iterator[tuple[slice, Array, Reals]]:
    """Chunks of cells that are alike, with the coefficients and the relative error of the fit."""
    mesh, element = space.mesh, ngsolve.ElementId(ngsolve.VOL, int(cells[0]))
    shapes = space.GetFE(element)
    if isinstance(functions, Polynomials):
        needed = functions.exponents[functions.components == unknown].sum(axis=1).max()
        if shapes.order < needed:
            raise ValueError(
                f"the space has the order {shapes.order}, but the basis needs {needed}"
            )
    # More points than shape functions, so that a misfit shows.
    rule = ngsolve.IntegrationRule(mesh[element].type, 2 * shapes.order + 2)
    roots = np.sqrt(np.abs(rule.weights))[:, None]
    weighted = roots * np.array([shapes.CalcShape(*point).NumPy().copy() for point in rule.points])
    norms = np.linalg.norm(weighted, axis=0)
    inverse = np.linalg.pinv(weighted / norms) / norms[:, None]
    template = mesh.MapToAllElements(ngsolve.IntegrationRule([(0, 0, 0)], [1]), ngsolve.VOL)[:1]
    template = template.repeat(len(roots))
    for axis, values in zip("xyz", np.transpose(rule.points), strict=False):
        template[axis] = values
    position = ngsolve.CF((ngsolve.x, ngsolve.y, ngsolve.z)[: mesh.dim])
    step = max(CHUNK_VALUES // (len(roots) * functions._count), 1)
    for first in range(0, len(cells), step):
        some = slice(first, first + step)
        places = np.tile(template, (len(cells[some]), 1))
        places["nr"] = cells[some, None]
        points = position(places.ravel()).reshape(*places.shape, mesh.dim)
        values = functions.select(cells[some]).evaluate(points)
        values = roots * (values[:, :, unknown] if values.ndim == 4 else values)
        coefficients = inverse @ values
        errors = np.linalg.norm(weighted @ coefficients - values, axis=1)
        sizes = np.linalg.norm(values, axis=1)
        yield some, coefficients, (errors / np.where(sizes > 0, sizes, 1)).max(axis=1)
