"""Array types, and the few questions that every stage asks of arrays and fields."""

import sys
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from graded import Field

Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.intp]
Reals: TypeAlias = NDArray[np.float64]


def is_double(field: Field) -> bool:
    """Whether the elements are machine numbers, on which BLAS and compiled loops work."""
    return field.backend is float or field.backend is complex


def is_instance(value: Any, module: str, name: str) -> bool:
    """`isinstance`, without importing a slow module that the value cannot have come from."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_galois(value: Any) -> bool:
    return is_instance(value, "galois", "FieldArray")


def adjoint(matrix: Array) -> Array:
    return matrix.conj().swapaxes(-1, -2)


def largest(magnitudes: Reals, axis: int | tuple[int, ...] | None = None) -> Any:
    """The maximum, taken as 0 over no entries."""
    return magnitudes.max(axis=axis, initial=0.0)


def orthonormal_columns(columns: Array) -> Array:
    """For a stack of matrices, columns with the same span. They may differ wildly in size."""
    return np.linalg.qr(columns / largest(abs(columns), axis=1)[:, None])[0]


def by_label(labels: Array) -> dict[Any, Indices]:
    """The positions of each label."""
    order = np.argsort(labels, kind="stable")
    ordered = labels[order]
    starts = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1]])
    return dict(zip(ordered[starts].tolist(), np.split(order, starts[1:]), strict=True))
