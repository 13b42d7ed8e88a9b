"""Which degrees of freedom and shape functions an NGSolve space has on each cell."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from qtrefftz.arrays import Indices, Reals, by_label
from qtrefftz.errors import CellError, optional
from qtrefftz.meshes.libraries import GENERIC_POINT, ngsolve_cell, ngsolve_values
from qtrefftz.meshes.mesh import Mesh, as_mesh

ngsolve = optional("ngsolve", "ngsolve")
NgException = optional("netgen.meshing", "ngsolve").NgException


class Factor(NamedTuple):
    """A space in a product, the number of its first degree of freedom, and its parent."""

    start: int
    space: Any
    parent: Any


class Alike(NamedTuple):
    """Cells with the same shape functions, and their degrees of freedom (cells, shapes)."""

    cells: Indices
    dofs: Indices


def factors(space: Any, start: int = 0, parent: Any = None) -> Iterator[Factor]:
    try:
        components = space.components
    except NgException:  # The class does not tell: `FESpace([...])` is a product too.
        yield Factor(start, space, parent)
        return
    for component in components:
        yield from factors(component, start, space)
        start += component.ndof


def factors_for(unknowns: Sequence[str], space: Any) -> list[Factor]:
    """The first scalar L2 factors, one for each unknown."""
    scalars = [f for f in factors(space) if isinstance(f.space, ngsolve.L2) and f.space.dim == 1]
    if not scalars:
        raise TypeError(f"expected L2 with dim=1, or a product with it, not {type(space).__name__}")
    taken, rest = scalars[: len(unknowns)], scalars[len(unknowns) :]
    if any(factor.parent is not None and _is_mapped(factor.parent) for factor in taken):
        raise ValueError("the space must not use a Piola or covariant transformation")
    vector = taken[-1].parent
    is_split = rest and rest[0].parent is vector and vector.type  # Plain products have none.
    if len(taken) < len(unknowns) or is_split:
        raise ValueError(
            f"the space needs one component for each of {' '.join(unknowns)}, "
            f"but has {len(scalars)} in L2"
        )
    return taken


def _is_mapped(space: Any) -> bool:
    return any(map(space.flags.ToDict().get, ("piola", "piola2", "covariant")))


def alike_cells(space: Any, mesh: Mesh) -> list[Alike]:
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
    guess = [Alike(cells, starts[cells, None] + np.arange(len(shapes))) for shapes, cells in groups]
    if heights.sum() == space.ndof and _holds(space, guess):
        return guess
    return [
        Alike(cells, np.array([space.GetDofNrs(ngsolve_cell(cell)) for cell in cells]))
        for _, cells in _merge(space, np.arange(len(mesh))[:, None])
    ]


def shape_values(space: Any, cell: int, points: Iterable[Any] = (GENERIC_POINT,)) -> Reals:
    """Of shape (points, shape functions). The values at a generic point tell the functions."""
    element = space.GetFE(ngsolve_cell(cell))
    return np.array([element.CalcShape(*point).NumPy().copy() for point in points])


def _merge(space: Any, candidates: Iterable[Indices]) -> list[tuple[Reals, Indices]]:
    """Join the groups whose first cells have the same shape functions."""
    groups = defaultdict(list)
    for cells in candidates:
        if min(space.GetDofNrs(ngsolve_cell(cells[0])), default=-1) < 0:
            raise CellError("the space is not defined on the whole mesh", cells[:1])
        groups[shape_values(space, cells[0]).tobytes()].append(cells)
    return [(np.frombuffer(key), np.sort(np.concatenate(some))) for key, some in groups.items()]


def _holds(space: Any, guess: list[Alike]) -> bool:
    """Whether a random function has the values that the guess predicts."""
    function, weights = ngsolve.GridFunction(space), np.random.default_rng(0).random(space.ndof)
    function.vec.FV().NumPy()[:] = weights
    groups, reference = [cells for cells, _ in guess], np.array([GENERIC_POINT])
    actual = ngsolve_values(function, space.mesh, np.concatenate(groups), reference).ravel()
    predicted = [weights[dofs] @ shape_values(space, cells[0])[0] for cells, dofs in guess]
    return np.allclose(actual, np.concatenate(predicted))


def are_interchangeable(first: Any, second: Any) -> bool:
    """Whether a vector means the same function in both spaces."""
    if first == second:
        return True
    return _describe(first) == _describe(second)


def _describe(space: Any) -> list[Any]:
    mesh = as_mesh(space.mesh)
    found: list[Any] = [mesh.vertices.tobytes(), mesh._corners.tobytes()]
    for start, factor, parent in factors(space):
        found += [start, factor.type, factor.ndof, parent is not None and _is_mapped(parent)]
        found.append([factor.GetDofNrs(ngsolve_cell(cell)) for cell in range(len(mesh))])
        found.append(factor.flags.ToDict().get("tp"))  # It selects other shape functions.
    return found
