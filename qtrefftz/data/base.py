"""What all probes share."""

from abc import ABC, abstractmethod
from threading import RLock
from typing import Any

import numpy as np

from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.meshes.mesh import Mesh

FOREIGN = RLock()
"""Held while other libraries' and users' code runs, little of which is safe in threads."""


class Probe(ABC):
    """Data that gives its values at points in cells. It may be called from several threads.

    Attributes:
        shape: Of one value: (), or that of a vector or a matrix.
        is_complex: Whether the values are; None if only a call can tell.
    """

    shape: tuple[int, ...] = ()
    is_complex: bool | None = None

    def __call__(
        self, points: Reals, mesh: Mesh | None = None, numbers: Indices | None = None
    ) -> Array:
        """Doubles of shape (cells, n, *shape), with NaN at points outside the data.

        `points` (cells, n, d) lie strictly inside the cells `numbers` of `mesh`, if there is one.
        """
        if not points.size:
            return np.empty((*points.shape[:2], *self.shape))
        return self._values(points, mesh, numbers).reshape(*points.shape[:2], *self.shape)

    @abstractmethod
    def _values(self, points: Reals, mesh: Mesh | None, numbers: Any) -> Array:
        """The values in order, in any shape."""


def as_doubles(values: Any) -> Array:
    """A new array of floats or complex numbers, with NaN for masked entries."""
    array = np.ma.asarray(values) if np.ma.isMaskedArray(values) else np.asarray(values)
    if array.dtype.kind not in "biufcO" or values is None:
        raise TypeError(f"expected numbers, not {values!r:.60}")
    try:
        is_complex = array.dtype.kind == "c" or (
            array.dtype == object and any(isinstance(entry, complex) for entry in array.flat)
        )
        return np.ma.filled(array.astype(complex if is_complex else float), np.nan)
    except (TypeError, ValueError):
        raise TypeError(f"expected numbers, not {values!r:.60}") from None


def require_dimension(expected: int, points: Reals) -> None:
    if points.shape[-1] != expected:
        raise ValueError(f"the data is {expected}D, but the cells are {points.shape[-1]}D")
