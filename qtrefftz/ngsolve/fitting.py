"""The shape functions of an L2 space on each cell, and functions written in them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from netgen.meshing import NgException
from ngsolve import ET, L2, FESpace, GridFunction, IntegrationRule
from scipy.linalg import qr

from qtrefftz.arrays import Array, Indices, Reals, by_label
from qtrefftz.errors import CellError, warn_inaccurate
from qtrefftz.meshes.libraries import GENERIC_POINT, ngsolve_cell, ngsolve_points, ngsolve_values
from qtrefftz.meshes.mesh import CHUNK_VALUES, Mesh, as_mesh
from qtrefftz.results.functions import Functions
from qtrefftz.results.polynomials import Polynomials

_GENERIC = np.array([GENERIC_POINT])
_MISFIT = 1e-7
"""A larger misfit is warned of. NGSolve itself moves points by 1e-8, off a pyramid's apex."""


class _Fit(NamedTuple):
    """From values at reference points to coefficients, and from these back to values."""

    points: Reals
    inverse: Array
    shapes: Reals | None = None
    """None where the space is known to hold the functions."""


# These caches stay small, since few types of cells and orders are in use.
_NODES: dict[tuple[ET, int, int], Reals] = {}
_INTERPOLATIONS: dict[tuple[ET, bytes], _Fit] = {}


