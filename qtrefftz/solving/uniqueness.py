"""Whether the problem determines its solution, and how far rounding can move it."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qtrefftz.arrays import Array
from qtrefftz.errors import CellError, warn_inaccurate
from qtrefftz.skfem import Solution
from qtrefftz.solving.conditions import BoundaryValues
from qtrefftz.solving.sites import NOISE, Side, Sites

# The change by rounding, relative to the solution, that is warned of, and that leaves nothing.
_NOTABLE, _TOTAL = 1e-6, 0.1


def require_anchors(
    cells: Sites, sides: list[Side], given: BoundaryValues, reaction: Array
) -> None:
    """On each connected part, constants must solve neither the problem nor its adjoint.

    `reaction` is what the equation makes of a constant, at the points of the cells.
    """
    (outer, first, second), count = sides, cells.owners[-1] + 1
    passes = (first.conductance * second.conductance > 0) | (first.flow != 0) | (second.flow != 0)
    links = [side.sites.owners[passes.any(axis=1)] for side in (first, second)]
    graph = sparse.coo_matrix((np.ones(len(links[0])), links), (count, count))
    parts = connected_components(graph, directed=False)[1]
    held = given.is_fixed | (given.loss != 0)
    leak = np.abs(given.loss - outer.flux[0]) > NOISE * np.abs(outer.flux[0])
    lower = np.abs(cells.table[0, :-1]).sum(axis=0)
    anchors = [(reaction, held), (lower, given.is_fixed | leak)]
    for inside, outside in anchors:
        anchored = np.r_[cells.owners[inside.any(axis=1)], outer.sites.owners[outside.any(axis=1)]]
        if (loose := ~np.isin(parts, parts[anchored])).any():
            raise CellError(
                "the problem has no unique solution, since only fluxes are given; fix the value on "
                "a part of the boundary, or add a Robin term",
                np.flatnonzero(loose),
            )


def require_stable(solution: Solution, change: Solution, cells: Sites) -> None:
    """`change` is what rounding in the matrix does to the solution."""
    rows, points = np.arange(len(cells.owners)), cells.points[..., -1].T[:, None]
    size, moved = (np.abs(u._values(rows, points)).max() for u in (solution, change))
    reason = (
        f"rounding changes the solution by about {moved / (size or 1):.0e} of its size: the "
        "problem is at a resonance, a part of it is barely tied to the rest, or the functions of "
        "the space are nearly dependent"
    )
    if not moved <= _TOTAL * size:
        raise ValueError(f"the problem has no unique solution in floating point, as {reason}")
    if moved > _NOTABLE * size:
        warn_inaccurate(CellError(reason))
