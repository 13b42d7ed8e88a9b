"""Choosing, for each member of a batch, the cheapest way to its kernel that is accurate."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from graded.arrays import Array, Indices, Reals
from graded.batch.general import Attempt, attempt, best_attempt, independent_rows
from graded.batch.orthogonal import orthogonal_solutions
from graded.batch.pattern import SAFE_AMPLIFICATION, Pattern, Pivot
from graded.batch.program import unroll
from graded.batch.solutions import Solutions
from graded.errors import NoSolutionError
from graded.fields.floating import Doubles

_ROUNDINGS = 16
_LARGEST_PROGRAM = 1e8
_QR_ENTRIES = 2**17


def solve(
    pattern: Pattern,
    values: Array,
    rhs: Array | None,
    solutions: Solutions,
    at: Indices,
    pivots: Indices,
    *,
    fixed: bool = False,
    compiled: bool = True,
) -> Indices:
    """Solve for each column of `values`, into `solutions` at `at`. Returns the pivots used."""
    return Batch(pattern, values, rhs, solutions, at).solve(pivots, compiled=compiled, fixed=fixed)


@dataclass(frozen=True)
class Batch:
    """Members with `values` (terms, members) and `rhs` (rows, members), for the places `at`."""

    pattern: Pattern
    values: Array
    rhs: Array | None
    solutions: Solutions
    at: Indices

    def solve(self, choice: Indices, *, compiled: bool, fixed: bool) -> Indices:
        """Substitute with the chosen pivots and, unless they are fixed, replace what is unsafe.

        Returns the pivots that were used in the end, with -1 for none.
        """
        pattern, field = self.pattern, self.solutions.field
        doubles = isinstance(field, Doubles)
        height, width = pattern.shape
        small = len(pattern.places.rows) * (width - height) <= _LARGEST_PROGRAM
        substitute = self._compiled if compiled and doubles and small else self._interpreted
        amplification = np.full(len(choice), np.inf)
        for number, pivot in enumerate(pattern.pivots):
            if len(members := np.flatnonzero(choice == number)):
                amplification[members] = substitute(pivot, members)
        amplification[np.isnan(amplification)] = np.inf
        if not fixed and amplification.max() > SAFE_AMPLIFICATION:
            choice = choice.copy()
            self._replace_unsafe(choice, amplification)
        self.solutions.error[self.at] = _ROUNDINGS * field.precision * amplification
        return choice

    def _replace_unsafe(self, choice: Indices, amplification: Reals) -> None:
        """Take the slower routes, and update both arguments to match."""
        field, (height, width) = self.solutions.field, self.pattern.shape
        doubles, unsafe = isinstance(field, Doubles), amplification > SAFE_AMPLIFICATION
        # Without a pivot to show that it is onto, only a good condition number does.
        to_beat = np.where(choice >= 0, amplification, SAFE_AMPLIFICATION)
        left = choice < 0 if doubles else unsafe

        def factor(members: Indices, rows: Indices | None = None) -> None:
            for done, condition in self._orthogonal(members, to_beat, rows):
                amplification[done], choice[done], left[done] = condition, -1, False

        if doubles and 0 < height <= width:
            factor(np.flatnonzero(unsafe))
        for turn, member in enumerate(np.flatnonzero(left).tolist()):
            if not left[member]:
                continue
            found, amplification[member] = best_attempt(self.pattern, self.values[:, member], field)
            self._store(member, found)
            choice[member], left[member] = -1, False
            self.solutions.orthogonal[self.at[member]] = doubles
            rank = width - found.kernel.shape[1]
            is_model = not turn and amplification[member] <= SAFE_AMPLIFICATION
            if doubles and is_model and left.any() and 0 < rank < height:
                # Most likely, the same equations are redundant in the other members.
                factor(np.flatnonzero(left), independent_rows(found.operator.to_matrix(), rank))

    def _compiled(self, pivot: Pivot, members: Indices) -> Reals:
        from graded.batch.compiled import substitute

        at = self.at if len(members) == len(self.at) else self.at[members]
        kernel = self.solutions.reserve(at, len(pivot.free))
        if kernel is None:
            return np.ones(len(members))
        program = unroll(self.pattern, pivot, len(self.values), self.rhs is not None)
        inputs = self.values if self.rhs is None else np.concatenate([self.values, self.rhs])
        return substitute(program, inputs, members, kernel, self.solutions.particular, at)

    def _interpreted(self, pivot: Pivot, members: Indices) -> Reals:
        field, growth = self.solutions.field, np.ones(len(members))
        for position, member in enumerate(members):
            if field.precision:
                growth[position] = self.pattern.growth(self.values[:, member], field, pivot)
            if growth[position] < 1e300:
                entries = self.pattern.member(self.values[:, member], field)
                self._store(member, attempt(self.pattern.operator(entries, pivot)))
            else:
                growth[position] = np.inf
        return growth

    def _orthogonal(
        self, members: Indices, to_beat: Reals, rows: Indices | None
    ) -> Iterator[tuple[Indices, Reals]]:
        """Store the results that beat these amplifications, and yield whose they are."""
        step = max(1, _QR_ENTRIES // self.pattern.shape[1] ** 2)
        for some in np.split(members, range(step, len(members), step)):
            rhs = None if self.rhs is None else self.rhs[:, some]
            values = self.values.take(some, axis=1)
            kernels, particular, condition = orthogonal_solutions(self.pattern, values, rhs, rows)
            if not (better := condition < to_beat[some]).all():
                some, kernels, condition = some[better], kernels[better], condition[better]
                particular = None if particular is None else particular[better]
            self.solutions.store(self.at[some], kernels, particular)
            self.solutions.orthogonal[self.at[some]] = True
            yield some, condition

    def _store(self, member: int, found: Attempt) -> None:
        particular = None
        try:
            if self.rhs is not None:
                particular = found.solve(self.rhs[:, member])[None]
        except NoSolutionError:
            self.solutions.solvable[self.at[member]] = False
        self.solutions.store(self.at[member : member + 1], found.kernel[None], particular)
