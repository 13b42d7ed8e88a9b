"""A probe gives the values of users' data at points. It knows no equation and no basis."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from threading import RLock

import cloudpickle
import numpy as np

from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.equations.callables import axes_of
from qtrefftz.meshes.mesh import Mesh

FOREIGN = RLock()
"""Held while other libraries' and users' code runs, little of which is safe in threads."""
_OUT_OF_BOUNDS = ("out of bounds", "the interpolation range")
"""SciPy refuses a point with a plain ValueError, which only these words tell from others."""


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

    def axes(self, variables: Sequence[str]) -> list[int] | slice:
        """The order in which it takes the coordinates."""
        return slice(None)

    @abstractmethod
    def _values(self, points: Reals, mesh: Mesh | None, numbers: Indices | None) -> Array:
        """The values in order, in any shape."""


class FunctionProbe(Probe):
    """A function that takes one flat array for each coordinate."""

    def __init__(self, function: Callable[..., object]) -> None:
        if isinstance(function, np.vectorize) and function.otypes is None:
            # np.vectorize gives all results the type of the first, so 0.5 after a 0 becomes 0.
            function = np.vectorize(function.pyfunc, "O", excluded=function.excluded)
        self._function = function

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(self._function)  # Unlike pickle, it takes lambdas.

    def __setstate__(self, state: bytes) -> None:
        self._function = cloudpickle.loads(state)

    def axes(self, variables: Sequence[str]) -> list[int]:
        return axes_of(getattr(self._function, "pyfunc", self._function), variables)

    def _values(self, points: Reals, mesh: Mesh | None, numbers: Indices | None) -> Array:
        count = points[..., 0].size
        try:
            with FOREIGN:
                result = self._function(*np.moveaxis(points, 2, 0).copy().reshape(-1, count))
        except ValueError as error:
            if "truth value of an array" in str(error):
                raise ValueError("the function needs to take arrays; use np.vectorize") from error
            if not any(words in str(error) for words in _OUT_OF_BOUNDS):
                raise
            if len(points) == 1:
                return np.full(points.shape[1], np.nan)
            halves = np.array_split(points, 2)  # Bisection finds the cells that SciPy refuses.
            return np.concatenate([self._values(half, None, None) for half in halves])
        values = as_doubles(result)
        if values.shape not in ((), (count,), (count, 1)):
            raise ValueError(
                f"for coordinates of shape ({count},), the function gives the shape "
                f"{values.shape}; expected one number per point, so give components one by one"
            )
        return np.broadcast_to(values.ravel(), count).copy()


def as_doubles(values: object) -> Array:
    """A new array of floats or complex numbers, with NaN for masked entries."""
    array = values if isinstance(values, np.ma.MaskedArray) else np.asarray(values)
    if array.dtype.kind not in "biufcO" or values is None:
        raise TypeError(f"expected numbers, not {values!r:.60}")
    is_complex = array.dtype.kind == "c"
    if array.dtype == object:
        is_complex = any(isinstance(entry, complex) for entry in array.flat)
    try:
        return np.ma.filled(array.astype(complex if is_complex else float), np.nan)
    except (TypeError, ValueError):
        raise TypeError(f"expected numbers, not {values!r:.60}") from None


def require_dimension(expected: int, points: Reals) -> None:
    if points.shape[-1] != expected:
        raise ValueError(f"the data is {expected}D, but the cells are {points.shape[-1]}D")
