"""A matrix as its nonzero entries: arithmetic that keeps it sparse, and cutting it into blocks."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from graded.arrays import Array, Indices, Mask, Reals
from graded.blocks import Block, Dense, Measured, Sparse, Triplets, added_up, groups, is_finite
from graded.fields.base import Field, join_columns
from graded.spaces import GradedSpace

Blocks: TypeAlias = Mapping[tuple[Hashable, Hashable], Block]

# Blocks with a smaller share of nonzeros than this are stored as sparse.
_SPARSE_SHARE = 0.02
# Up to about this many numbers, a dense computation costs less than organising a sparse one.
_SMALL = 4096


class Entries(NamedTuple):
    """Each place occurs once. The values are in `field`, which is a workspace."""

    field: Field
    shape: tuple[int, ...]
    rows: Indices
    columns: Indices
    values: Array

    @classmethod
    def of(cls, block: Block) -> "Entries":
        return cls(block.field, block.shape, *block.triplets)

    @classmethod
    def identity(cls, field: Field, size: int) -> "Entries":
        places = np.arange(size)
        return cls(field, (size, size), places, places, field.convert(np.ones_like(places)))

    def block(self) -> Block:
        return Sparse(*self)

    def dense(self) -> Array:
        return self.block().dense()

    def transposed(self) -> "Entries":
        return Entries(self.field, self.shape[::-1], self.columns, self.rows, self.values)

    def where(self, kept: Mask | Indices) -> "Entries":
        return Entries(
            self.field, self.shape, self.rows[kept], self.columns[kept], self.values[kept]
        )

    def take(self, rows: Indices | None = None, columns: Indices | None = None) -> "Entries":
        """The submatrix on these distinct rows and columns, in this order. None is all of them."""
        shape, places = [], []
        for chosen, size, old in zip((rows, columns), self.shape, self[2:4], strict=True):
            chosen, position = np.arange(size) if chosen is None else chosen, np.full(size, -1)
            position[chosen] = np.arange(len(chosen))
            shape.append(len(chosen))
            places.append(position[old])
        whole = Entries(self.field, tuple(shape), places[0], places[1], self.values)
        return whole.where((whole.rows >= 0) & (whole.columns >= 0))

    def components(self) -> Iterator[tuple[Indices, Indices, "Entries"]]:
        """Rows and columns that share no entry with the others, and the matrix on them.

        Small components come in bundles. Rows and columns keep their order.
        """
        height, width = self.shape
        if height * width <= _SMALL:
            yield np.arange(height), np.arange(width), self
            return
        from scipy.sparse import coo_array, csgraph

        edges = np.ones(len(self.rows)), (self.rows, height + self.columns)
        component = csgraph.connected_components(coo_array(edges, (height + width,) * 2), False)[1]
        bundle = (np.bincount(component).cumsum() // _SMALL**0.5).astype(np.intp)[component]
        entries, position = groups(bundle[self.rows]), np.zeros(height + width, np.intp)
        for number, members in groups(bundle).items():
            rows, columns = members[members < height], members[members >= height]
            position[rows], position[columns] = range(len(rows)), range(len(columns))
            own = self.where(entries.get(number, rows[:0]))
            places = position[own.rows], position[height + own.columns]
            yield (
                rows,
                columns - height,
                Entries(self.field, (len(rows), len(columns)), *places, own.values),
            )


def summed(field: Field, shape: tuple[int, ...], pieces: Iterable[Triplets]) -> Entries:
    pieces, nothing = list(pieces), np.zeros(0, np.intp)
    rows, columns = (np.concatenate([nothing, *(one[k] for one in pieces)]) for k in (0, 1))
    values = join_columns(field, field.zeros((0,)), *(piece[2] for piece in pieces))
    rows, columns, values = added_up(field, shape, rows, columns, values)
    if not is_finite(field, values):
        raise ValueError(f"an entry of the operator overflows in {field}")
    return Entries(field, shape, rows, columns, values)


def product(left: Entries, right: Entries, grades: Indices | None = None) -> Entries:
    """`grades` are those of the inner coordinates. Dense blocks are found by them."""
    pairs = np.bincount(left.columns, minlength=left.shape[1]) * np.bincount(
        right.rows, minlength=left.shape[1]
    )
    part = np.zeros(len(pairs), np.intp)
    if grades is not None and pairs.sum() < left.shape[0] * right.shape[1] * _SMALL**0.25:
        is_large = np.bincount(grades, pairs) > _SMALL
        part = np.where(is_large[grades], grades + 1, 0)
    of_right = groups(part[right.rows])
    with np.errstate(over="ignore", invalid="ignore"):
        pieces = [
            _product(left.where(mine), right.where(of_right[number]))
            for number, mine in groups(part[left.columns]).items()
            if number in of_right
        ]
    return summed(left.field, (left.shape[0], right.shape[1]), pieces)


def _product(left: Entries, right: Entries) -> Triplets:
    order = np.argsort(right.rows, kind="stable")
    first, last = (right.rows[order].searchsorted(left.columns, side) for side in ("left", "right"))
    rows, inner, columns = map(np.unique, (left.rows, right.rows, right.columns))
    if (last - first).sum() > len(rows) * len(columns) + len(inner) * (len(rows) + len(columns)):
        matrix = left.field.matmul(
            left.take(rows, inner).dense(), right.take(inner, columns).dense()
        )
        i, j = np.nonzero(left.field.magnitude(matrix))
        return rows[i], columns[j], matrix[i, j]
    # Each entry (i, m) on the left meets each entry (m, j) on the right.
    mine = np.repeat(np.arange(len(first)), last - first)
    theirs = order[first[mine] + np.arange(len(mine)) - np.searchsorted(mine, mine)]
    return left.rows[mine], right.columns[theirs], left.values[mine] * right.values[theirs]


def from_blocks(
    field: Field, blocks: Blocks, domain: GradedSpace, codomain: GradedSpace
) -> Entries:
    pieces = []
    for (target, source), block in blocks.items():
        rows, columns, values = block.triplets
        pieces.append((codomain.indices(target)[rows], domain.indices(source)[columns], values))
    return summed(field, (codomain.dimension, domain.dimension), pieces)


def cut_into_blocks(
    entries: Entries, domain: GradedSpace, codomain: GradedSpace, sizes: Reals | None = None
) -> dict[tuple[Hashable, Hashable], Block]:
    """`sizes` are those of the terms that made the entries, if they are known."""
    (row_grade, row), (column_grade, column) = codomain._places, domain._places
    targets, sources = list(codomain.dimensions.items()), list(domain.dimensions.items())
    field = entries.field
    blocks: dict[tuple[Hashable, Hashable], Block] = {}
    keys = (row_grade * len(sources))[entries.rows] + column_grade[entries.columns]
    for key, members in groups(keys).items():
        k, j = divmod(key, len(sources))
        (target, height), (source, width) = targets[k], sources[j]
        own = Entries(
            field,
            (height, width),
            row[entries.rows[members]],
            column[entries.columns[members]],
            entries.values[members],
        )
        if sizes is not None:
            blocks[target, source] = Measured(*own, sizes[members])
        elif len(members) < _SPARSE_SHARE * height * width:
            blocks[target, source] = own.block()
        else:
            blocks[target, source] = Dense(field, own.shape, own.dense())
    return blocks
