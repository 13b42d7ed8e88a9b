"""Householder's QR on members that lie side by side, skipping the zeros of the staircase.

The reflectors are LAPACK's, so a member gets the same basis alone as in a batch. Row i of the work
matrix holds column i of R above the diagonal, and from the diagonal on the vector of reflector i.
"""

from typing import Any, NamedTuple

import numpy as np

from graded.arrays import Array, Indices, Reals
from graded.batch.compilation import jit
from graded.batch.lanes import gather, new_slots, scatter
from graded.batch.staircase import Staircase
from graded.batch.vectors import LANES, by_rows

_TINY = np.finfo(float).tiny


class _Work(NamedTuple):
    row_sizes: Reals
    values: Array
    rhs: Array
    matrix: Array
    factors: Array
    solved: Array
    vectors: Array


def factor(
    stairs: Staircase, values: Array, rhs: Array, row_sizes: Reals, members: Indices, nullity: int
) -> tuple[Array, Reals]:
    """The compiled twin of `orthogonal._with_lapack`."""
    (height, sides, _), width, count = rhs.shape, len(stairs.columns), len(members)
    wanted, probes = nullity + sides, stairs.probes.shape[1]
    sizes = len(values), height * sides, height * width, height, (probes + sides) * height
    slots = (new_slots(size, values.dtype) for size in (*sizes, wanted * width))
    work = _Work(new_slots(len(row_sizes), float), *slots)
    sources = (stairs.columns[:, None] + width * np.arange(wanted)).ravel()
    outputs = np.c_[np.arange(len(sources)), sources].astype(np.uint32)
    vectors = np.empty((count, width * wanted), values.dtype)
    condition = new_slots(count // LANES + 1, float)
    inputs = map(np.ascontiguousarray, (rhs.reshape(-1, values.shape[1]), row_sizes))
    _factor(stairs, values, *inputs, members, nullity, work, outputs, vectors, condition)
    return vectors.reshape(count, width, wanted), condition.ravel()[:count]


@jit
def _factor(
    stairs: Staircase,
    values: Array,
    rhs: Array,
    row_sizes: Reals,
    members: Indices,
    nullity: int,
    work: _Work,
    outputs: Array,
    results: Array,
    condition: Reals,
) -> None:
    (height, probes), width, ends = stairs.probes.shape, len(stairs.columns), stairs.ends
    matrix, factors, solved = by_rows(work.matrix), by_rows(work.factors), by_rows(work.solved)
    vectors, worst, sides = by_rows(work.vectors), by_rows(condition), len(rhs) // height
    at = np.arange(len(members))
    for first in range(0, len(members), LANES):
        group, number = members[first : first + LANES], first // LANES
        gather(values, group, work.values)
        gather(rhs, group, work.rhs)
        gather(row_sizes, group, work.row_sizes)
        for row in range(height):
            here, original = row * width, stairs.rows[row]
            # Add up the row, scale it, and apply the reflectors so far.
            size = 0.0
            for column in range(ends[row]):
                matrix[here + column] = 0.0
            for k in range(stairs.starts[row], stairs.starts[row + 1]):
                summand = stairs.weights[k] * by_rows(work.values)[stairs.terms[k]]
                matrix[stairs.places[k]] += summand
                size += abs(summand)
            scale = 1.0 / ((by_rows(work.row_sizes)[original] if len(row_sizes) else size) + _TINY)
            for column in range(ends[row]):
                matrix[here + column] = np.conj(matrix[here + column]) * scale
            for k in range(row):
                _reflect(matrix, k * width, k, ends[k], np.conj(factors[k]), matrix, here)

            # What is left beyond them makes the next reflector.
            square = 0.0
            for column in range(row, ends[row]):
                square += np.real(matrix[here + column] * np.conj(matrix[here + column]))
            lead = np.real(matrix[here + row]) + _TINY
            inverse = -1.0 * lead / abs(lead) / np.sqrt(square)
            matrix[here + row] = head = matrix[here + row] - square * inverse
            factors[row] = head * (-1.0 * inverse / np.real(head * np.conj(head)))

            # One step of the triangular solve, for the probes and the right-hand sides.
            for side in range(probes + sides):
                if side < probes:
                    defect = stairs.probes[row, side]
                else:
                    defect = by_rows(work.rhs)[original * sides + side - probes] * scale
                for k in range(row):
                    defect -= solved[side * height + k] * np.conj(matrix[here + k])
                solved[side * height + row] = defect = defect * inverse
                if side < probes:
                    worst[number] = np.maximum(worst[number], abs(defect))

        # Q takes its last unit vectors to the kernel, and the triangular solutions to solutions.
        for vector in range(nullity + sides):
            here, one = vector * width, height + vector if vector < nullity else -1
            for column in range(width):
                vectors[here + column] = 1.0 if column == one else 0.0
            for k in range(height if vector >= nullity else 0):
                vectors[here + k] = solved[(probes + vector - nullity) * height + k]
            for k in range(height - 1, -1, -1):
                _reflect(matrix, k * width, k, ends[k], factors[k], vectors, here)
        scatter(work.vectors, outputs, results, at[first : first + LANES])


@jit
def _reflect(
    matrix: Any, row: int, start: int, stop: int, factor: Any, target: Any, at: int
) -> None:
    product = 0.0
    for k in range(start, stop):
        product += target[at + k] * np.conj(matrix[row + k])
    product = product * factor
    for k in range(start, stop):
        target[at + k] -= matrix[row + k] * product
