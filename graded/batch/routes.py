"""Choosing, for each member of a batch, the cheapest way to its kernel that is accurate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from graded.arrays import Array, Indices, Reals, largest
from graded.batch.echelon import echelons
from graded.batch.orthogonal import CLEAR_RANK, orthogonal_solutions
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
# A new pattern takes as long to unroll as this many members take to interpret.
_FEWEST_COMPILED = 2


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
    sizes: Reals | None = None,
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
        sizes: Shape (terms + rows, members): the size of the terms that made each value, and then
            each entry of `rhs`. A rank is judged against these, by default the magnitudes.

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
    field, pivots = solutions.field, pivots.copy()
    batch = _Batch(pattern, values, rhs, solutions, at, compiled, row_sizes)
    amplification = batch.substitute(pivots)
    if not fixed and (amplification > SAFE_AMPLIFICATION).any():
        without_pivot = pivots < 0
        if row_sizes is None and field.precision:
            # Row operations respect the grades, and with them any scaling.
            batch.replace_unsafe(pivots, amplification, ~without_pivot)
        else:
            batch.replace_unsafe(pivots, amplification)
        batch.reduce(np.flatnonzero(without_pivot & np.isinf(amplification)), amplification, sizes)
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

    def substitute(self, pivots: Indices) -> Reals:
        """Returns how much that may amplify rounding errors, which is inf without a pivot."""
        pattern, (height, width) = self.pattern, self.pattern.shape
        small = len(pattern.places.rows) * (width - height) <= _LARGEST_PROGRAM
        use_program = self.compiled and isinstance(self.solutions.field, Doubles) and small
        amplification = np.full(len(pivots), np.inf)
        for number, pivot in enumerate(pattern.pivots):
            if len(members := np.flatnonzero(pivots == number)):
                route = self.run_program if use_program else self.interpret
                amplification[members] = route(pivot, members)
        amplification[np.isnan(amplification)] = np.inf
        return amplification

    def replace_unsafe(self, pivots: Indices, amplification: Reals, among: Any = True) -> None:
        """Do without a pivot where that is more accurate, and update both arguments to match."""
        field, (height, width) = self.solutions.field, self.pattern.shape
        unsafe = among & (amplification > SAFE_AMPLIFICATION)
        if not isinstance(field, Doubles):
            for member in np.flatnonzero(unsafe).tolist():
                amplification[member], pivots[member] = self.sweep(member, None), -1
        elif 0 < height <= width:
            # Without a pivot to show that it is onto, only a good condition number does.
            trusted = SAFE_AMPLIFICATION if self.row_sizes is None else CLEAR_RANK
            rhs = field.zeros((height, 0, len(pivots))) if self.rhs is None else self.rhs[:, None]
            for done, kernel, particular, condition in orthogonal_solutions(
                *(self.pattern, self.values, rhs, np.flatnonzero(unsafe)),
                np.where(pivots >= 0, amplification, trusted),
                row_sizes=self.row_sizes,
                compiled=self.compiled,
            ):
                at = self.at[done]
                self.solutions.store(at, kernel, None if self.rhs is None else particular[..., 0])
                self.solutions.orthogonal[at] = True
                amplification[done], pivots[done] = condition, -1

    def reduce(self, members: Indices, amplification: Reals, sizes: Reals | None) -> None:
        """Make the diagonal of these members onto, which gives them a pivot, and start over."""
        if not len(members):
            return
        field, pattern = self.solutions.field, self.pattern
        if self.row_sizes is not None:
            sizes = np.zeros((len(self.values) + pattern.shape[0], len(self.at)))
            sizes[pattern.terms] = self.row_sizes[pattern.rows]
            if self.rhs is not None:
                relative = np.abs(self.rhs) / (self.row_sizes + np.finfo(float).tiny)
                sizes[len(self.values) :] = largest(relative, axis=0) * self.row_sizes
        for found in echelons(pattern, self.values, self.rhs, sizes, members, field):
            at, rhs_found = self.at[found.members], None if self.rhs is None else found.rhs
            compiled = self.compiled and len(at) >= _FEWEST_COMPILED
            batch = _Batch(
                found.pattern, found.values, rhs_found, self.solutions, at, compiled, None
            )
            growth = batch.substitute(pivots := np.zeros(len(at), np.intp))
            batch.replace_unsafe(pivots, growth)
            amplification[found.members] = growth * found.amplification
            self.solutions.solvable[at] = found.solvable
            if self.row_sizes is not None:
                # The rank was not clear, and such rows cannot tell a weak equation from noise.
                amplification[found.members] = 1 / field.precision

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
                self.sweep(member, pivot)
            else:
                growth[position] = np.inf
        return growth

    def sweep(self, member: int, pivot: Pivot | None) -> float:
        """Solve one member in any field, and return how close a call its rank was."""
        pattern, solutions, particular = self.pattern, self.solutions, None
        system = pattern.system(pattern.member(self.values[:, member], solutions.field), pivot)
        result = system.sweep(with_kernel=True)
        try:
            if self.rhs is not None:
                particular = system.solve(self.rhs[:, member])[None]
        except NoSolutionError:
            solutions.solvable[self.at[member]] = False
        kernel = system.work._export(system.gather(result))
        solutions.store(self.at[member : member + 1], kernel[None], particular)
        return max(1, 1 / result.smallest_pivot)
