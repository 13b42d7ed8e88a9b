"""Where the kernels of a batch are collected, possibly from several threads."""

from threading import Lock

import numpy as np

from graded.arrays import Array, Indices
from graded.fields.base import Field


class Solutions:
    """Results for `count` operators on a domain of this `width`.

    `kernel` gets its shape from the first member. A member with another nullity leaves only that
    number behind, so the caller has to compare `nullity` at the end.
    """

    def __init__(self, field: Field, count: int, width: int, with_rhs: bool) -> None:
        self.field, self._shape = field, (count, width)
        self.kernel: Array | None = None
        self.particular = field.zeros((count, width if with_rhs else 0))
        self.nullity = np.zeros(count, np.int32)
        self.orthogonal = np.zeros(count, bool)
        self.solvable = np.ones(count, bool)
        self.error = np.zeros(count)
        """An estimate of the sine of the largest angle between `kernel` and the true kernel."""
        self._lock = Lock()

    def reserve(self, at: Indices, nullity: int) -> Array | None:
        """The array for these members' kernels, unless earlier ones had another nullity."""
        self.nullity[at] = nullity
        with self._lock:
            if self.kernel is None:
                self.kernel = self.field.zeros((*self._shape, nullity))
        return self.kernel if self.kernel.shape[2] == nullity else None

    def store(self, at: Indices, kernels: Array, particular: Array | None) -> None:
        if len(at) and (target := self.reserve(at, kernels.shape[-1])) is not None:
            target[at] = kernels
        if particular is not None:
            self.particular[at] = particular
