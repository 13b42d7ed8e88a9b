"""Choosing, for each member of a batch, the cheapest way to its kernel that is accurate."""

from dataclasses import dataclass

import numpy as np

from graded.arrays import Array, Indices, Reals
from graded.batch.orthogonal import orthogonal_solutions
from graded.batch.pattern import Pattern, Pivot
from graded.batch.program import unroll
from graded.batch.solutions import Solutions
from graded.errors import NoSolutionError
from graded.fields.floating import Doubles

SAFE_AMPLIFICATION = 1e5
"""Rounding errors may grow this much, which leaves doubles a margin below 1e-9."""

_ROUNDINGS = 16
_LARGEST_PROGRAM = 1e8
_QR_ENTRIES = 2**17


@dataclass(frozen=True)
class Batch:
    """Members with `values` (terms, members) and `rhs` (rows, members), for the places `at`."""

    pattern: Pattern
    values: Array
    rhs: Array | None
    solutions: Solutions
    at: Indices

    def solve(self, choice: Indices, *, compiled: bool, insist: bool) -> Indices:
        """Substitute with the chosen pivots and, unless told to insist, replace what is unsafe.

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
        unsafe = np.flatnonzero(~(amplification <= SAFE_AMPLIFICATION))
        if len(unsafe):
            choice = choice.copy()
            amplification[np.isnan(amplification)] = np.inf
        if len(unsafe) and not insist:
            # Without a pivot to show that it is onto, only a good condition number does.
            to_beat = np.where(choice >= 0, amplification, SAFE_AMPLIFICATION)
            left = choice < 0 if doubles else amplification > SAFE_AMPLIFICATION
            step = max(1, _QR_ENTRIES // width**2)
            for start in range(0, len(unsafe), step) if doubles and 0 < height <= width else ():
                members, condition = self._orthogonal(unsafe[start : start + step], to_beat)
                amplification[members], choice[members], left[members] = condition, -1, False
            for member in np.flatnonzero(left).tolist():
                amplification[member], choice[member] = self._sweep(member, None), -1
                self.solutions.orthogonal[self.at[member]] = doubles
        self.solutions.error[self.at] = _ROUNDINGS * field.precision * amplification
        return choice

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
                self._sweep(member, pivot)
            else:
                growth[position] = np.inf
        return growth

    def _orthogonal(self, members: Indices, to_beat: Reals) -> tuple[Indices, Reals]:
        rhs = None if self.rhs is None else self.rhs[:, members]
        values = self.values.take(members, axis=1)
        kernels, particular, condition = orthogonal_solutions(self.pattern, values, rhs)
        if not (better := condition < to_beat[members]).all():
            members, kernels, condition = members[better], kernels[better], condition[better]
            particular = None if particular is None else particular[better]
        self.solutions.store(self.at[members], kernels, particular)
        self.solutions.orthogonal[self.at[members]] = True
        return members, condition

    def _sweep(self, member: int, pivot: Pivot | None) -> float:
        """Solve one member by the general sweep, and return how close a call its rank was."""
        operator = self.pattern.operator(self.values[:, member], self.solutions.field, pivot)
        swept = operator._sweep(with_kernel=True)
        kernel = operator.field._workspace._export(operator._gather(swept))
        particular = None
        try:
            if self.rhs is not None:
                particular = operator.solve(self.rhs[:, member])[None]
        except NoSolutionError:
            self.solutions.solvable[self.at[member]] = False
        self.solutions.store(self.at[member : member + 1], kernel[None], particular)
        return max(1.0, 1 / swept.smallest_pivot) if operator.field.precision else 1.0
