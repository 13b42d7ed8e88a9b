"""Echelon forms that never make a sparse matrix dense.

An exact field always takes the leftmost pivots, so the order of the columns decides the result.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from graded.arrays import Array, Indices
from graded.blocks import Block, Dense, Triplets
from graded.entries import Entries, summed
from graded.fields.base import Field
from graded.rounding.echelon import Elimination, Strip
from graded.rounding.inverses import ACCEPTABLE_PIVOT
from graded.rounding.junk import sizes_of_entries
from graded.rounding.policy import Policy
from graded.stage import Stage, stage_of
from graded.theorems import Equations

_Row: TypeAlias = dict[int, Any]

# With more entries than this in an average row and column, rows fill up and FLINT is faster.
_SHORT_ROW = 12
# A block with fewer entries than this, zeros included, is factored once and for all.
_SMALL_BLOCK = 20_000


class Echelon(NamedTuple):
    free: Indices
    """The columns without a pivot, in increasing order."""
    kernel: Entries
    """The basis that is the identity on those columns, or nothing if it was not asked for."""
    is_doubtful: bool = False


def is_sparse(matrix: Entries) -> bool:
    return len(matrix.rows) <= _SHORT_ROW * sum(matrix.shape) / 2


def echelon(
    matrix: Entries, with_kernel: bool, grades: Indices | None = None, policy: Policy | None = None
) -> Echelon:
    """An inexact field needs the policy, and the grades of the columns, which must not increase.

    It keeps to the order of the grades, but within one it passes over pivots that are small.
    """
    field, width, doubt = matrix.field, matrix.shape[1], False
    is_free = np.ones(width, bool)
    pieces: list[Triplets] = []
    scalars = field._scalars(matrix.values) if is_sparse(matrix) else None
    if scalars is not None:
        rows = _eliminate(matrix, scalars)
        is_free[list(rows)] = False
        pieces += [_back_substitute(field, rows)] if with_kernel else []
    for _, columns, part in matrix.components() if scalars is None else ():
        if field.precision:
            assert grades is not None and policy is not None
            pivots, kernel, is_doubtful = _inexact(part, grades[columns], policy, with_kernel)
            doubt |= is_doubtful
        else:
            factors = field._factor(part.dense())
            pivots, kernel = (
                np.flatnonzero(field.magnitude(factors.inverse).any(axis=1)),
                factors.kernel,
            )
        is_free[columns[pivots]] = False
        i, j = np.nonzero(field.magnitude(kernel[pivots]))
        pieces.append((columns[pivots[i]], np.delete(columns, pivots)[j], kernel[pivots[i], j]))
    free = np.flatnonzero(is_free)
    if not with_kernel:
        return Echelon(free, summed(field, (width, 0), []), doubt)
    pieces.append((free, free, field.convert(np.ones(len(free), int))))
    return Echelon(free, summed(field, (width, width), pieces).take(columns=free), doubt)


def _eliminate(matrix: Entries, scalars: list[Any]) -> dict[int, _Row]:
    """For each pivot column, the combination of the columns after it that it must equal."""
    rows: list[_Row] = [{} for _ in range(matrix.shape[0])]
    for i, j, value in zip(matrix.rows.tolist(), matrix.columns.tolist(), scalars, strict=True):
        rows[i][j] = value
    solved: dict[int, _Row] = {}
    # Rows that begin late go first. They are short, and so are the rows that they reduce.
    for row in sorted(filter(None, rows), key=min, reverse=True):
        while row:
            factor = row.pop(first := min(row))
            if first not in solved:
                scale = -(factor**-1)
                solved[first] = {j: scale * value for j, value in row.items()}
                break
            known = solved[first]
            # Pivots that just pass on to another one make long chains, as on the edges of a mesh.
            # Skipping them costs no entries, and spares all later rows the way.
            while known and (j := min(known)) in solved and len(solved[j]) <= 1:
                _add(known, known.pop(j), solved[j])
            _add(row, factor, known)
    return solved


def _add(row: _Row, factor: Any, other: _Row) -> None:
    for j, value in other.items():
        if j not in row:
            row[j] = factor * value
        elif total := row[j] + factor * value:
            row[j] = total
        else:
            del row[j]


def _back_substitute(field: Field, solved: dict[int, _Row]) -> Triplets:
    """Express each pivot column in the free ones alone."""
    for pivot in sorted(solved, reverse=True):
        row = solved[pivot]
        for j in row.keys() & solved.keys():
            _add(row, row.pop(j), solved[j])
    rows = np.repeat(
        np.array(list(solved), np.intp), np.array(list(map(len, solved.values())), np.intp)
    )
    columns = np.array([j for row in solved.values() for j in row], np.intp)
    return rows, columns, field._from_scalars([v for row in solved.values() for v in row.values()])


def _inexact(
    matrix: Entries, grades: Indices, policy: Policy, with_kernel: bool
) -> tuple[Indices, Array, bool]:
    """The pivot columns, the kernel, and whether the rank is in doubt."""
    field, width = matrix.field, matrix.shape[1]
    kept, elimination = [], Elimination(field, policy)
    with np.errstate(all="ignore"):
        for strip, start in _strips(matrix, grades, policy):
            elimination.admit(strip)
            kept.append(elimination.take_pivots(start, ACCEPTABLE_PIVOT))
        pivots = np.concatenate([np.zeros(0, np.intp), *(one.columns for one in kept)])
        free = np.delete(np.arange(width), pivots)[::-1][: width * with_kernel]
        kernel = field.zeros((width, len(free)))
        kernel[free] = field.identity(len(free))
        for strip, columns, _ in kept[::-1] if len(free) else ():
            used, local = np.unique(strip.columns, return_inverse=True)
            rows = Entries(field, (len(columns), len(used)), strip.rows, local, strip.values[:, 0])
            for row, pivot in zip(rows.dense()[::-1], columns[::-1], strict=True):
                known = field.matmul(row[None], kernel[used])[0]
                kernel[pivot] = -known * field.reciprocal(row[used == pivot])
    return width - 1 - pivots, kernel[::-1], bool(elimination.doubtful[0])


def _strips(matrix: Entries, grades: Indices, policy: Policy) -> Iterator[tuple[Strip, int]]:
    """A row enters with its first column. `Elimination` counts the columns from the other end."""
    (height, width), values = matrix.shape, matrix.values[:, None]
    sizes = sizes_of_entries(policy, matrix.rows, matrix.columns, matrix.field.magnitude(values))
    enters = np.full(height, grades.min(initial=0))
    np.maximum.at(enters, matrix.rows, grades[matrix.columns])
    for grade in np.unique(grades)[::-1].tolist():
        numbers, own = np.flatnonzero(enters == grade), enters[matrix.rows] == grade
        places = numbers.searchsorted(matrix.rows[own]), width - 1 - matrix.columns[own]
        yield Strip(numbers, *places, values[own], sizes[own]), int((grades < grade).sum())


def solve(matrix: Entries, b: Entries) -> Entries:
    """The exact solution that is 0 on the free columns, for independent rows."""
    (height, width), count = matrix.shape, b.shape[1]
    pieces = [matrix[2:], (b.rows, width + b.columns, -b.values)]
    free, kernel, _ = echelon(summed(matrix.field, (height, width + count), pieces), True)
    return kernel.take(np.arange(width), np.flatnonzero(free >= width))


@dataclass(frozen=True, eq=False)
class _Solver(Block):
    """An inverse that eliminates anew for each use, since its matrix would be dense."""

    matrix: Entries
    rows: Indices

    def __matmul__(self, columns: Array) -> Array:
        b = Entries.of(Dense(self.field, (len(self.rows), columns.shape[1]), columns[self.rows]))
        if not len(b.rows):
            return self.field.zeros((self.shape[0], columns.shape[1]))
        return solve(self.matrix, b).dense()


def invert_exactly(equations: Equations) -> Stage:
    """S solves for the leftmost independent columns."""
    block = equations.T_star
    field, (height, width) = block.field, block.shape
    if height * (height + width) < _SMALL_BLOCK or not is_sparse(matrix := Entries.of(block)):
        return stage_of(equations, field._factor(block.dense()))
    redundant, cokernel, _ = echelon(matrix.transposed(), True)
    rows = np.delete(np.arange(height), redundant)
    S, Y = _Solver(field, (width, height), matrix.take(rows), rows), echelon(matrix, True).kernel
    return Stage(equations.label, block, equations.R, S, Y.block(), cokernel.transposed().block())
