"""Handing a group of cells to `graded.batch`, in units that suit them."""

import numpy as np

from graded import batch
from qtrefftz import limits
from qtrefftz.arrays import Indices
from qtrefftz.constraints import units
from qtrefftz.constraints.pivots import choose_pivots
from qtrefftz.constraints.problem import CellGroup, Problem
from qtrefftz.series.cells import Cells


def solve(
    problem: Problem, group: CellGroup, cells: Cells, solutions: batch.Solutions, first: int
) -> Indices:
    """Store the results of these cells from the place `first` on, and return the pivots used."""
    field, at, pivots = solutions.field, first + group.members, choose_pivots(problem, group, cells)
    if field.precision and group.row_sizes is None and (pivots < 0).any():
        group = group._replace(term_sizes=problem.term_sizes(group, cells.take(group.members)))

    def run(part: CellGroup, some: Indices | slice) -> None:
        used[some] = batch.solve(
            *(part.layout.pattern, part.values, part.rhs, solutions, at[some], pivots[some]),
            fixed=bool(problem.pivot),
            compiled=bool(cells.total),
            row_sizes=part.row_sizes,
            sizes=part.term_sizes,
        )

    used = pivots.copy()
    if not (field.precision and len(problem.grading.degrees) > 1):
        run(group, slice(None))
        return used
    unbalanced = units.is_unbalanced(sizes := units.block_sizes(group, field))
    if len(some := np.flatnonzero(~unbalanced)):
        run(group.take(some), some)
    if len(again := some[solutions.error[at[some]] > limits.ACCURACY]):
        unbalanced[again] = True
        for array in (solutions.kernel, solutions.particular):
            array[at[again]] = field.convert([0])  # type: ignore[index]
    if len(some := np.flatnonzero(unbalanced)):
        # Powers of two change no rounding.
        factors = np.exp2(np.log2(units.balancing_units(sizes[..., some])).round())
        run(units.in_units(group.take(some), factors, sizes[..., some], field), some)
        units.restore(solutions, at[some], factors, group.layout, used[some])
    return used
