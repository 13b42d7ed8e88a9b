"""Which derivative substitution solves for, and the graded operator that it splits."""

from dataclasses import replace

import numpy as np

from graded import BlockTriangular, Field
from qtrefftz.arrays import Array, Indices
from qtrefftz.constraints.problem import CellGroup, Problem
from qtrefftz.series.cells import Cells


def pivot_orders(group: CellGroup) -> Array:
    """The derivative of each pivot, and last a row of -1 for none."""
    layout = group.layout
    orders = [layout.orders(pivot.terms[0]) for pivot in layout.pattern.pivots]
    return np.array([*orders, (-1,) * len(layout.grading.weights)], np.int8)


def choose_pivots(problem: Problem, group: CellGroup, cells: Cells) -> Indices:
    pattern, field, fixed = group.layout.pattern, problem.scalars.field, problem.pivot
    if fixed is None:
        return pattern.choose(group.values, field)
    valid = [tuple(orders) for orders in pivot_orders(group)[:-1].tolist()]
    if fixed not in valid:
        reason = (
            f"the pivot {fixed} is not a vertex of the principal part; "
            f"choose from {', '.join(map(str, valid)) or 'none, and leave it out'}"
        )
        raise cells.take(group.members).error(reason, True)
    choice = pattern.choose(group.values, field, only=valid.index(fixed))
    if (choice < 0).any():
        raise cells.take(group.members).error(f"the pivot {fixed} vanishes", choice < 0)
    return choice


def split_operator(group: CellGroup, field: Field, pivot: int) -> BlockTriangular:
    """D_p on the one cell of a group, split at the pivot with this number unless that is -1."""
    pattern = group.layout.pattern
    blocks, splittings = pattern.blocks(group.values[:, 0], field), pattern.splittings(pivot)
    return BlockTriangular(blocks, pattern.domain, pattern.codomain, field, splittings=splittings)


def operator_at(problem: Problem, cells: Cells) -> BlockTriangular:
    if cells.total is not None:
        raise ValueError("a graded operator belongs to one centre, not to a batch")
    (group,) = replace(problem, sources=None).groups(cells)
    (pivot,), field = choose_pivots(problem, group, cells), problem.scalars.field
    if not (problem.pivot or group.layout.pattern.is_safe(group.values[:, 0], field, pivot)):
        pivot = -1
    return split_operator(group, field, pivot)
