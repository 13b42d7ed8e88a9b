"""Giving drawn blocks the properties that a strategy asks for."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
from hypothesis import strategies as st

from graded.arrays import Array
from graded.elimination.splitting import Splitting
from graded.fields.base import Field
from graded.testing.oracle import Oracle


def is_negligible(field: Field, values: Array) -> Array:
    """Zero, or so small that dividing by it a few times may overflow, as a subnormal float is."""
    return field.magnitude(values) <= field.precision**2


def ill_conditioned(draw: st.DrawFn, field: Field, block: Array, split: bool) -> Array:
    """A block with a splitting has to stay clearly onto."""
    if len(block) > 1 and draw(st.booleans()):
        gap = draw(st.sampled_from([1e-4] if split else [1e-4, 1e-8]))
        block[-1] = block[0] + block[-1] * field.convert([gap])
    return block * field.convert([draw(st.sampled_from([1, 1e-8, 1e-5, 1e-2]))])


def repeat_equations(
    field: Field, row: dict[Hashable, Array], previous: dict[Hashable, Array]
) -> None:
    """The last equation becomes a sum of the others of its grade and those of the previous one."""
    height = max(map(len, row.values()), default=0)
    for source, block in previous.items() if height else ():
        row.setdefault(source, field.zeros((height, block.shape[1])))
    for source, block in row.items():
        block[-1] = field.zeros((1,))
        for equation in [*block[:-1], *previous.get(source, ())]:
            block[-1] = block[-1] + equation * field.convert([2])


def moderate(field: Field, array: Array) -> Array:
    array[is_negligible(field, array)] = field.zeros((1,))
    return array


def splitting(draw: st.DrawFn, field: Field, block: Array) -> Splitting:
    """For a block that is onto: free coordinates or columns, an inverse, or both."""
    (height, width), oracle = block.shape, Oracle(field, 0)
    shuffled = np.array(draw(st.permutations(range(width))), int)
    solved = shuffled[oracle.reduce(block[:, shuffled], 0)[1]]
    free, kind = np.delete(np.arange(width), solved).tolist(), draw(st.integers(0, 4))
    reduced, pivots = oracle.reduce(block[:, solved], 0, field.identity(height))
    inverse = field.zeros((width, height))
    inverse[solved[pivots]] = reduced[:, height:]
    kernel = oracle.kernel(block)
    in_v = field.matmul(inverse, field.matmul(block, oracle.generic(*kernel.shape)))
    return [
        Splitting(free=draw(st.permutations(free))),
        Splitting(free=kernel),
        Splitting(inverse=stored(draw, field, inverse)),
        Splitting(free, inverse),
        Splitting(kernel + in_v, inverse),
    ][kind]


def onto(draw: st.DrawFn, field: Field, matrix: Array) -> Array:
    height, width = matrix.shape
    upper, lower = matrix.copy(), field.identity(height)
    below = np.tril_indices(height, -1)
    lower[below] = matrix[below]
    upper[below] = field.zeros(below[0].shape)
    zeros = np.flatnonzero(field.magnitude(matrix[range(height), range(height)]) == 0)
    upper[zeros, zeros] = field.convert([1])
    return field.matmul(lower, upper)[:, draw(st.permutations(range(width)))]


def stored(draw: st.DrawFn, field: Field, matrix: Array) -> Any:
    kind = draw(st.sampled_from(["dense", "sparse", "action"]))
    if kind == "sparse":
        return {(i, j): matrix[i, j] for i, j in np.argwhere(field.magnitude(matrix)).tolist()}
    return matrix if kind == "dense" else partial(field.matmul, matrix)
