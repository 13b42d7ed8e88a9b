"""Solves in inexact fields that are backward stable, and refuse only what is inconsistent.

Elimination amplifies rounding errors, and an equation that depends on earlier ones then seems
unmet although a nearby solution meets it. Damped least squares finds that solution. It is a sweep
too: the least-norm solution of T x + δ y = b, whose diagonal is always onto.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from graded.arrays import Array, Indices, Mask, Reals, largest
from graded.blocks import Dense, Product
from graded.errors import NoSolutionError
from graded.fields.base import Field, join_columns
from graded.rounding.growth import Guarded
from graded.rounding.policy import CANCELLATION_ROUNDINGS, Policy
from graded.stage import Stage, row_sizes
from graded.theorems import Equations, Vector

Solver = Callable[[Array], Array]

# A correction that does not divide the error by this much has reached the noise.
_PROGRESS = 2
# Each correction at least halves the error, and nearly always gains several digits.
_MOST_CORRECTIONS = 8
# A solution that grows more than this to lose the last of its residual is fitting noise.
_POLISH_GROWTH = 100


class _LeastNorm(Guarded):
    def advance(self, stage: Stage, defect: Array) -> Array:
        return self.solve_jointly(stage, self.set_aside_finished(defect))


@dataclass(frozen=True, eq=False)
class Refinement:
    """The equations as one matrix. Its vectors hold the grades one after another."""

    field: Field
    equations: Sequence[Equations]
    empty_size: float = 0.0
    """The size of an equation without terms. By default it is that of the largest equation."""

    def solve(self, b: Array, solver: Solver, suspect: Mask, tolerance: float) -> Array:
        """A solution with a backward error up to the tolerance, where some rows are redundant.

        The `solver` ignores those rows, and `suspect` marks the columns that may not meet them.
        """
        x, error = self.correct(b, solver(b), solver)
        overflows = ~np.isfinite(self.field.magnitude(x)).all(axis=0)
        damped = partial(self._least_squares, damping=tolerance)
        if (unsure := suspect | ~(error <= tolerance)).any():
            fit, error = self._fit(b[:, unsure], tolerance)
            failed = ~(error <= tolerance)
            # An overflow that least squares does not cure is real, and stays to be reported.
            if (inconsistent := failed & (suspect | ~overflows)[unsure]).any():
                self._refuse(b[:, unsure][:, inconsistent], tolerance)
            x[:, np.flatnonzero(unsure)[~failed]] = fit[:, ~failed]
        x, _ = self.correct(b, x, damped)
        # Singular values below the tolerance add nothing to the rank, but they can still
        # lower the residual.
        return self.correct(b, x, partial(self._least_squares, damping=0), bounded=True)[0]

    def _refuse(self, b: Array, tolerance: float) -> None:
        def fails(k: int) -> bool:
            head = Refinement(self.field, self.equations[: k + 1], largest(self.row_sizes))
            return bool((head._fit(b[: self._ends[k + 1, 0]], tolerance)[1] > tolerance).any())

        first = bisect_left(range(len(self.equations) - 1), True, key=fails)
        raise NoSolutionError(self.equations[first].label)

    def is_settled(self, b: Vector, x: Vector) -> bool:
        """Whether a bound on the backward error, cheaper than `correct`, leaves nothing to do."""
        magnitude = self.field.magnitude
        with np.errstate(all="ignore"):
            allowed = self._attainable * largest(magnitude(np.concatenate(x)), axis=0)
            residuals = [side - image for side, image in zip(b, self._images(x), strict=True)]
            errors = magnitude(np.concatenate(residuals)) / self.row_sizes[:, None]
            return bool((errors <= allowed).all())

    def _fit(self, b: Array, damping: float) -> tuple[Array, Reals]:
        zero = self.field.zeros((self._ends[-1, 1], b.shape[1]))
        return self.correct(b, zero, partial(self._least_squares, damping=damping))

    def correct(
        self, b: Array, x: Array, solver: Solver, bounded: bool = False
    ) -> tuple[Array, Reals]:
        """Iterative refinement. Returns x, and the backward error of each of its columns.

        If `bounded`, the residual itself must fall: x may not lower its error by growing.
        """
        magnitude, sizes = self.field.magnitude, self.row_sizes[:, None]

        def measure(x: Array) -> tuple[Array, Reals, Reals]:
            residual = b - np.concatenate(list(self._images(self.split(x, 1))))
            norm = largest(magnitude(x), axis=0)
            terms = np.maximum(sizes * norm + magnitude(b), np.finfo(float).tiny)
            return residual, largest(magnitude(residual) / terms, axis=0), norm

        with np.errstate(all="ignore"):
            residual, error, norm = measure(x)
            active = error > self._attainable
            for _ in range(_MOST_CORRECTIONS):
                if not active.any():
                    break
                trial = x.copy()
                trial[:, active] += solver(residual[:, active])
                residual, new_error, new_norm = measure(trial)
                if bounded:
                    active &= _PROGRESS * new_error * new_norm < error * norm
                    active &= new_norm < _POLISH_GROWTH * norm
                else:
                    active &= _PROGRESS * new_error < error
                x[:, active] = trial[:, active]
                error, norm = np.where(active, (new_error, new_norm), (error, norm))
                active &= error > self._attainable
        return x, error

    def _least_squares(self, b: Array, damping: float) -> Array:
        """The x that minimises |b - T x|² + damping² |x|², with the rows of T scaled to size 1."""
        field, widened, without_y = self.field, [], []
        weights = max(damping, CANCELLATION_ROUNDINGS * field.precision) * self.row_sizes
        for equations, weight in zip(self.equations, self.split(weights, 0), strict=True):
            height, width = equations.T_star.shape
            on_y = field.identity(height) * field.convert(weight)
            wide = join_columns(field, equations.T_star.dense(), on_y)
            selection = field.identity(width + height)[:width]
            without_y.append(Dense(field, selection.shape, selection))
            blocks = {
                j: Product(field, (height, without_y[j].shape[1]), block, without_y[j])
                for j, block in equations.R.items()
            }
            widened.append(replace(equations, T_star=Dense(field, wide.shape, wide), R=blocks))
        parts = _LeastNorm(field, widened, Policy(field.precision, 0)).run(self.split(b, 0))  # type: ignore[arg-type]
        return np.concatenate([cut @ part for cut, part in zip(without_y, parts, strict=True)])

    def _images(self, x: Vector) -> Iterator[Array]:
        for equations, part in zip(self.equations, x, strict=True):
            remainder = (block @ x[j] for j, block in equations.R.items())
            yield sum(remainder, equations.T_star @ part)

    def split(self, columns: Array, axis: int) -> list[Array]:
        """By the grades of the rows (axis 0) or of the columns (axis 1) of the matrix."""
        return [columns[a:b] for a, b in pairwise(self._ends[:, axis].tolist())]

    @cached_property
    def _ends(self) -> Indices:
        return np.cumsum([(0, 0), *(one.T_star.shape for one in self.equations)], axis=0)

    @cached_property
    def row_sizes(self) -> Reals:
        sizes = np.concatenate([np.zeros(0), *map(row_sizes, self.equations)])
        return np.where(sizes > 0, sizes, self.empty_size or largest(sizes) or 1)

    @cached_property
    def _attainable(self) -> float:
        """The backward error of a stable solver, which grows like the root of the size."""
        return self.field.precision * max(CANCELLATION_ROUNDINGS, self._ends[-1].sum() ** 0.5) / 2
