"""The elimination that finds ranks in an inexact field, for one operator or for a batch of them.

A combination of the equations of a grade that vanishes on its diagonal block is an equation of a
lower grade. So Gaussian elimination takes the grades from the last to the first. Each keeps the
rows that have a pivot in it, and hands the others down. Rows that end as zeros are redundant, and
the rest make an operator with the same kernel whose diagonal is onto.

To ask the policy whether an entry is zero, we need its size: how far it moves per unit of relative
error in the data and in the steps so far. Bounds on that grow far too quickly, so we measure it.
The same steps run on three copies of the matrix with random errors, and we see how far they drift.
A *member* is one operator of a batch. Each member has its own three copies.
"""

from typing import NamedTuple

import numpy as np

from graded.arrays import Array, Indices, Mask, Reals, largest
from graded.fields.base import Field
from graded.rounding.policy import Policy

# The matrix itself and three disturbed ones, which hardly ever all drift too little by chance.
_COPIES = 4
# Members follow the pivots of the first one while theirs are this large beside their rows.
_SHARED_PIVOT = 2.0**-7
# The first entry this near the largest is the pivot, so that rounding breaks no ties.
_TIE = 0.87


class Strip(NamedTuple):
    """Some equations, as entries at distinct places. The members are on the last axis.

    Columns are numbered grade after grade. Right-hand sides may come along as negative columns.
    """

    numbers: Indices
    """Which rows of the operator these are. `rows` are positions in this list."""
    rows: Indices
    columns: Indices
    values: Array
    sizes: Reals
    """The size of the terms that made each value."""


class Pivots(NamedTuple):
    """The equations that a grade keeps."""

    strip: Strip
    columns: Indices
    """That of the pivot in each row."""
    drift: Array
    """How far each entry moved in each disturbed copy, for errors of size 1 in the data."""


class Step(NamedTuple):
    """For the first member, the rows `targets` lost `factors` times the row `source`."""

    source: int
    targets: Indices
    factors: Array


