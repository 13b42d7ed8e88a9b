"""Handing the constraints of some cells to `graded`, with a pivot and in units that suit them."""

from dataclasses import replace

import numpy as np

from graded import BlockTriangular, Field, GradedSpace, batch
from qtrefftz import limits
from qtrefftz.arrays import Array, Indices
from qtrefftz.constraints import units
from qtrefftz.constraints.grading import MonomialTable
from qtrefftz.constraints.problem import CellGroup, Problem
from qtrefftz.series.cells import Cells
from qtrefftz.series.monomials import read_orders


def solve(
    problem: Problem,
    group: CellGroup,
    cells: Cells,
    solutions: batch.Solutions,
    first: int,
    fixed: tuple[int, ...] | None = None,
) -> Indices:
    """Store the results of these cells from the place `first` on, and return the pivots used."""
    field, at = problem.field, first + group.members
    pivots = _choose_pivots(group, cells, field, fixed)
    if field.precision and (pivots < 0).any():
        group = replace(group, term_sizes=problem.term_sizes(group, cells.take(group.members)))

    def run(part: CellGroup, some: Indices | slice) -> None:
        used[some] = part.solve(solutions, at[some], pivots[some], bool(fixed), bool(cells.total))

    used = pivots.copy()
    if not (field.precision and len(problem.grading.degrees) > 1):
        run(group, slice(None))
        return used
    sizes = units.block_sizes(group, field)
    unbalanced = units.is_unbalanced(sizes)
    balanced = np.flatnonzero(~unbalanced)
    if len(balanced):
        run(group.take(balanced), balanced)
    # A cell that came out inaccurate in the user's units gets a second try in better ones.
    again = balanced[solutions.error[at[balanced]] > limits.ACCURACY]
    if len(again) and solutions.kernel is not None:
        unbalanced[again] = True
        solutions.kernel[at[again]] = solutions.particular[at[again]] = field.convert([0])
    if unbalanced.any():
        some = np.flatnonzero(unbalanced)
        # Powers of two change no rounding.
        factors = np.exp2(np.log2(units.balancing_units(sizes[..., some])).round())
        run(units.in_units(group.take(some), factors, field), some)
        units.restore(solutions, at[some], factors, group, used[some])
    return used


def read_pivot(pivot: object, problem: Problem) -> tuple[int, ...] | None:
    if pivot is not None and len(problem.equations) > 1:
        raise ValueError("a pivot can only be fixed for a single equation")
    return None if pivot is None else read_orders(pivot, problem.variables, "pivot")


def pivot_orders(group: CellGroup) -> Array:
    """The derivative of each pivot, and last a row of -1 for none."""
    layout = group.layout
    orders = [layout.orders(pivot.terms[0]) for pivot in layout.pattern.pivots]
    return np.array([*orders, (-1,) * len(layout.grading.weights)], np.int8)


def _choose_pivots(
    group: CellGroup, cells: Cells, field: Field, fixed: tuple[int, ...] | None
) -> Indices:
    if fixed is None:
        return group.layout.pattern.choose(group.values, field)
    valid = [tuple(orders) for orders in pivot_orders(group)[:-1].tolist()]
    if fixed not in valid:
        reason = (
            f"the pivot {fixed} is not a vertex of the principal part; "
            f"choose from {', '.join(map(str, valid)) or 'none, and leave it out'}"
        )
        raise cells.take(group.members).error(reason, True)
    choice = group.layout.pattern.choose(group.values, field, only=valid.index(fixed))
    if (choice < 0).any():
        raise cells.take(group.members).error(f"the pivot {fixed} vanishes", choice < 0)
    return choice


def split_operator(
    group: CellGroup, field: Field, pivot: int, keys: bool = False
) -> BlockTriangular:
    """D_p on the one cell of a group, split at the pivot with this number unless that is -1."""
    pattern = group.layout.pattern
    sizes = None if group.term_sizes is None else group.term_sizes[: len(group.values), 0]
    blocks, splittings = pattern.blocks(group.values[:, 0], field, sizes), pattern.splittings(pivot)
    domain, codomain, grading = pattern.domain, pattern.codomain, group.layout.grading
    if keys:
        is_system = max(len(grading.degrees), len(group.layout.truncations)) > 1
        domain, codomain = (
            _keyed(grading.monomials(degrees), is_system)
            for degrees in (grading.degrees, group.layout.truncations)
        )
        splittings = {k: one for k, one in splittings.items() if k in domain.labels}
    return BlockTriangular(blocks, domain, codomain, field, order="infer", splittings=splittings)


def _keyed(table: MonomialTable, is_system: bool) -> GradedSpace:
    exponents = map(tuple, table.exponents.tolist())
    keys = zip(table.components.tolist(), exponents, strict=True) if is_system else exponents
    grades = dict(zip(keys, table.grades.tolist(), strict=True))
    return GradedSpace.from_basis(grades, grades.__getitem__)


def operator_at(problem: Problem, cells: Cells, pivot: object, keys: bool) -> BlockTriangular:
    """D_p at one centre, split at the user's pivot, or else at the best one if that is safe."""
    field, fixed = problem.field, read_pivot(pivot, problem)
    if cells.total is not None:
        raise ValueError("a graded operator belongs to one centre, not to a batch")
    problem = replace(problem, sources=None)
    (group,) = problem.groups(cells)
    (number,) = _choose_pivots(group, cells, field, fixed)
    if field.precision and number < 0:
        group = replace(group, term_sizes=problem.term_sizes(group, cells))
    is_used = fixed or group.layout.pattern.is_safe(group.values[:, 0], field, number)
    return split_operator(group, field, number if is_used else -1, keys)
