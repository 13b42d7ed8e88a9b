"""The three ways to give a block: dense, sparse, or by its action."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from graded.arrays import Array, Indices, Reals, largest
from graded.fields import infer_field
from graded.fields.base import Field
from graded.fields.exact import from_domain, from_flint
from graded.fields.scalars import is_instance

Triplets: TypeAlias = tuple[Indices, Indices, Array]
"""Rows, columns and values. A block has each place once; elsewhere, repeated ones add up."""


@dataclass(frozen=True, eq=False)
class Block(ABC):
    """A linear map between two grades, over a workspace field."""

    field: Field
    shape: tuple[int, ...]

    @abstractmethod
    def __matmul__(self, columns: Array) -> Array: ...

    def dense(self) -> Array:
        return self @ self.field.identity(self.shape[1])

    @cached_property
    def triplets(self) -> Triplets:
        matrix = self.dense()
        nonzero = self.field.magnitude(matrix) != 0
        rows, columns = np.divmod(np.flatnonzero(nonzero), max(self.shape[1], 1))
        return rows, columns, matrix[nonzero]

    def transposed(self) -> "Block":
        rows, columns, values = self.triplets
        return Sparse(self.field, self.shape[::-1], columns, rows, values)

    @cached_property
    def row_sizes(self) -> Reals:
        """Roughly the largest magnitude in each row."""
        return largest(self.field.magnitude(self @ probe(self.field, self.shape[1], 4)), axis=1)


@dataclass(frozen=True, eq=False)
class Dense(Block):
    matrix: Array

    def __matmul__(self, columns: Array) -> Array:
        return self.field.matmul(self.matrix, columns)

    def dense(self) -> Array:
        return self.matrix

    def transposed(self) -> Block:
        return Dense(self.field, self.shape[::-1], self.matrix.T)

    @cached_property
    def row_sizes(self) -> Reals:
        return largest(self.field.magnitude(self.matrix), axis=-1)


@dataclass(frozen=True, eq=False)
class Sparse(Block):
    rows: Indices
    columns: Indices
    values: Array

    @cached_property
    def triplets(self) -> Triplets:
        return self.rows, self.columns, self.values

    @cached_property
    def row_sizes(self) -> Reals:
        sizes = np.zeros(self.shape[0])
        np.maximum.at(sizes, self.rows, self.field.magnitude(self.values))
        return sizes

    @cached_property
    def _rounds(self) -> list[Indices]:
        return _rounds(self.rows)

    def __matmul__(self, columns: Array) -> Array:
        product = self.field.zeros((self.shape[0], columns.shape[1]))
        for turn, entries in enumerate(self._rounds if product.size else ()):
            terms = self.values[entries][:, None] * columns[self.columns[entries]]
            product[self.rows[entries]] = product[self.rows[entries]] + terms if turn else terms
        return product

    def dense(self) -> Array:
        matrix = self.field.zeros(self.shape)
        matrix.reshape(-1)[self.rows * self.shape[1] + self.columns] = self.values
        return matrix


@dataclass(frozen=True, eq=False)
class Measured(Sparse):
    """A block that knows the size of the terms that made each value, to judge its rank by."""

    sizes: Reals

    @cached_property
    def _matrix(self) -> Array:
        return self.dense()

    def __matmul__(self, columns: Array) -> Array:
        return self.field.matmul(self._matrix, columns)

    @cached_property
    def row_sizes(self) -> Reals:
        sizes = np.zeros(self.shape[0])
        np.maximum.at(sizes, self.rows, self.sizes)
        return sizes


@dataclass(frozen=True, eq=False)
class Action(Block):
    function: Callable[[Array], Any]
    name: str

    def __matmul__(self, columns: Array) -> Array:
        expected = (self.shape[0], columns.shape[1])
        if not (columns.size and self.shape[0]):
            return self.field.zeros(expected)
        image = read(self.field, self.function(self.field._export(columns).copy()), self.name)
        if image.shape != expected:
            raise ValueError(
                f"{self.name} maps shape {columns.shape} to {image.shape}, not to {expected}"
            )
        return image


@dataclass(frozen=True, eq=False)
class Product(Block):
    left: Block
    right: Block

    def __matmul__(self, columns: Array) -> Array:
        return self.left @ (self.right @ columns)


def added_up(
    field: Field, shape: tuple[int, ...], rows: Indices, columns: Indices, values: Array
) -> Triplets:
    """Entries at the same place add up, and must do so in the field. Zeros are dropped."""
    keys = rows * shape[1] + columns
    if not np.diff(np.sort(keys)).all():
        keys, place = np.unique(keys, return_inverse=True)
        terms, values = values, field.zeros(keys.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            for entries in _rounds(place):
                values[place[entries]] += terms[entries]
    nonzero = field.magnitude(values) != 0
    rows, columns = np.divmod(keys[nonzero], max(shape[1], 1))
    return rows, columns, values[nonzero]


def groups(keys: Indices) -> dict[int, Indices]:
    """The positions at which each key occurs, by increasing key."""
    order = _stable_order(keys)
    ordered = keys[order]
    starts = [0, *(np.flatnonzero(ordered[1:] != ordered[:-1]) + 1).tolist()][: len(keys)]
    pieces = (order[start:stop] for start, stop in pairwise([*starts, len(keys)]))
    return dict(zip(ordered[starts].tolist(), pieces, strict=True))


def _rounds(places: Indices) -> list[Indices]:
    """The positions in groups that hit no place twice, since `+=` would count it once."""
    order, counts = _stable_order(places), np.bincount(places)
    turn = np.arange(len(order)) - np.repeat(counts.cumsum() - counts, counts)
    return [order[entries] for entries in groups(turn).values()]


def _stable_order(indices: Indices) -> Indices:
    # NumPy sorts integers of up to 16 bits in linear time.
    return indices.astype(np.min_scalar_type(indices.max(initial=0))).argsort(kind="stable")


def probe(field: Field, height: int, width: int) -> Array:
    """Generic columns, the same on every call: small integers, or floats of size about 1."""
    integers = np.random.default_rng(0).integers(-99, 100, (height, width))
    return field.convert(integers / 64 if field.precision else integers)


def read(field: Field, values: Any, name: str) -> Array:
    """A private, finite copy of a user's array."""
    return finite(field, field.convert(values).copy(), name)


