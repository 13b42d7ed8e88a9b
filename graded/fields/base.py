"""What the algorithms need to know about scalars."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from graded.arrays import Array, Reals, map_entries
from graded.fields.factors import Factors, eliminate


class Field(ABC):
    """A field, as an object apart from its elements.

    The elements live in NumPy arrays that support ``+``, ``-``, ``*`` and ``==``. Five members
    describe the rest: `convert`, `zeros`, `reciprocal`, `magnitude` and `precision`. An exact
    scalar type that also has ``/`` needs only `convert`.
    """

    precision: float = 0.0
    """The relative rounding error of one operation; 0 in an exact field."""

    @property
    def backend(self) -> Any:
        """What computes in this field: `float`, `complex`, `Fraction`, a galois class, a SymPy
        domain or an mpmath context. None for a field of your own.
        """
        return None

    @abstractmethod
    def convert(self, values: Any) -> Array:
        """An array of elements, from elements, integers or fractions. The integer n is n·1."""

    def zeros(self, shape: tuple[int, ...]) -> Array:
        return np.broadcast_to(self.convert([0]), (*shape, 1), subok=True)[..., 0].copy()

    def reciprocal(self, values: Array) -> Array:
        """The inverse of each of these nonzero elements."""
        return self.convert([1]) / values

    def magnitude(self, values: Array) -> Reals:
        """Floats that are 0 exactly at the zeros. Inexact fields return absolute values."""
        if self.precision:
            sizes = map_entries(abs, values)
            # A number too small for a double must not pass for zero.
            return np.where(sizes.astype(bool), np.maximum(sizes.astype(float), 5e-324), 0.0)
        return np.asarray(values != self.zeros((1,)), dtype=float).reshape(values.shape)

    def __repr__(self) -> str:
        return type(self).__name__

    # The members below follow from the five above. Adapters override them for speed.

    def identity(self, size: int) -> Array:
        matrix = self.zeros((size, size))
        matrix[np.arange(size), np.arange(size)] = self.convert([1])
        return matrix

    def matmul(self, left: Array, right: Array) -> Array:
        """The matrix product, broadcast over any leading axes."""
        stack = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
        if not stack and left.size and right.size:
            return self._product(left, right)
        product = self.zeros((*stack, left.shape[-2], right.shape[-1]))
        if left.size and right.size:
            left = np.broadcast_to(left, stack + left.shape[-2:], subok=True)
            right = np.broadcast_to(right, stack + right.shape[-2:], subok=True)
            for index in np.ndindex(stack):
                product[index] = self._product(left[index], right[index])
        return product

    def _product(self, left: Array, right: Array) -> Array:
        # Scalar objects are slow enough that skipping the zeros pays.
        product = self.zeros((left.shape[0], right.shape[1]))
        in_left, in_right = self.magnitude(left) != 0, self.magnitude(right) != 0
        for k in np.flatnonzero(in_left.any(axis=0) & in_right.any(axis=1)):
            rows, columns = np.flatnonzero(in_left[:, k]), np.flatnonzero(in_right[k])
            product[np.ix_(rows, columns)] += left[rows, k][:, None] * right[k, columns][None]
        return product

    def _factor(self, matrix: Array, threshold: float) -> Factors:
        return eliminate(self, matrix, threshold)

    @property
    def _workspace(self) -> "Field":
        """An isomorphic field that computes faster. Its `_export` leads back to this one."""
        return self

    def _export(self, values: Array) -> Array:
        return values


def join_columns(field: Field, *pieces: Array) -> Array:
    """`np.concatenate` along the last axis, without the risk of dropping the field."""
    joined = field.zeros((*pieces[0].shape[:-1], sum(piece.shape[-1] for piece in pieces)))
    start = 0
    for piece in pieces:
        joined[..., start : start + piece.shape[-1]] = piece
        start += piece.shape[-1]
    return joined
