"""Choosing, for each member of a batch, the cheapest way to its kernel that is accurate."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from graded.arrays import Array, Indices, Mask, Reals, largest
from graded.batch.orthogonal import orthogonal_solutions
from graded.batch.pattern import SAFE_AMPLIFICATION, Pattern, Pivot
from graded.batch.program import unroll
from graded.batch.reduction import reductions, tilt
from graded.batch.solutions import Solutions
from graded.elimination.inexact import InexactSystem
from graded.elimination.system import System
from graded.errors import NoSolutionError
from graded.fields.floating import Doubles
from graded.rounding.policy import Policy, read_policy

# The roundings that can add up along a sweep through the grades.
_ROUNDINGS = 16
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
    tolerance: float | None = None,
    grades: int | None = None,
) -> Indices:
    """Find the kernel of each member, and a solution, by the cheapest route that is accurate.

    It does not check its arguments.

    Args:
        pattern: What the members share.
        values: Shape (terms, members), finite and in the field of `solutions`.
        rhs: Shape (rows, members), or None.
        solutions: Where the results go. Threads may share it, at different places.
        at: The place of each member in `solutions`.
        pivots: The number of the pivot to try for each member, or -1; see `Pattern.choose`.
        fixed: Keep to these pivots, however inaccurate that is.
        compiled: Use Numba for doubles. Loading it does not pay for a few members.
        sizes: Shape (terms + rows, members): the size of the terms that made each value, and then
            each entry of `rhs`. A rank is judged against these, by default the magnitudes.
        row_sizes: Shape (rows, members): the same in short, with one size for a whole row.
        tolerance: That of `BlockTriangular`.
        grades: Keep only the parts of the solutions in so many first grades, and find a basis of
            those. `solutions` then has their width, and no pivot is used.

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
    policy = read_policy(field, tolerance)
    batch = _Batch(pattern, values, rhs, solutions, at, compiled, policy, sizes, row_sizes)
    if grades is not None:
        pivots[:] = -1
    amplification = batch.substitute(pivots)
    without_pivot = pivots < 0
    if grades is not None:
        batch.truncate(grades, amplification)
    elif not field.precision:
        batch.leave_pivots(without_pivot, pivots, amplification)
    elif not fixed and (amplification > SAFE_AMPLIFICATION).any():
        unsafe = ~without_pivot & (amplification > SAFE_AMPLIFICATION)
        batch.leave_pivots(unsafe, pivots, amplification)
        if len(pattern.domain.labels) == 1 and isinstance(field, Doubles):
            # With one grade, a good condition number shows that the diagonal is onto.
            limits = np.full(len(pivots), policy.safe_condition)
            for done, condition in batch.factor(np.flatnonzero(without_pivot), limits):
                amplification[done], without_pivot[done] = condition / _ROUNDINGS, False
        batch.reduce(np.flatnonzero(without_pivot), amplification)
    solutions.error[at] = _ROUNDINGS * field.precision * amplification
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
    policy: Policy
    sizes: Reals | None = None
    row_sizes: Reals | None = None

    @property
    def sides(self) -> Array:
        """The right-hand sides, of shape (rows, 0 or 1, members)."""
        if self.rhs is None:
            return self.solutions.field.zeros((self.pattern.shape[0], 0, len(self.at)))
        return self.rhs[:, None]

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

    def leave_pivots(self, among: Mask, pivots: Indices, amplification: Reals) -> None:
        """Do without a pivot where that is more accurate, and update the last two arguments."""
        unsafe = np.flatnonzero(among)
        if isinstance(self.solutions.field, Doubles):
            for done, condition in self.factor(unsafe, amplification):
                amplification[done], pivots[done] = condition, -1
        else:
            for member in unsafe.tolist():
                amplification[member], pivots[member] = self.sweep(member, None), -1

    def factor(self, members: Indices, limits: Reals) -> Iterator[tuple[Indices, Reals]]:
        """Use QR where the condition number is below the limit, and yield those members with it."""
        arguments = self.pattern, self.values, self.sides, members, limits
        found = orthogonal_solutions(*arguments, row_sizes=self.row_sizes, compiled=self.compiled)
        for done, kernel, particular, condition in found:
            at = self.at[done]
            self.solutions.store(at, kernel, None if self.rhs is None else particular[..., 0])
            self.solutions.orthogonal[at] = True
            yield done, condition

    def reduce(self, members: Indices, amplification: Reals, grades: int | None = None) -> None:
        """Make the diagonal of these members onto, which gives them a pivot, and start over."""
        if not len(members):
            return
        field = self.solutions.field
        arguments = self.pattern, self.values, self.sides, self._stated_sizes(), members
        for found in reductions(*arguments, field, self.policy, grades):
            at, rhs = self.at[found.members], None if self.rhs is None else found.rhs[:, 0]
            compiled = self.compiled and len(at) >= _FEWEST_COMPILED
            batch = _Batch(
                found.pattern, found.values, rhs, self.solutions, at, compiled, self.policy
            )
            growth = batch.substitute(pivots := np.zeros(len(at), np.intp))
            batch.leave_pivots(growth * found.amplification > SAFE_AMPLIFICATION, pivots, growth)
            total, kernel = growth * found.amplification, self.solutions.kernel
            measured = np.flatnonzero((total > SAFE_AMPLIFICATION) & self.solutions.orthogonal[at])
            if len(measured) and kernel is not None:
                total[measured] = growth[measured] + tilt(found, measured, kernel[at[measured]])
            amplification[found.members] = np.where(found.doubtful, 1 / field.precision, total)
            self.solutions.solvable[at] = found.solvable

    def truncate(self, grades: int, amplification: Reals) -> None:
        """Eliminate the later grades, which leaves the equations that they put on the first."""
        field, pattern = self.solutions.field, self.pattern
        if field.precision:
            return self.reduce(np.arange(len(self.at)), amplification, grades)
        is_kept = pattern.domain._places[0] < grades
        for member, at in enumerate(self.at[:, None]):
            system, particular = self._system(member, None), None
            free, kernel, _ = system.kernel_echelon(True)
            # A vector of this basis is 0 below the grade of its free coordinate.
            kernel = kernel.take(np.flatnonzero(is_kept), np.flatnonzero(is_kept[free]))
            if (solution := self._solution(system, member)) is not None:
                particular = solution[:, is_kept]
            self.solutions.store(at, system.work._export(kernel.dense())[None], particular)
        amplification[:] = 1
        return None

    def _system(self, member: int, pivot: Pivot | None) -> System:
        field = self.solutions.field
        blocks = self.pattern.blocks(self.values[:, member], field)
        return self.pattern._system(blocks, field, self.policy, pivot)

    def _solution(self, system: System, member: int) -> Array | None:
        """Of shape (1, width), if there is a right-hand side and it can be met."""
        try:
            if self.rhs is not None:
                b = system.work.convert(self.rhs[:, member, None])
                return system.work._export(system.solve(b, self.policy.tolerance)).T
        except NoSolutionError:
            self.solutions.solvable[self.at[member]] = False
        return None

    def _stated_sizes(self) -> Reals | None:
        if self.row_sizes is None:
            return self.sizes
        sizes = np.zeros((len(self.values) + self.pattern.shape[0], len(self.at)))
        sizes[self.pattern.terms] = self.row_sizes[self.pattern.rows]
        if self.rhs is not None:
            magnitudes = self.solutions.field.magnitude(self.rhs)
            relative = magnitudes / (self.row_sizes + np.finfo(float).tiny)
            sizes[len(self.values) :] = largest(relative, axis=0) * self.row_sizes
        return sizes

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
        """Solve one member in any field, and return how much its errors may have grown."""
        solutions, field = self.solutions, self.solutions.field
        system = self._system(member, pivot)
        particular = self._solution(system, member)
        if isinstance(system, InexactSystem):
            kernel, smallest = system.kernel_and_pivot()
        else:
            kernel, smallest = system.kernel(), 1
        solutions.store(self.at[member : member + 1], system.work._export(kernel)[None], particular)
        return 1 / field.precision if system.is_doubtful else max(1, 1 / smallest)
