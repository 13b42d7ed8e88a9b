"""Solves in inexact fields that are backward stable, and refuse only what is inconsistent.

Substitution amplifies rounding errors, and an equation that depends on earlier ones then seems
unmet although a nearby solution meets it. Damped least squares finds that solution. It is a sweep
too: the least-norm solution of T x + δ y = b, whose diagonal is always onto.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from graded.arrays import Array, Indices, Reals, largest
from graded.blocks import Dense, Product, probe
from graded.elimination.forward import Stage, SweepResult, forward
from graded.elimination.splitting import CANCELLATION_ROUNDINGS, Diagonal
from graded.errors import NoSolutionError
from graded.fields.base import Field, join_columns

# A correction that does not divide the error by this much has reached the noise.
_PROGRESS = 2
# Each correction at least halves the error, and nearly always gains several digits.
_MOST_CORRECTIONS = 8
# A solution that grows more than this to lose the last of its residual is fitting noise.
_POLISH_GROWTH = 100
# Generic vectors beyond the number sought, so that their span misses none by chance.
_SPARE_PROBES = 3
# Generic vectors have parts of size 1 in every direction. This much must outlast the damping.
_SURVIVING = 1e-2


@dataclass(frozen=True, eq=False)
class Refinement:
    """The stages as one matrix. Its vectors hold the grades one after another."""

    field: Field
    stages: Sequence[Stage]
    tolerance: float

    def solve(self, rhs: Sequence[Array], tolerance: float, carry: bool) -> list[Array]:
        """The parts of a solution, if there is one with a backward error up to the tolerance."""
        first = forward(self.field, self.stages, rhs, self.tolerance, carry=carry, if_unmet="note")
        onto = not any(len(stage.diagonal.cokernel) for stage in self.stages)
        if onto and self._is_settled(rhs, first.parts):
            return first.parts
        b, x = np.concatenate(rhs), np.concatenate(first.parts)
        substitute = partial(self._substitute, carry=carry)
        if onto:
            return self._split(self._correct(b, x, substitute)[0], 1)
        lost: Any = ~np.isfinite(self.field.magnitude(x)).all(axis=0)
        doubtful: Any = np.any([lost, *first.unmet.values()], axis=0)
        damped = partial(self._least_squares, damping=tolerance)
        if doubtful.any():
            self._require_consistent(b, first.unmet, tolerance)
            fit, error = self._fit(b[:, doubtful], tolerance)
            # An overflow that least squares does not cure is real, and stays to be reported.
            cured = ~lost[doubtful] | (error <= tolerance)
            x[:, np.flatnonzero(doubtful)[cured]] = fit[:, cured]
        x, _ = self._correct(b, x, substitute)
        x, error = self._correct(b, x, damped)
        if (error[doubtful] > tolerance).any() and first.unmet:
            raise NoSolutionError(self.stages[max(first.unmet)].label)
        # Singular values below the tolerance add nothing to the rank, but they can still
        # lower the residual.
        x, _ = self._correct(b, x, partial(self._least_squares, damping=0), bounded=True)
        return self._split(x, 1)

    def polish(self, rhs: Sequence[Array], first: SweepResult, options: Any) -> list[Array]:
        """Correct a sweep with more sweeps like it, on the equations that it did not divide."""
        counted = np.ones(self._ends[-1, 0], bool)
        for position, mask in first.unmet.items():
            counted[slice(*self._ends[position : position + 2, 0])] = ~mask
        b, x = np.concatenate(rhs), np.concatenate(first.parts)
        return self._split(self._correct(b, x, partial(self._substitute, **options), counted)[0], 1)

    def beyond(self, kernel: Sequence[Array], most: int) -> list[Array]:
        """The parts of further vectors of the kernel, by inverse iteration from generic ones."""
        field, known = self.field, np.concatenate(kernel)
        x, coordinates = probe(field, len(known), most + _SPARE_PROBES), field._factor(known, 0)
        for _ in range(2):
            x = x - self._least_squares(self._apply(x), self.tolerance * _SURVIVING)
            x = x - field.matmul(known, field.matmul(coordinates.inverse, x))
        # Only as many rows as columns matter, and the factors of all would be square.
        gram = field.matmul(np.conj(x.T), x)
        x = field.matmul(x, np.conj(field._factor(gram, _SURVIVING**2).image[:most].T))
        return self._split(x * field.convert(1 / largest(field.magnitude(x), axis=0)), 1)

    def _require_consistent(self, b: Array, unmet: dict[int, Array], tolerance: float) -> None:
        def fails(position: int) -> bool:
            head = Refinement(self.field, self.stages[: position + 1], self.tolerance)
            columns = np.any([mask for k, mask in unmet.items() if k <= position], axis=0)
            rhs = b[: self._ends[position + 1, 0], columns]
            return bool((head._fit(rhs, tolerance)[1] > tolerance).any())

        # The first suspect is nearly always the culprit.
        suspects = list(unmet)
        found = (
            0 if not suspects or fails(suspects[0]) else bisect_left(suspects, True, 1, key=fails)
        )
        if found < len(suspects):
            raise NoSolutionError(self.stages[suspects[found]].label)

    def _is_settled(self, rhs: Sequence[Array], parts: Sequence[Array]) -> bool:
        """Whether a bound on the backward error, cheaper than `_correct`, leaves nothing to do."""
        magnitude, sizes = self.field.magnitude, self._split(self._row_sizes[:, None], 0)
        with np.errstate(all="ignore"):
            norm = np.max([largest(magnitude(part), axis=0) for part in parts], axis=0)
            return all(
                (largest(magnitude(b - image) / size, axis=0) <= self._attainable * norm).all()
                for b, image, size in zip(rhs, self._images(parts), sizes, strict=True)
            )

    def _fit(self, b: Array, damping: float) -> tuple[Array, Reals]:
        zero = self.field.zeros((self._ends[-1, 1], b.shape[1]))
        return self._correct(b, zero, partial(self._least_squares, damping=damping))

    def _correct(
        self,
        b: Array,
        x: Array,
        solver: Callable[[Array], Array],
        counted: Any = True,
        bounded: bool = False,
    ) -> tuple[Array, Reals]:
        """Iterative refinement. Returns x, and the backward error of each of its columns.

        If `bounded`, the residual itself must fall: x may not lower its error by growing.
        """
        magnitude, sizes = self.field.magnitude, self._row_sizes[:, None]

        def measure(x: Array) -> tuple[Array, Reals, Reals]:
            residual = b - self._apply(x)
            residual[~np.broadcast_to(counted, len(b))] = self.field.zeros((1,))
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

    def _substitute(self, b: Array, **options: Any) -> Array:
        options.setdefault("if_unmet", "note")
        result = forward(self.field, self.stages, self._split(b, 0), self.tolerance, **options)
        return np.concatenate(result.parts)

    def _least_squares(self, b: Array, damping: float) -> Array:
        """The x that minimises |b - T x|² + damping² |x|², with the rows of T scaled to size 1."""
        field, stages = self.field, []
        weights = max(damping, CANCELLATION_ROUNDINGS * field.precision) * self._row_sizes
        without_y = []
        for stage, weight in zip(self.stages, self._split(weights, 0), strict=True):
            height, width = stage.diagonal.block.shape
            identity, shape = field.identity(height), (height, width + height)
            wide = join_columns(
                field, stage.diagonal.block.dense(), identity * field.convert(weight)
            )
            without_y.append(Dense(field, (width, shape[1]), field.identity(shape[1])[:width]))
            blocks = {
                j: Product(field, (height, without_y[j].shape[1]), block, without_y[j])
                for j, block in stage.blocks.items()
            }
            # Every stage is solved jointly with the earlier ones, so it needs no inverse.
            unused = Dense(field, shape[::-1], field.zeros(shape[::-1]))
            diagonal = Diagonal(
                Dense(field, shape, wide), wide.T[:, :0], unused, identity[:0], identity
            )
            stages.append(Stage(stage.label, diagonal, blocks))
        parts = forward(field, stages, self._split(b, 0), 0, carry=True, growth_limit=-1).parts
        return np.concatenate([cut @ part for cut, part in zip(without_y, parts, strict=True)])

    def _apply(self, x: Array) -> Array:
        return np.concatenate(list(self._images(self._split(x, 1))))

    def _images(self, parts: Sequence[Array]) -> Iterator[Array]:
        for stage, part in zip(self.stages, parts, strict=True):
            remainder = (block @ parts[j] for j, block in stage.blocks.items())
            yield sum(remainder, stage.diagonal.block @ part)

    def _split(self, columns: Array, axis: int) -> list[Array]:
        """By the grades of the rows (axis 0) or of the columns (axis 1) of the matrix."""
        return [columns[a:b] for a, b in pairwise(self._ends[:, axis].tolist())]

    @cached_property
    def _ends(self) -> Indices:
        return np.cumsum([(0, 0), *(stage.diagonal.block.shape for stage in self.stages)], axis=0)

    @cached_property
    def _row_sizes(self) -> Reals:
        """An equation without terms has the size against which the sweep measures it."""
        sizes = np.concatenate(
            [
                sum((block.row_sizes for block in s.blocks.values()), s.diagonal.block.row_sizes)
                for s in self.stages
            ]
        )
        scales = [s.diagonal.row_scale * np.ones(s.diagonal.block.shape[0]) for s in self.stages]
        return np.where(sizes > 0, sizes, 1 / np.concatenate(scales))

    @cached_property
    def _attainable(self) -> float:
        """The backward error of a stable solver, which grows like the root of the size."""
        return self.field.precision * max(CANCELLATION_ROUNDINGS, self._ends[-1].sum() ** 0.5) / 2
