"""Array types, and the little array plumbing that every field shares."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.intp]
Reals: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]

# From this many integers on, finding the distinct ones costs less than converting them all.
_MANY_INTEGERS = 64
# Scaling by a power of two up to this one leaves a margin to the range of doubles.
_LARGEST_EXPONENT = 1000


def map_entries(function: Callable[[Any], Any], values: Any) -> Array:
    """Apply a scalar function to every entry, giving an object array of the same shape."""
    if type(values) is np.ndarray and values.dtype.kind in "iu" and values.size > _MANY_INTEGERS:
        # Integers repeat, zeros above all.
        distinct = np.unique(values)
        return map_entries(function, distinct.tolist())[distinct.searchsorted(values)]
    entries = np.asarray(values, dtype=object)
    mapped = np.fromiter(map(function, entries.ravel().tolist()), object, entries.size)
    return mapped.reshape(entries.shape)


def adjoint(matrix: Array) -> Array:
    return matrix.conj().swapaxes(-1, -2)


def largest(magnitudes: Reals, axis: int | tuple[int, ...] | None = None) -> Any:
    """The maximum, taken as 0 over no entries."""
    return magnitudes.max(axis=axis, initial=0.0)


def equilibrating(sizes: Reals) -> Reals:
    """Powers of two that bring the sizes near 1, so that scaling by them is exact."""
    return np.ldexp(1.0, np.clip(-np.frexp(sizes)[1], -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
