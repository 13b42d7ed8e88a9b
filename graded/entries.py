"""Cutting a whole matrix into blocks."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from graded.arrays import Array, Indices, Reals
from graded.blocks import (
    Block,
    Dense,
    Measured,
    Sparse,
    Triplets,
    added_up,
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
    work, nothing = field._workspace, np.zeros(0, np.intp)
    rows, columns = (np.concatenate([nothing, *(one[k] for one in pieces)]) for k in (0, 1))
    values = join_columns(work, work.zeros((0,)), *(piece[2] for piece in pieces))
    rows, columns, values = added_up(work, shape, rows, columns, values)
    if work.precision and not np.isfinite(work.magnitude(values)).all():
        raise ValueError(f"an entry of the operator overflows in {field}")
    return Entries(field, (shape[0], shape[1]), rows, columns, values)


def cut_into_blocks(
    entries: Entries, domain: GradedSpace, codomain: GradedSpace, sizes: Reals | None = None
) -> dict[tuple[Hashable, Hashable], Block]:
    """`sizes` are those of the terms that made the entries, if they are known."""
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
        if sizes is not None:
            blocks[target, source] = Measured(work, block.shape, *block.triplets, sizes[members])
        elif len(members) < _SPARSE_SHARE * height * width:
            blocks[target, source] = block
        else:
            matrix = work.zeros(block.shape)
            matrix[rows, columns] = block.values
            blocks[target, source] = Dense(work, block.shape, matrix)
    return blocks