def is_finite(field: Field, array: Array) -> bool:
    if not field.precision:
        return True
    return bool(np.isfinite(array if array.dtype.kind == "f" else field.magnitude(array)).all())


def finite(field: Field, array: Array, name: str) -> Array:
    if not is_finite(field, array):
        raise ValueError(f"{name} has entries that are NaN or infinite")
    return array


def unpacked(matrix: Any) -> Any:
    """A matrix of SciPy, SymPy or FLINT as an array. Anything else stays as it is."""
    found = None if isinstance(matrix, np.ndarray) else _foreign(matrix)
    if found is None:
        return matrix
    field = infer_field([found[2]])
    return field._export(as_block(field, matrix, None, "the matrix").dense())


def _foreign(matrix: Any) -> tuple[tuple[int, ...], Indices, Any] | None:
    """The shape, the places (2, n) and the values of a matrix that is not an array."""
    if any(is_instance(matrix, "scipy.sparse", name) for name in ("sparray", "spmatrix")):
        stored = matrix.tocoo()
        return matrix.shape, np.array(stored.coords, np.intp), stored.data
    if is_instance(matrix, "sympy.polys.matrices", "DomainMatrix"):
        stored = matrix.to_dok()
        places = np.array(list(stored), np.intp).reshape(-1, 2).T
        return matrix.shape, places, from_domain(matrix.domain, list(stored.values()))
    if type(matrix).__module__.startswith("flint") and hasattr(matrix, "entries"):
        shape = matrix.nrows(), matrix.ncols()
        return shape, np.indices(shape).reshape(2, -1), from_flint(matrix)
    return None


def stored_values(block: Any) -> Any:
    """The entries of a user's block, from which to infer a field."""
    if isinstance(block, np.ndarray | Block):
        return block
    found = _foreign(block)
    return found[2] if found else list(block.values()) if isinstance(block, dict) else block


def as_block(field: Field, given: Any, shape: tuple[int, ...] | None, name: str) -> Block:
    """Wrap a matrix, a dict {(row, column): value} or a function. A matrix may give the shape."""
    found = None if isinstance(given, np.ndarray) else _foreign(given)
    actual = found[0] if found else getattr(given, "shape", None)
    if shape is not None and actual is not None and tuple(actual) != shape:
        raise ValueError(f"{name} has shape {tuple(actual)}, but its grades need {shape}")
    if shape is not None and callable(given):
        return Action(field, shape, given, name)
    if shape is not None and isinstance(given, dict):
        places = np.array(list(given))
        if len(places) and (places.shape[1:] != (2,) or places.dtype.kind not in "iu"):
            raise TypeError(f"the keys of {name} must be pairs of integers (row, column)")
        places = places.reshape(-1, 2).astype(np.intp)
        if ((places < 0) | (places >= shape)).any():
            raise ValueError(f"{name} has an entry outside its shape {shape}")
        found = shape, places.T, list(given.values())
    values = read(field, found[2] if found else given, name)
    if len(actual := found[0] if found else values.shape) != 2 and shape is None:
        raise ValueError(f"expected a matrix, not an array of shape {actual}")
    if found:
        if values.ndim != 1:
            raise ValueError(f"the values of {name} must be scalars")
        return Sparse(field, actual, *added_up(field, actual, found[1][0], found[1][1], values))
    if shape is not None and actual != shape and (values.size or shape[0] * shape[1]):
        raise ValueError(f"{name} has shape {actual}, but its grades need {shape}")
    return Dense(field, shape or actual, values.reshape(shape or actual))
