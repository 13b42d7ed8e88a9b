"""The polynomial quasi-Trefftz space: the kernel of the constraints on each cell."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from graded.batch import Solutions
from qtrefftz import limits
from qtrefftz.arrays import Array, Indices, Reals, is_double, largest
from qtrefftz.constraints.grading import Grading
from qtrefftz.constraints.narrowing import narrowed
from qtrefftz.constraints.problem import CellGroup, Problem
from qtrefftz.constraints.solving import pivot_orders, solve
from qtrefftz.constraints.units import separate_sizes
from qtrefftz.driver.orthonormal import Mixing
from qtrefftz.driver.plan import Run, Space
from qtrefftz.errors import warn_inaccurate
from qtrefftz.results.basis import Basis, python_values
from qtrefftz.results.functions import Functions
from qtrefftz.series.cells import Cells

INCOMPATIBLE = "the source is incompatible: no polynomial solves the equations"
# Smaller chunks make threads queue for the GIL; larger ones only take more memory.
_CHUNK_VALUES = 2**20


def at_once(work: Callable[[slice], None], size: int) -> None:
    """A `Run` for cells that are one chunk already."""
    work(slice(0, None))


@dataclass(frozen=True)
class PolynomialSpace(Space[Basis]):
    pivot: tuple[int, ...] | None = None
    """The derivative to solve for on every cell, if the user has fixed one."""
    prolonged: Grading | None = None
    """That of a higher degree, whose space is to be cut back to ours."""

    def build(self, cells: Cells, run: Run) -> Basis:
        problem, cells = narrowed(self.problem, cells, self.prolonged)
        width, with_source = len(problem.monomials), problem.sources is not None
        solutions = Solutions(problem.field, len(cells), width, with_source)
        shift = np.empty((len(cells), len(problem.equations)), np.int16)
        pivots = np.empty((len(cells), len(problem.variables)), np.int8)

        def work(chunk: slice) -> None:
            part = cells.take(chunk)
            for posed, group in self._groups(problem, part):
                used = solve(posed, group, part, solutions, chunk.start, self.pivot)
                at = chunk if len(group.members) == len(part) else chunk.start + group.members
                shift[at] = max(posed.grading.degrees) - np.array(group.layout.truncations)
                pivots[at] = pivot_orders(group).take(used, axis=0)

        def record(values: Array) -> object:
            return python_values(values[0]) if cells.total is None else values

        run(work, max(_CHUNK_VALUES // width, 256))
        self.judge(solutions, cells)
        assert solutions.kernel is not None
        is_scalar = len(problem.equations) == 1
        return Basis(
            **replace(self, problem=problem).frame(cells),
            coefficients=cells.as_given(solutions.kernel),
            particular=cells.as_given(solutions.particular) if with_source else None,
            shift=record(shift[:, 0] if is_scalar else shift),
            pivot=record(pivots) if is_scalar else None,
            orthogonal=record(solutions.orthogonal),
            error_estimate=record(solutions.error),
            _origin=(problem, cells),
        )

    def _groups(self, problem: Problem, cells: Cells) -> Iterator[tuple[Problem, CellGroup]]:
        """A pivot shows that the diagonal is onto, and then the higher degree hides no equation."""
        plain = np.arange(len(cells))
        if self.prolonged:
            higher = replace(problem, grading=self.prolonged)
            for group in higher.groups(cells):
                hiding = group.layout.pattern.choose(group.values, problem.field) < 0
                if hiding.any():
                    plain = np.setdiff1d(plain, group.members[hiding])
                    yield higher, replace(group.take(np.flatnonzero(hiding)), kept=problem.grading)
        if len(plain) == len(cells):
            yield from ((problem, group) for group in problem.groups(cells))
        elif len(plain):
            for group in problem.groups(cells.take(plain)):
                yield problem, replace(group, members=plain[group.members])

    def judge(self, solutions: Solutions, cells: Cells) -> None:
        """Raise or warn about whatever makes the result less than was promised."""
        field, error, nullity = solutions.field, solutions.error, solutions.nullity
        overflow = ~np.isfinite(error)
        if field.precision and solutions.particular.size:
            overflow |= ~np.isfinite(largest(field.magnitude(solutions.particular), axis=1))
        if overflow.any():
            raise cells.error("the coefficients overflow; try another scale or pivot", overflow)
        if nullity.min() < nullity.max():
            usual = np.bincount(nullity).argmax()
            others = ", ".join(map(str, np.unique(nullity[nullity != usual])))
            reason = f"the spaces differ in dimension: most have {usual}, but some have {others}"
            raise cells.error(f"{reason}; {self.if_dimensions_differ()}", nullity != usual)
        if not solutions.solvable.all():
            raise cells.error(INCOMPATIBLE, ~solutions.solvable)
        if error.max() > limits.ACCURACY:
            reason = f"the space may be off by an angle of {min(error.max(), 1):.0e}"
            reason = f"{reason}; {self.if_inaccurate()}"
            warn_inaccurate(cells.error(reason, error > limits.ACCURACY))

    def if_dimensions_differ(self) -> str:
        other = ', or, where cells meet a singular line, use constraints="projected"'
        return "build those separately" + other * is_double(self.problem.field)

    def if_inaccurate(self) -> str:
        return "leave the pivot open" if self.pivot else "try another scale, or more digits"

    def mixing(self, functions: Functions) -> Mixing:
        assert isinstance(functions, Basis)
        separate_sizes(functions.coefficients, functions.components)
        return _InPlace(functions)


class _InPlace(Mixing):
    """Combinations of polynomials are polynomials, and overwrite the ones they are made of."""

    margins = (0, 0)
    trouble = "a cell is too thin across the axes for this degree, or the scale does not fit it"

    def __init__(self, basis: Basis) -> None:
        self.basis, self.table = basis, basis.coefficients
        # Points are then given relative to the centres, which loses no digits far from 0.
        self.functions = replace(basis._with(self.table), center=np.zeros_like(basis.center))

    def values(self, part: Functions, offsets: Reals) -> Array:
        return part.evaluate(offsets)

    def store(self, at: Indices, weights: Array) -> None:
        self.table[at] = self.basis.field.matmul(self.table[at], weights)

    def result(self, defects: Reals) -> Basis:
        return replace(self.basis, error_estimate=np.maximum(self.basis.error_estimate, defects))
