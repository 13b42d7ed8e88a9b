"""What the algorithms need to know about scalars, and Gauss-Jordan elimination over them."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from graded.arrays import Array, Indices, Reals, largest, map_entries
from graded.fields.factors import Factors


class Field(ABC):
    """A field, as an object apart from its elements.

    The elements live in NumPy arrays that support ``+``, ``-``, ``*`` and ``==``. Five members
    describe the rest: `convert`, `zeros`, `reciprocal`, `magnitude` and `precision`. An exact
    scalar type that also has ``/`` needs only `convert`.

    Attributes:
        precision: The relative rounding error of one operation; 0 in an exact field.

    >>> from fractions import Fraction
    >>> class Rational(Field):
    ...     def convert(self, values):
    ...         return np.vectorize(Fraction, otypes=[object])(np.array(values, object))
    >>> field = Rational()
    >>> field.reciprocal(field.convert([4]))
    array([Fraction(1, 4)], dtype=object)
    >>> field.magnitude(field.matmul(field.identity(2), field.convert([[0], [7]]))).tolist()
    [[0.0], [1.0]]
    """

    precision: float = 0.0

    @property
    def backend(self) -> Any:
        """What computes in this field, so that a client need not ask for the field's class.

        It is `float`, `complex`, `Fraction`, a galois class, a SymPy domain or an mpmath context,
        and `as_field` leads back from it. It is None for a field of your own.

        >>> from graded import as_field
        >>> as_field(np.float64).backend is float
        True
        """
        return None

    @abstractmethod
    def convert(self, values: Any) -> Array:
        """An array of elements, from elements, integers or fractions. The integer n is n·1.

        >>> from graded import as_field
        >>> as_field(complex).convert([1, 2])
        array([1.+0.j, 2.+0.j])
        """

    def zeros(self, shape: tuple[int, ...]) -> Array:
        """A new array of this shape, filled with the element 0.

        >>> from graded import as_field
        >>> as_field(float).zeros((1, 2))
        array([[0., 0.]])
        """
        return np.broadcast_to(self.convert([0]), (*shape, 1), subok=True)[..., 0].copy()

    def reciprocal(self, values: Array) -> Array:
        """The inverse of each of these nonzero elements.

        >>> from graded import as_field
        >>> as_field(float).reciprocal(np.array([2.0, 4.0])).tolist()
        [0.5, 0.25]
        """
        return self.convert([1]) / values

    def magnitude(self, values: Array) -> Reals:
        """Floats that are 0 exactly at the zeros. Inexact fields return absolute values.

        >>> from graded import as_field
        >>> as_field(complex).magnitude(np.array([0, 3 + 4j]))
        array([0., 5.])
        """
        if self.precision:
            sizes = map_entries(abs, values)
            # A number too small for a double must not pass for zero.
            return np.maximum(sizes.astype(float), sizes.astype(bool) * np.nextafter(0, 1))
        return np.asarray(values != self.zeros((1,)), dtype=float).reshape(values.shape)

    def __repr__(self) -> str:
        return type(self).__name__

    # The members below follow from the five above. Adapters override them for speed.

    def identity(self, size: int) -> Array:
        """The identity matrix, of shape (size, size).

        >>> from graded import as_field
        >>> as_field(float).identity(2).tolist()
        [[1.0, 0.0], [0.0, 1.0]]
        """
        matrix = self.zeros((size, size))
        matrix[np.arange(size), np.arange(size)] = self.convert([1])
        return matrix

    def matmul(self, left: Array, right: Array) -> Array:
        """The matrix product, broadcast over any leading axes.

        >>> from graded import as_field
        >>> as_field(float).matmul(np.ones((5, 2, 3)), np.ones((3, 4))).shape
        (5, 2, 4)
        """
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

    def _factor(self, matrix: Array) -> Factors:
        """It decides no rank: in an inexact field, only an exact 0 is no pivot."""
        return eliminate(self, matrix)

    def _scalars(self, values: Array) -> list[Any] | None:
        """The elements one by one, if they are quick exact objects of which only 0 is false."""
        return None

    def _from_scalars(self, scalars: list[Any]) -> Array:
        return np.fromiter(scalars, object, len(scalars))

    @property
    def _workspace(self) -> "Field":
        """An isomorphic field that computes faster. Its `_export` leads back to this one."""
        return self

    def _export(self, values: Array) -> Array:
        return values


class ObjectField(Field):
    """An exact field whose elements are Python objects, of which only 0 is false."""

    def magnitude(self, values: Array) -> Reals:
        return values.astype(bool).astype(float)

    def _scalars(self, values: Array) -> list[Any] | None:
        return values.tolist()


def join_columns(field: Field, *pieces: Array) -> Array:
    """`np.concatenate` along the last axis, without the risk of dropping the field."""
    joined = field.zeros((*pieces[0].shape[:-1], sum(piece.shape[-1] for piece in pieces)))
    start = 0
    for piece in pieces:
        joined[..., start : start + piece.shape[-1]] = piece
        start += piece.shape[-1]
    return joined


def eliminate(field: Field, matrix: Array, share: float = 1.0) -> Factors:
    """Factor over any field.

    An inexact field pivots on the largest entry, or further left on this share of it.
    """
    height, width = matrix.shape
    work = with_identity(field, matrix)
    pivots: list[int] = []
    smallest = np.inf
    for row in range(min(height, width)):
        found = _next_pivot(field, work[row:, :width], pivots, share)
        if found is None:
            break
        offset, column = found
        work[[row, row + offset]] = work[[row + offset, row]]
        pivot = work[row, column : column + 1]
        smallest = min(smallest, field.magnitude(pivot)[0])
        support = np.flatnonzero(field.magnitude(work[row]))
        work[row, support] = work[row, support] * field.reciprocal(pivot)
        others = np.setdiff1d(np.flatnonzero(field.magnitude(work[:, column])), [row])
        if others.size:
            update = work[others, column][:, None] * work[row, support][None]
            work[np.ix_(others, support)] -= update
        pivots.append(column)
    return from_echelon(field, work, np.array(pivots, dtype=np.intp), smallest)


def _next_pivot(
    field: Field, rows: Array, taken: list[int], share: float
) -> tuple[int, int] | None:
    if field.precision:
        sizes = field.magnitude(rows)
        sizes[:, taken] = 0
        if share < 1:
            sizes = sizes[:, : 1 + (sizes >= share * sizes.max()).any(axis=0).argmax()]
        row, column = np.unravel_index(sizes.argmax(), sizes.shape)
        return (int(row), int(column)) if largest(sizes) > 0 else None
    # The leftmost choice makes exact results canonical.
    for index in range(taken[-1] + 1 if taken else 0, rows.shape[1]):
        nonzero = np.flatnonzero(field.magnitude(rows[:, index]))
        if nonzero.size:
            return int(nonzero[0]), index
    return None


def with_identity(field: Field, matrix: Array) -> Array:
    return join_columns(field, matrix, field.identity(len(matrix)))


def from_echelon(field: Field, work: Array, pivots: Indices, smallest: float = np.inf) -> Factors:
    """Read the factors of D off the reduced form of [D | I]."""
    height, rank = len(work), len(pivots)
    width = work.shape[1] - height
    free = np.delete(np.arange(width), pivots)
    kernel = field.zeros((width, len(free)))
    kernel[free], kernel[pivots] = field.identity(len(free)), -work[:rank, free]
    inverse = field.zeros((width, height))
    inverse[pivots] = work[:rank, width:]
    return Factors(kernel, inverse, work[rank:, width:], smallest)
