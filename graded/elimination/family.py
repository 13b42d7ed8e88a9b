"""The affine family of partial solutions that the sweep carries from grade to grade."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from graded.arrays import Array
from graded.fields.base import Field, join_columns

# Carrying this many needless parameters costs less than finding them.
_SPARE_PARAMETERS = 8


class Family:
    """Grade k of the solutions is `parts[k] @ parameters`.

    The first `pinned` parameters select a right-hand side; the others are free. A part has no
    columns for parameters that are younger than it. When the parameters change, only the parts
    that later grades still read are updated. The others catch up in `collect`, which keeps the
    work on a banded operator linear in the number of grades.
    """

    def __init__(self, field: Field, pinned: int) -> None:
        self.field, self.pinned, self.width = field, pinned, pinned
        self.parts: list[Array] = []
        self._live: set[int] = set()
        self._retired: dict[int, list[int]] = defaultdict(list)
        self._changes: list[tuple[Array, Array]] = []

    def append(self, part: Array) -> None:
        self._live.add(len(self.parts))
        self.parts.append(part)
        self.width = part.shape[-1]

    def retire(self, grades: Iterable[int]) -> None:
        """No later grade reads these."""
        for grade in grades:
            self._live.remove(grade)
            self._retired[len(self._changes)].append(grade)

    def substitute(self, old_in_new: Array, finished: Array | None = None) -> Array:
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
            self.parts[grade] = self._times(self.parts[grade], change)
        self._changes.append((change, done))
        self.width = change.shape[1]
        return change

    def set_aside_finished(self, defect: Array) -> Array:
        """Set aside the parameters on which no live part depends, and rewrite a defect to match."""
        field, pinned, free = self.field, self.pinned, self.width - self.pinned
        live = [self.parts[grade] for grade in sorted(self._live)]
        # Waiting until most parameters can go spreads the cost over many grades.
        if free <= 2 * sum(map(len, live)) + _SPARE_PARAMETERS:
            return defect
        padded = (self.padded(part, self.width)[:, pinned:].T for part in live)
        stacked = join_columns(field, field.zeros((free, 0)), *padded).T
        finished = field._factor(stacked, 0).kernel
        if field.precision:
            kept = field._factor(np.conj(finished.T), 0).kernel
        else:
            kept = field._factor(finished.T, 0).inverse
            kept = field.identity(free)[:, ~field.magnitude(kept).any(axis=1)]
        old_in_new = join_columns(field, field.zeros((free, pinned)), kept)
        return field.matmul(defect, self.substitute(old_in_new, finished))

    def collect(self, with_free: bool) -> list[Array]:
        """All parts in the same parameters: the pinned ones, then the free ones if wanted."""
        width = self.width if with_free else self.pinned
        parts = [part[..., :width] for part in self.parts]
        coordinates = None
        for epoch in reversed(range(len(self._changes))):
            change, finished = self._changes[epoch]
            if coordinates is None:
                coordinates = self.padded(change[:, :width], width)
            else:
                coordinates = self._times(change, coordinates)
            if with_free and finished.size:
                coordinates = join_columns(self.field, coordinates, finished)
            for grade in self._retired[epoch]:
                parts[grade] = self._times(self.parts[grade], coordinates)
        total = width if coordinates is None else coordinates.shape[1]
        return [self.padded(part, total) for part in parts]

    def padded(self, part: Array, width: int) -> Array:
        if part.shape[-1] == width:
            return part
        wide = self.field.zeros((*part.shape[:-1], width))
        wide[..., : part.shape[-1]] = part
        return wide

    def _times(self, part: Array, change: Array) -> Array:
        return self.field.matmul(part, change[: part.shape[-1]])
