"""A sweep that keeps its free parameters open, so that a later grade can still change them."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from graded.arrays import Array
from graded.fields.base import Field, join_columns
from graded.stage import Stage
from graded.theorems import Vector, sweep

# Carrying this many needless parameters costs less than finding them.
_SPARE_PARAMETERS = 8


class Family(ABC):
    """All solutions of the grades so far. Grade k of a solution is `x[k] @ parameters`.

    The first `pinned` parameters stand for one column of b each, and the others are free. A grade
    has no columns for parameters that are younger than it. When the parameters change, only the
    *live* grades are updated: those that later equations still read. The others catch up at the
    end, which keeps the work on a banded operator linear in the number of grades.
    """

    def __init__(self, field: Field, stages: Sequence[Stage], with_kernel: bool = False) -> None:
        self.field, self.stages, self.with_kernel = field, stages, with_kernel
        self.pinned = self.width = 0
        self._x: list[Array] = []
        self._last_reader = {j: k for k, stage in enumerate(stages) for j in (k, *stage.R)}
        self._live: set[int] = set()
        self._retired: dict[int, list[int]] = defaultdict(list)
        """The grades that are no longer live, by the number of changes that they have seen."""
        self._changes: list[tuple[Array, Array]] = []

    @abstractmethod
    def advance(self, stage: Stage, defect: Array) -> Array:
        """The solutions of T* x_k = defect, with a column for each parameter."""

    def run(self, b: Vector) -> list[Array]:
        """A solution for each column of b, and then a basis of the kernel if that is wanted."""
        self.pinned = self.width = b[0].shape[1] if b else 0
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in sweep(self._step, self.stages, b):
                pass  # What it yields is not final, since later steps rewrite it.
            return self._collect()

    def _step(self, stage: Stage, x: list[Array], b: Array) -> Array:
        self._x = x
        part = self.advance(stage, stage.defect(x, self._padded(b, self.width)))
        self.width = part.shape[1]
        self._live.add(len(x))
        for j in (len(x), *stage.R):
            if self._last_reader[j] == len(x):
                self._live.remove(j)
                self._retired[len(self._changes)].append(j)
        return part

    def with_new_parameters(self, stage: Stage, part: Array) -> Array:
        """Add the kernel of T*, unless it is neither wanted nor read by a later grade."""
        grade = len(self._x)
        if self.with_kernel or self._last_reader[grade] > grade:
            return join_columns(self.field, part, stage.Y.dense())
        return part

    def change_parameters(self, old_in_new: Array, finished: Array | None = None) -> Array:
        """Replace the free parameters by `old_in_new @ new`, and return that for all parameters.

        The columns of `finished` are solutions that vanish on every grade still to come.
        """
        field, pinned = self.field, self.pinned
        change = field.zeros((self.width, old_in_new.shape[1]))
        change[:pinned, :pinned], change[pinned:] = field.identity(pinned), old_in_new
        done = field.zeros((self.width, 0 if finished is None else finished.shape[1]))
        if finished is not None:
            done[pinned:] = finished
        for grade in self._live:
            self._x[grade] = self._times(self._x[grade], change)
        self._changes.append((change, done))
        self.width = change.shape[1]
        return change

    def set_aside_finished(self, defect: Array) -> Array:
        """Set aside the parameters on which no live part depends, and rewrite a defect to match."""
        field, pinned, free = self.field, self.pinned, self.width - self.pinned
        live = [self._x[grade] for grade in sorted(self._live)]
        # Waiting until most parameters can go spreads the cost over many grades.
        if free <= 2 * sum(map(len, live)) + _SPARE_PARAMETERS:
            return defect
        padded = (self._padded(part, self.width)[:, pinned:].T for part in live)
        stacked = join_columns(field, field.zeros((free, 0)), *padded).T
        finished = field._factor(stacked).kernel
        if field.precision:
            kept = field._factor(np.conj(finished.T)).kernel
        else:
            kept = field._factor(finished.T).inverse
            kept = field.identity(free)[:, ~field.magnitude(kept).any(axis=1)]
        old_in_new = join_columns(field, field.zeros((free, pinned)), kept)
        return field.matmul(defect, self.change_parameters(old_in_new, finished))

    def _collect(self) -> list[Array]:
        """All grades in the final parameters."""
        x, width = self._x, self.width if self.with_kernel else self.pinned
        parts = [part[:, :width] for part in x]
        coordinates = None
        for number in reversed(range(len(self._changes))):
            change, finished = self._changes[number]
            if coordinates is None:
                coordinates = self._padded(change[:, :width], width)
            else:
                coordinates = self._times(change, coordinates)
            if self.with_kernel and finished.size:
                coordinates = join_columns(self.field, coordinates, finished)
            for grade in self._retired[number]:
                parts[grade] = self._times(x[grade], coordinates)
        total = width if coordinates is None else coordinates.shape[1]
        return [self._padded(part, total) for part in parts]

    def _padded(self, part: Array, width: int) -> Array:
        if part.shape[1] == width:
            return part
        wide = self.field.zeros((len(part), width))
        wide[:, : part.shape[1]] = part
        return wide

    def _times(self, part: Array, change: Array) -> Array:
        return self.field.matmul(part, change[: part.shape[1]])
