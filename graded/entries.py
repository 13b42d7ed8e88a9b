"""Cutting a whole matrix into blocks."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from graded.arrays import Array, Indices
from graded.blocks import (
    Block,
    Dense,
    Sparse,
    Triplets,
    groups,
    is_sparse,
    read,
    stored_values,
)
from graded.fields import as_field, infer_field
from graded.fields.base import Field, join_columns
from graded.spaces import GradedSpace

# Blocks with a smaller share of nonzeros than this are stored as sparse.
_SPARSE_SHARE = 0.02


class Entries(NamedTuple):
    """The nonzero entries of a matrix, each place once, with values in the field's workspace."""

    field: Field
    shape: tuple[int, int]
    rows: Indices
    columns: Indices
    values: Array

    def transposed(self) -> "Entries":
        return Entries(self.field, self.shape[::-1], self.columns, self.rows, self.values)


def read_entries(matrix: Any, field: Any) -> Entries:
    values = stored_values(matrix)
    field = infer_field([values]) if field is None else as_field(field)
    work = field._workspace
    values = read(work, values, "the matrix")
    shape = matrix.shape if is_sparse(matrix) else values.shape
    if len(shape) != 2:
        raise ValueError(f"expected a matrix, not an array of shape {shape}")
    if not is_sparse(matrix):
        nonzero = work.magnitude(values) != 0
        rows, columns = np.nonzero(nonzero)
        return Entries(field, shape, rows, columns, values[nonzero])
    rows, columns = (axis.astype(np.intp) for axis in matrix.tocoo().coords)
    return summed(field, shape, [(rows, columns, values)])


def summed(field: Field, shape: tuple[int, ...], pieces: Sequence[Triplets]) -> Entries:
    """Repeated entries add up, and must do so in the field."""
    work, (height, width) = field._workspace, shape
    keys = np.concatenate([np.zeros(0, np.intp), *(i * width + j for i, j, _ in pieces)])
    values = join_columns(work, work.zeros((0,)), *(piece[2] for piece in pieces))
    places, place = np.unique(keys, return_inverse=True)
    if len(places) < len(keys):
        with np.errstate(over="ignore", invalid="ignore"):
            values = Sparse(work, (len(places), 1), place, place * 0, values).dense()[:, 0]
        keys = places
    sizes = work.magnitude(values)
    if not np.isfinite(sizes).all():
        raise ValueError(f"an entry of the operator overflows in {field}")
    rows, columns = np.divmod(keys[sizes != 0], max(width, 1))
    return Entries(field, (height, width), rows, columns, values[sizes != 0])


def cut_into_blocks(
    entries: Entries, domain: GradedSpace, codomain: GradedSpace
) -> dict[tuple[Hashable, Hashable], Block]:
    if entries.shape != (expected := (codomain.dimension, domain.dimension)):
        raise ValueError(f"the matrix has shape {entries.shape}, but the grades need {expected}")
    work = entries.field._workspace
    (row_grade, row), (column_grade, column) = codomain._locate(), domain._locate()
    targets, sources = list(codomain.dimensions.items()), list(domain.dimensions.items())
    blocks: dict[tuple[Hashable, Hashable], Block] = {}
    keys = row_grade[entries.rows] * len(sources) + column_grade[entries.columns]
    for key, members in groups(keys).items():
        k, j = divmod(key, len(sources))
        (target, height), (source, width) = targets[k], sources[j]
        rows, columns = row[entries.rows[members]], column[entries.columns[members]]
        block = Sparse(work, (height, width), rows, columns, entries.values[members])
        if len(members) < _SPARSE_SHARE * height * width:
            blocks[target, source] = block
        else:
            matrix = work.zeros(block.shape)
            matrix[rows, columns] = block.values
            blocks[target, source] = Dense(work, block.shape, matrix)
    return blocks
