"""Choosing, for each member of a batch, the cheapest way to its kernel that is accurate."""

from dataclasses import dataclass

import numpy as np

from graded.arrays import Array, Indices, Reals
from graded.batch.general import Attempt, attempt, best_attempt
from graded.batch.orthogonal import CLEAR_RANK, independent_rows, orthogonal_solutions
from graded.batch.pattern import SAFE_AMPLIFICATION, Pattern, Pivot
from graded.batch.program import unroll
from graded.batch.solutions import Solutions
from graded.errors import NoSolutionError
from graded.fields.floating import Doubles

# Roundings that add up in one result, at worst and typically.
_CAUTIOUS_ROUNDINGS, _TYPICAL_ROUNDINGS = 16, 1
# The tables for more products than this would take gigabytes.
_LARGEST_PROGRAM = 1e8
# A sweep that may grow more than this could overflow.
_LARGEST_GROWTH = 1e300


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
    row_sizes: Reals | None = None,
) -> Indices:
    """Find the kernel of each member, and a solution, by the cheapest route that is accurate.

    Args:
        pattern: What the members share.
        values: Shape (terms, members), finite and in the field of `solutions`.
        rhs: Shape (rows, members), or None.
        solutions: Where the results go. Threads may share it, at different places.
        at: The place of each member in `solutions`.
        pivots: The number of the pivot to try for each member, or -1; see `Pattern.choose`.
        fixed: Keep to these pivots, however inaccurate that is.
        compiled: Use Numba for doubles. Loading it does not pay for a few members.
        row_sizes: Shape (rows, members): the size of the terms that made each row, whose entries
            may have cancelled. With it, the error estimate is sharp rather than cautious, and an
            orthogonal factorisation is kept whenever its rank is clear.

    Returns:
        The pivots that were used in the end, with -1 for none.

    >>> from graded import GradedSpace, as_field
    >>> rows, columns, terms, weights = np.array([[0, 0], [0, 1], [0, 1], [1, 1]])
    >>> line = Pattern(GradedSpace([2]), GradedSpace([1]), rows, columns, terms, weights, [(0,)])
    >>> found, values = Solutions(as_field(float), 2, 2, False), np.array([[1.0, 1e-9], [2.0, 1.0]])
    >>> solve(line, values, None, found, np.arange(2), np.zeros(2, int), compiled=False).tolist()
    [0, -1]
    >>> found.kernel[0].tolist(), found.orthogonal.tolist()
    ([[-2.0], [1.0]], [False, True])
    """
    field, (height, width) = solutions.field, pattern.shape
    batch = _Batch(pattern, values, rhs, solutions, at, compiled, row_sizes)
    small = len(pattern.places.rows) * (width - height) <= _LARGEST_PROGRAM
    use_program = compiled and isinstance(field, Doubles) and small
    substitute = batch.run_program if use_program else batch.interpret
    amplification = np.full(len(pivots), np.inf)
    for number, pivot in enumerate(pattern.pivots):
        if len(members := np.flatnonzero(pivots == number)):
            amplification[members] = substitute(pivot, members)
    amplification[np.isnan(amplification)] = np.inf
    if not fixed and (amplification > SAFE_AMPLIFICATION).any():
        batch.replace_unsafe(pivots := pivots.copy(), amplification)
    roundings = _CAUTIOUS_ROUNDINGS if row_sizes is None else _TYPICAL_ROUNDINGS
    solutions.error[at] = roundings * field.precision * amplification
    return pivots


@dataclass(frozen=True)
class _Batch:
    """The arguments of `solve`, and the routes."""

    pattern: Pattern
    values: Array
    rhs: Array | None
    solutions: Solutions
    at: Indices
    compiled: bool
    row_sizes: Reals | None

    def replace_unsafe(self, choice: Indices, amplification: Reals) -> None:
        """Take the slower routes, and update both arguments to match."""
        field, (height, width) = self.solutions.field, self.pattern.shape
        doubles, unsafe = isinstance(field, Doubles), amplification > SAFE_AMPLIFICATION
        # Without a pivot to show that it is onto, only a good condition number does.
        trusted = SAFE_AMPLIFICATION if self.row_sizes is None else CLEAR_RANK
        to_beat = np.where(choice >= 0, amplification, trusted)
        left = choice < 0 if doubles else unsafe
        rhs = field.zeros((height, 0, len(choice))) if self.rhs is None else self.rhs[:, None]

        def factor(members: Indices, rows: tuple[int, ...] | None = None) -> None:
            for done, kernel, particular, condition in orthogonal_solutions(
                *(self.pattern, self.values, rhs, members, to_beat),
                independent=rows,
                row_sizes=self.row_sizes,
                compiled=self.compiled,
            ):
                at = self.at[done]
                self.solutions.store(at, kernel, None if self.rhs is None else particular[..., 0])
                self.solutions.orthogonal[at] = True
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
            if doubles and self.row_sizes is not None and rank == height:
                # The general route knows nothing of cancellation, and took noise for an equation.
                amplification[member] = 1 / field.precision
            is_model = not turn and amplification[member] <= SAFE_AMPLIFICATION
            if doubles and is_model and left.any() and 0 < rank < height:
                # Most likely, the same equations are redundant in the other members.
                factor(np.flatnonzero(left), independent_rows(found.system.to_matrix(), rank))

    def run_program(self, pivot: Pivot, members: Indices) -> Reals:
        from graded.batch.compiled import substitute

        at = self.at if len(members) == len(self.at) else self.at[members]
        kernel = self.solutions.reserve(at, len(pivot.free))
        if kernel is None:
            return np.ones(len(members))
        program = unroll(self.pattern, pivot, len(self.values), self.rhs is not None)
        inputs = self.values if self.rhs is None else np.concatenate([self.values, self.rhs])
        return substitute(program, inputs, members, kernel, self.solutions.particular, at)

    def interpret(self, pivot: Pivot, members: Indices) -> Reals:
        field, growth = self.solutions.field, np.ones(len(members))
        for position, member in enumerate(members):
            if field.precision:
                growth[position] = self.pattern.growth(self.values[:, member], field, pivot)
            if growth[position] < _LARGEST_GROWTH:
                entries = self.pattern.member(self.values[:, member], field)
                self._store(member, attempt(self.pattern.system(entries, pivot)))
            else:
                growth[position] = np.inf
        return growth

    def _store(self, member: int, found: Attempt) -> None:
        particular = None
        try:
            if self.rhs is not None:
                particular = found.solve(self.rhs[:, member])[None]
        except NoSolutionError:
            self.solutions.solvable[self.at[member]] = False
        self.solutions.store(self.at[member : member + 1], found.kernel[None], particular)
