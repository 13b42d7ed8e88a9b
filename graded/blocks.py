"""The three ways to give a block: dense, sparse, or by its action."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from graded.arrays import Array, Indices, Mask, Reals, largest
from graded.fields.base import Field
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
        rows, columns = np.nonzero(self.field.magnitude(matrix))
        return rows, columns, matrix[rows, columns]

    def transposed(self) -> "Block":
        rows, columns, values = self.triplets
        return Sparse(self.field, self.shape[::-1], columns, rows, values)

    def with_rows(self, kept: Mask, scale: Reals) -> "Block":
        """Some of the rows, each multiplied by its scale."""
        rows, columns, values = (part[kept[self.triplets[0]]] for part in self.triplets)
        shape, values = (int(kept.sum()), self.shape[1]), values * self.field.convert(scale[rows])
        return Sparse(self.field, shape, kept.cumsum()[rows] - 1, columns, values)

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
        """The entries in groups that hit no row twice, since `+=` would count it once."""
        order, counts = _stable_order(self.rows), np.bincount(self.rows)
        turn = np.arange(len(order)) - np.repeat(counts.cumsum() - counts, counts)
        return [order[entries] for entries in groups(turn).values()]

    def __matmul__(self, columns: Array) -> Array:
        product = self.field.zeros((self.shape[0], columns.shape[1]))
        for turn, entries in enumerate(self._rounds if product.size else ()):
            terms = self.values[entries][:, None] * columns[self.columns[entries]]
            product[self.rows[entries]] = product[self.rows[entries]] + terms if turn else terms
        return product

    def dense(self) -> Array:
        matrix = self.field.zeros(self.shape)
        for entries in self._rounds:
            matrix[self.rows[entries], self.columns[entries]] += self.values[entries]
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

    def transposed(self) -> Block:
        places = self.columns, self.rows
        return Measured(self.field, self.shape[::-1], *places, self.values, self.sizes)

    def with_rows(self, kept: Mask, scale: Reals) -> Block:
        part, sizes = super().with_rows(kept, scale), self.sizes * scale[self.rows]
        return Measured(self.field, part.shape, *part.triplets, sizes[kept[self.rows]])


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
    places, place = np.unique(keys, return_inverse=True)
    if len(places) < len(keys):
        with np.errstate(over="ignore", invalid="ignore"):
            values = Sparse(field, (len(places), 1), place, place * 0, values).dense()[:, 0]
        keys = places
    nonzero = field.magnitude(values) != 0
    rows, columns = np.divmod(keys[nonzero], max(shape[1], 1))
    return rows, columns, values[nonzero]


def groups(keys: Indices) -> dict[int, Indices]:
    """The positions at which each key occurs, by increasing key."""
    order = _stable_order(keys)
    ordered = keys[order]
    pieces = np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1)
    return {int(keys[piece[0]]): piece for piece in pieces if len(piece)}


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


def finite(field: Field, array: Array, name: str) -> Array:
    if field.precision and not np.isfinite(field.magnitude(array)).all():
        raise ValueError(f"{name} has entries that are NaN or infinite")
    return array


def read_columns(field: Field, values: Any, size: int, name: str) -> tuple[Array, tuple[int, ...]]:
    """A user's vector or matrix as columns, and its shape after the first axis."""
    if isinstance(values, dict):
        raise TypeError(f"{name} must be an array; a space's `vector` makes one from a dict")
    array = read(field, values, name)
    if array.ndim not in (1, 2) or len(array) != size:
        raise ValueError(f"{name} needs shape ({size},) or ({size}, n), not {array.shape}")
    return (array if array.ndim == 2 else array[:, None]), array.shape[1:]


def is_sparse(matrix: Any) -> bool:
    return any(is_instance(matrix, "scipy.sparse", name) for name in ("sparray", "spmatrix"))


def stored_values(block: Any) -> Any:
    """The entries of a user's block, from which to infer a field."""
    if is_sparse(block):
        return block.tocoo().data
    return list(block.values()) if isinstance(block, dict) else block


def as_block(field: Field, given: Any, shape: tuple[int, int], name: str) -> Block:
    """Wrap an array, a SciPy sparse matrix, a dict {(row, column): value} or a function."""
    if hasattr(given, "shape") and tuple(given.shape) != shape:
        raise ValueError(f"{name} has shape {tuple(given.shape)}, but its grades need {shape}")
    if callable(given):
        return Action(field, shape, given, name)
    if is_sparse(given) or isinstance(given, dict):
        places = np.array(list(given) if isinstance(given, dict) else np.c_[given.tocoo().coords])
        if len(places) and (places.shape[1:] != (2,) or places.dtype.kind not in "iu"):
            raise TypeError(f"the keys of {name} must be pairs of integers (row, column)")
        places = places.reshape(-1, 2).astype(np.intp)
        if ((places < 0) | (places >= shape)).any():
            raise ValueError(f"{name} has an entry outside its shape {shape}")
        values = read(field, stored_values(given), name)
        if values.ndim != 1:
            raise ValueError(f"the values of {name} must be scalars")
        return Sparse(field, shape, *added_up(field, shape, places[:, 0], places[:, 1], values))
    matrix = read(field, given, name)
    if matrix.shape != shape and (matrix.size or shape[0] * shape[1]):
        raise ValueError(f"{name} has shape {matrix.shape}, but its grades need {shape}")
    return Dense(field, shape, matrix.reshape(shape))
