"""The linear relations between the equations of an operator, which determine its range."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from graded.arrays import Array, equilibrating, largest
from graded.elimination.division import divide
from graded.elimination.system import TriangularSystem
from graded.entries import Entries
from graded.fields.base import Field, join_columns
from graded.operators.arithmetic import entries

# The sweep's memory grows with the square of the number of right-hand sides.
_COLUMNS_AT_ONCE = 64


@dataclass(frozen=True)
class Relations:
    """`columns` span the cokernel of the equations once each is multiplied by its `scale`."""

    field: Field
    scale: Array
    columns: Array

    def cokernel(self) -> Array:
        return self.scale[:, None] * self.columns

    def range(self) -> Array:
        basis = self.field._factor(self.columns.T, 0).kernel
        return self.field.reciprocal(self.scale)[:, None] * basis if self.field.precision else basis


def find_relations(
    system: TriangularSystem, dual_of: Callable[[Entries], TriangularSystem]
) -> Relations:
    """They are the kernel of the dual, and as many as the operator's own sweep found."""
    work, own, count = system.work, entries(system), sum(system.redundant.values())
    scale = _row_scale(own)
    if not count:
        return Relations(work, scale, work.zeros((len(scale), 0)))
    dual = dual_of(own._replace(values=scale[own.rows] * own.values))
    columns = dual.gather(dual.kernel_sweep())
    if columns.shape[1] != count:
        # Rounding made the dual judge the rank otherwise.
        columns = _rows_of_remainder(system, work.reciprocal(scale))
    return Relations(work, scale, columns)


def _rows_of_remainder(system: TriangularSystem, sizes: Array) -> Array:
    """The remainder vanishes on the range, so each of its coordinates is a relation."""
    work, height, pieces = system.work, len(sizes), []
    for first in range(0, height, _COLUMNS_AT_ONCE):
        rows = np.arange(first, min(first + _COLUMNS_AT_ONCE, height))
        units = work.zeros((height, len(rows)))
        units[rows, rows - first] = sizes[rows]
        _, remainders, support = divide(system, units)
        pieces.append(remainders[support] * work.reciprocal(sizes[support])[:, None])
    return join_columns(work, *pieces).T


def _row_scale(of: Entries) -> Array:
    """Powers of two that bring each row to size 1. An empty row counts as the largest."""
    work, sizes = of.field._workspace, np.zeros(of.shape[0])
    if not work.precision:
        return work.convert(np.ones(len(sizes), int))
    np.maximum.at(sizes, of.rows, work.magnitude(of.values))
    return work.convert(equilibrating(np.where(sizes > 0, sizes, largest(sizes))))