def expand(functions: Functions, space: FESpace, mesh: Mesh) -> tuple[Indices, Array]:
    """Each cell's degrees of freedom (cells, n), and their coefficients (cells, n, functions).

    On cells that have fewer than n, the rest are numbered -1.
    """
    dtype = np.dtype(functions.field.backend)
    scalars = _factors_for(functions.unknowns, space)
    if dtype.kind == "c" and not space.is_complex:
        raise TypeError("the basis is complex, so the space needs complex=True")
    groups = [_alike_cells(factor.space, mesh) for factor in scalars]
    offsets = np.cumsum([0, *(max(dofs.shape[1] for _, dofs in some) for some in groups)])
    numbers, misfit = np.full((len(mesh), offsets[-1]), -1), np.zeros(len(mesh))
    table = np.zeros((*numbers.shape, functions._count), dtype)
    for unknown, (start, scalar, _) in enumerate(scalars):
        for cells, dofs in groups[unknown]:
            rows = slice(offsets[unknown], offsets[unknown] + dofs.shape[1])
            numbers[cells, rows] = start + dofs
            fit = _fit_for(functions, unknown, scalar, cells[0], bool(mesh._curved[cells].any()))
            width = len(fit.points) * len(scalars) * max(functions._count, 1)
            step = max(CHUNK_VALUES // width, 1)
            for some in np.split(cells, range(step, len(cells), step)):
                points = ngsolve_points(space.mesh, some, fit.points)
                values = functions.select(some).evaluate(points)
                values = values[:, :, unknown] if len(scalars) > 1 else values
                table[some, rows] = coefficients = fit.inverse @ values
                if fit.shapes is not None:
                    errors = np.linalg.norm(fit.shapes @ coefficients - values, axis=1)
                    errors /= np.linalg.norm(values, axis=1) + np.finfo(float).tiny
                    misfit[some] = np.maximum(misfit[some], errors.max(axis=1, initial=0))
    if misfit.max() > _MISFIT:
        remedy = "they are not polynomials, so raise its order"
        if isinstance(functions, Polynomials):
            remedy = "on curved cells, it needs the order of the basis times that of the mesh"
        reason = f"the space holds the functions only to {misfit.max():.0e}; {remedy}"
        warn_inaccurate(CellError(reason, np.flatnonzero(misfit > _MISFIT)))
    return numbers, table


def _fit_for(functions: Functions, unknown: int, space: FESpace, cell: int, curved: bool) -> _Fit:
    kind, order = space.mesh[ngsolve_cell(cell)].type, space.GetFE(ngsolve_cell(cell)).order
    if isinstance(functions, Polynomials):
        needed = functions.exponents[functions.components == unknown].sum(axis=1).max()
        if order < needed:
            raise ValueError(f"the space has the order {order}, but the basis needs {needed}")
        if not curved:
            return _interpolation(space, cell, kind, order)
    # The rule has more points than there are shape functions, so that a misfit shows.
    points, roots = _rule(kind, 2 * order + 2)
    shapes = _shape_values(space, cell, points)
    norms = np.linalg.norm(roots * shapes, axis=0)
    return _Fit(points, np.linalg.pinv(roots * shapes / norms) / norms[:, None] * roots.T, shapes)


def _interpolation(space: FESpace, cell: int, kind: ET, order: int) -> _Fit:
    """At as many points as shape functions, picked from a Gauss rule by a pivoted QR."""
    signature = _shape_values(space, cell)
    key, span = (kind, signature.tobytes()), (kind, order, signature.size)
    if key not in _INTERPOLATIONS:
        if span not in _NODES:
            points = _rule(kind, 2 * order + 2)[0]
            orthonormal = np.linalg.qr(_shape_values(space, cell, points))[0]
            _NODES[span] = points[qr(orthonormal.T, mode="r", pivoting=True)[1][: signature.size]]
        inverse = np.linalg.inv(_shape_values(space, cell, _NODES[span]))
        _INTERPOLATIONS[key] = _Fit(_NODES[span], inverse)
    return _INTERPOLATIONS[key]


def _rule(kind: ET, order: int) -> tuple[Reals, Reals]:
    """Points (n, d) and the roots of their weights (n, 1)."""
    rule = IntegrationRule(kind, order)
    return np.array(rule.points), np.sqrt(np.abs(rule.weights))[:, None]


class Factor(NamedTuple):
    """A space in a product, the number of its first degree of freedom, and its parent."""

    start: int
    space: FESpace
    parent: FESpace | None


Alike = tuple[Indices, Indices]
"""Cells with the same shape functions, and their degrees of freedom (cells, shapes)."""


def _factors(space: FESpace, start: int = 0, parent: FESpace | None = None) -> Iterator[Factor]:
    try:
        components = space.components
    except NgException:  # It is no product. The class cannot tell, since `FESpace([...])` is one.
        yield Factor(start, space, parent)
        return
    for component in components:
        yield from _factors(component, start, space)
        start += component.ndof


def _factors_for(unknowns: Sequence[str], space: FESpace) -> list[Factor]:
    """The first scalar L2 factors, one for each unknown."""
    scalars = [f for f in _factors(space) if isinstance(f.space, L2) and f.space.dim == 1]
    if not scalars:
        raise TypeError(f"expected L2 with dim=1, or a product with it, not {type(space).__name__}")
    taken, rest = scalars[: len(unknowns)], scalars[len(unknowns) :]
    if any(factor.parent is not None and _is_mapped(factor.parent) for factor in taken):
        raise ValueError("the space must not use a Piola or covariant transformation")
    # A VectorL2 must be taken whole. Unlike a plain product, it has a `type`.
    vector = taken[-1].parent
    is_split = vector is not None and vector.type and rest and rest[0].parent is vector
    if len(taken) < len(unknowns) or is_split:
        raise ValueError(
            f"the space needs one component for each of {' '.join(unknowns)}, "
            f"but has {len(scalars)} in L2"
        )
    return taken


def _is_mapped(space: FESpace) -> bool:
    return any(map(space.flags.ToDict().get, ("piola", "piola2", "covariant")))


def _alike_cells(space: FESpace, mesh: Mesh) -> list[Alike]:
    """The cells of an L2 space, in groups.

    Asking NGSolve about each cell is slow. Usually the order of a cell's vertex numbers decides its
    shape functions, and the degrees of freedom go cell by cell; so guess that, and check.
    """
    candidates: list[Indices] = []
    for size, cells in mesh._by_size(np.arange(len(mesh))):
        ranking = np.argsort(mesh._corner_numbers(cells), axis=1) @ size ** np.arange(size)
        candidates += [cells[some] for some in by_label(ranking).values()]
    groups, heights = _merge(space, candidates), np.empty(len(mesh), np.intp)
    for shapes, cells in groups:
        heights[cells] = len(shapes)
    starts = np.cumsum(heights) - heights
    guess = [(cells, starts[cells, None] + np.arange(len(shapes))) for shapes, cells in groups]
    if heights.sum() == space.ndof and _holds(space, guess):
        return guess
    return [
        (cells, np.array([space.GetDofNrs(ngsolve_cell(cell)) for cell in cells]))
        for _, cells in _merge(space, np.arange(len(mesh))[:, None])
    ]


def _shape_values(space: FESpace, cell: int, points: Reals = _GENERIC) -> Reals:
    """Of shape (points, shape functions). Their values at the default point identify them."""
    element = space.GetFE(ngsolve_cell(cell))
    return np.array([element.CalcShape(*point).NumPy().copy() for point in points])


def _merge(space: FESpace, candidates: Iterable[Indices]) -> list[tuple[Reals, Indices]]:
    """Join the groups whose first cells have the same shape functions."""
    groups = defaultdict(list)
    for cells in candidates:
        if min(space.GetDofNrs(ngsolve_cell(cells[0])), default=-1) < 0:
            raise CellError("the space is not defined on the whole mesh", cells[:1])
        groups[_shape_values(space, cells[0]).tobytes()].append(cells)
    return [(np.frombuffer(key), np.sort(np.concatenate(some))) for key, some in groups.items()]


def _holds(space: FESpace, guess: list[Alike]) -> bool:
    """Whether a random function has the values that the guess predicts."""
    function, weights = GridFunction(space), np.random.default_rng(0).random(space.ndof)
    function.vec.FV().NumPy()[:] = weights
    ordered = np.concatenate([cells for cells, _ in guess])
    actual = ngsolve_values(function, space.mesh, ordered, _GENERIC).ravel()
    predicted = [weights[dofs] @ _shape_values(space, cells[0])[0] for cells, dofs in guess]
    return np.allclose(actual, np.concatenate(predicted))


def are_interchangeable(first: FESpace, second: FESpace) -> bool:
    """Whether a vector means the same function in both spaces."""
    return first == second or _describe(first) == _describe(second)


def _describe(space: FESpace) -> list[object]:
    mesh = as_mesh(space.mesh)
    found: list[object] = [mesh.vertices.tobytes(), mesh._corners.tobytes()]
    for start, factor, parent in _factors(space):
        found += [start, factor.type, factor.ndof, parent is not None and _is_mapped(parent)]
        found.append([factor.GetDofNrs(ngsolve_cell(cell)) for cell in range(len(mesh))])
        found.append(factor.flags.ToDict().get("tp"))  # This flag selects other shape functions.
    return found
