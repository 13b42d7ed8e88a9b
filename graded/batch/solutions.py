"""Where the kernels of a batch are collected, possibly from several threads."""

from threading import Lock

import numpy as np

from graded.arrays import Array, Indices
from graded.fields.base import Field


class Solutions:
    """Room for the results of `count` operators over a `field`, on a domain of this `width`.

    Attributes:
        kernel: Shape (count, width, nullity), with the nullity of the first member that was solved;
            None until then. A member with another nullity leaves only that number behind.
        particular: Shape (count, width) if `with_rhs`: a solution for each member.
        nullity: The dimension of each member's kernel, which the caller has to compare.
        orthogonal: Whether a member needed orthogonal factorisations instead of substitution.
        solvable: Whether its right-hand side can be met.
        error: An estimate of the sine of the largest angle between its `kernel` and the true one.
            It is at least 1 if the rank is in doubt.

    >>> from graded import as_field
    >>> Solutions(as_field(float), 1000, 6, with_rhs=True).particular.shape
    (1000, 6)
    """

    def __init__(self, field: Field, count: int, width: int, with_rhs: bool) -> None:
        self.field, self._shape = field, (count, width)
        self.kernel: Array | None = None
        self.particular = field.zeros((count, width if with_rhs else 0))
        self.nullity = np.zeros(count, np.int32)
        self.orthogonal = np.zeros(count, bool)
        self.solvable = np.ones(count, bool)
        self.error = np.zeros(count)
        self._lock = Lock()

    def reserve(self, at: Indices, nullity: int) -> Array | None:
        """The array for these members' kernels, unless earlier ones had another nullity."""
        self.nullity[at] = nullity
        with self._lock:
            if self.kernel is None:
                self.kernel = self.field.zeros((*self._shape, nullity))
        return self.kernel if self.kernel.shape[2] == nullity else None

    def store(self, at: Indices, kernels: Array, particular: Array | None) -> None:
        """Write kernels (members, width, nullity) and solutions (members, width) to places `at`."""
        if len(at) and (target := self.reserve(at, kernels.shape[-1])) is not None:
            target[at] = kernels
        if particular is not None:
            self.particular[at] = particular