class Elimination:
    """Call `admit` and then `take_pivots` for each grade, from the last to the first.

    Attributes:
        following: The members that the pivots of the first one suit. Others need their own run.
        solvable: The members whose right-hand sides vanished with the redundant rows.
        redundant: The numbers of the rows that ended as zeros.
        scales, steps: What was done: each row was multiplied by its scale, and then came the steps.
    """

    def __init__(self, field: Field, policy: Policy, members: int = 1) -> None:
        self.field, self.policy = field, policy
        self.following, self.solvable = np.ones((2, members), bool)
        self._has_dropped_unclear = np.zeros(members, bool)
        self.redundant: list[int] = []
        self.scales: dict[int, float] = {}
        self.steps: list[Step] = []
        # Only the rows that have no pivot yet are kept, with the columns that they use.
        self._rows, self._columns = np.zeros((2, 0), np.intp)
        self._entries = field.zeros((0, 0, _COPIES, members))
        self._present: Mask = np.zeros((0, 0), bool)
        self._random, self._unused_errors = np.random.default_rng(0), field.zeros((0, _COPIES, 1))
        self._zero, self._one, self._noise = field.convert([0, 1, policy.noise])

    @property
    def doubtful(self) -> Mask:
        """The members whose rank may be higher: an unclear number was dropped, and a row lost."""
        return self._has_dropped_unclear & bool(self.redundant)

    def reaches(self, start: int) -> bool:
        """Whether a row that was handed down uses a column from this one on."""
        return bool(len(self._columns)) and self._columns[-1] >= start

    def admit(self, strip: Strip) -> None:
        """Add the equations of the next grade."""
        field, (numbers, rows, columns, values, sizes) = self.field, strip
        row_sizes = np.zeros((len(numbers), values.shape[1]))
        np.maximum.at(row_sizes, rows, sizes * (columns >= 0)[:, None])
        scale = 1 / np.where(row_sizes > np.finfo(float).tiny, row_sizes, 1)
        self.scales.update(zip(numbers.tolist(), scale[:, 0].tolist(), strict=True))

        old, height = self._entries, len(self._rows)
        union = np.union1d(self._columns, columns)
        before = slice(height), union.searchsorted(self._columns)
        added = height + rows, union.searchsorted(columns)
        self._rows, self._columns = np.concatenate([self._rows, numbers]), union
        self._entries = field.zeros((len(self._rows), len(union), *old.shape[2:]))
        present = np.zeros(self._entries.shape[:2], bool)
        self._entries[before], present[before] = old, self._present
        errors = self._errors(len(values)) * field.convert(sizes * scale[rows])[:, None]
        self._entries[added] = (values * field.convert(scale[rows]))[:, None] + errors
        present[added] = sizes.any(axis=1)
        self._present = present

    def take_pivots(self, start: int, prefer_last: float | None = None) -> Pivots:
        """Remove the rows that have a pivot from the column `start` on, and return them.

        With `prefer_last`, a pivot is in the last column that has this share of the largest entry.
        """
        first = int(self._columns.searchsorted(start))
        rows, columns, left = self._eliminate(first, prefer_last)
        local, used = np.nonzero(self._present[rows])
        entries = self._entries[rows[local], used]
        sizes = self._measure(entries)[1]
        strip = Strip(self._rows[rows], local, self._columns[used], entries[:, 0], sizes)
        pivots = Pivots(strip, self._columns[columns], self._drift(entries))
        self._keep(left)
        # Rows that pile up would make the work on a banded operator quadratic.
        if len(self._rows) > 2 * len(self._columns):
            self._eliminate(int(self._columns.searchsorted(0)), None)
            self._keep(np.arange(len(self._rows)))
        return pivots

    def _eliminate(self, first: int, prefer_last: float | None) -> tuple[Indices, Indices, Indices]:
        """Complete pivoting from this column on: the pivots' rows and columns, and other rows."""
        left, pivots = np.arange(len(self._rows)), []
        while (candidates := self.field.magnitude(self._entries[left, first:, 0, 0])).any():
            if prefer_last:
                usable = (candidates >= prefer_last * candidates.max()).any(axis=0)
                candidates[:, : np.flatnonzero(usable)[-1]] = 0
                candidates[:, np.flatnonzero(usable)[-1] + 1 :] = 0
            best = int((candidates >= _TIE * candidates.max()).argmax())
            place, offset = divmod(best, candidates.shape[1])
            row, column = int(left[place]), first + offset
            magnitudes, sizes = self._measure(self._entries[row])
            nonzero = self.policy.judge(magnitudes[column], sizes[column])[0]
            if not nonzero[0]:
                self._drop_zeros(left, first)
                continue
            left = left[left != row]
            # Plain rounding errors in the row become exact zeros, before other rows take them.
            used = self._present[row].nonzero()[0]
            is_true = ~(magnitudes < self.policy.rounding * sizes) & (magnitudes != 0)
            self._keep_only((row, used), is_true[used])
            if len(nonzero) > 1:
                own = self.field.magnitude(self._entries[row, first:, 0])
                suits = nonzero & (own[offset] > _SHARED_PIVOT * own.max(axis=0))
                self.following[1:] &= suits[1:]
            self._clear_column(row, column, left[self._present[left, column]])
            pivots.append((row, column))
        if len(left):
            self.following[1:] &= ~self._drop_zeros(left, first)[1:]
            self._entries[left, first:], self._present[left, first:] = self._zero, False
        rows, columns = np.array(pivots, np.intp).reshape(-1, 2).T
        return rows, columns, left

    def _clear_column(self, row: int, column: int, targets: Indices) -> None:
        if not len(targets):
            return
        entries, used = self._entries, self._present[row].nonzero()[0]
        pivot = np.where(self.following, entries[row, column], self._one)
        # The copies also suffer the errors of these operations, magnified as those of the data are.
        factors = entries[targets, column] * self.field.reciprocal(pivot)
        factors = factors + factors * self._errors(len(targets))
        source, places = entries[row, used], (targets[:, None], used)
        entries[places] -= factors[:, None] * (source + source * self._errors(len(used)))
        self._present[places] = True
        entries[targets, column], self._present[targets, column] = self._zero, False
        self.steps.append(Step(self._rows[row], self._rows[targets], factors[:, 0, 0].copy()))

    def _errors(self, count: int) -> Array:
        """Random relative errors for the disturbed copies. All members get the same."""
        if len(self._unused_errors) < count:
            # Drawing them costs more than a small step, so the later steps draw ahead.
            drawn = self._random.uniform(-1, 1, (count + len(self.steps), _COPIES, 1))
            drawn[:, 0] = 0
            self._unused_errors = self.field.convert(drawn) * self._noise
        errors, self._unused_errors = self._unused_errors[:count], self._unused_errors[count:]
        return errors

    def _measure(self, entries: Array) -> tuple[Reals, Reals]:
        """The magnitudes and the sizes of entries whose last axes are the copies and members."""
        magnitudes = self.field.magnitude(entries[..., 0, :])
        drift = self.field.magnitude(self._drift(entries))
        return magnitudes, np.maximum(magnitudes, drift.max(axis=-2))

    def _drift(self, entries: Array) -> Array:
        return (entries[..., 1:, :] - entries[..., :1, :]) * (self._one / self._noise)

    def _drop_zeros(self, rows: Indices, first: int) -> Mask:
        """Judge these rows from this column on, and tell which members have an entry left."""
        local, columns = np.nonzero(self._present[rows, first:])
        places = rows[local], first + columns
        nonzero, unclear = self.policy.judge(*self._measure(self._entries[places]))
        self._has_dropped_unclear |= unclear.any(axis=0)
        self._keep_only(places, nonzero)
        return np.asarray(nonzero.any(axis=0))

    def _keep_only(self, places: tuple[Indices | int, Indices], kept: Mask) -> None:
        if not kept.all():
            self._entries[places] = np.where(kept[:, None], self._entries[places], self._zero)
            self._present[places] = kept.any(axis=1)

    def _keep(self, rows: Indices) -> None:
        """Go on with these rows. Those without an entry in the matrix are redundant."""
        sides = int(self._columns.searchsorted(0))
        alive = self._present[rows, sides:].any(axis=1)
        if not alive.all():
            self.redundant += self._rows[rows[~alive]].tolist()
            magnitudes, sizes = self._measure(self._entries[rows[~alive], :sides])
            excess = magnitudes - self.policy.tolerance * sizes
            self.solvable &= largest(excess, axis=(0, 1)) <= 0
        rows = rows[alive]
        used = np.flatnonzero(self._present[rows].any(axis=0))
        self._rows, self._columns = self._rows[rows], self._columns[used]
        self._entries, self._present = (
            a[rows[:, None], used] for a in (self._entries, self._present)
        )
