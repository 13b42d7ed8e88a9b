"""Householder's QR on members that lie side by side, skipping the zeros of the staircase.

The reflectors are LAPACK's, so a member gets the same basis alone as in a batch. Row i of the work
matrix holds column i of R above the diagonal, and from the diagonal on the vector of reflector i.
"""

from typing import Any, NamedTuple

import numpy as np

from graded.arrays import Array, Indices, Reals
from graded.batch.compilation import jit
from graded.batch.lanes import gather, new_slots, scatter
from graded.batch.staircase import COEFFICIENTS, CONDITION, PROBES, UNMET, Staircase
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
    wanted, groups = nullity + sides, count // LANES + 1
    sizes = len(values), height * sides, height * width, height, (PROBES + sides) * height
    slots = (new_slots(size, values.dtype) for size in (*sizes, wanted * width))
    work = _Work(new_slots(len(row_sizes), float), *slots)
    sources = (stairs.columns[:, None] + width * np.arange(wanted)).ravel()
    outputs = np.c_[np.arange(len(sources)), sources].astype(np.uint32)
    vectors = np.empty((count, width * wanted), values.dtype)
    checks = new_slots(groups * (n_checks := UNMET + 1 + sides), float)
    inputs = map(np.ascontiguousarray, (rhs.reshape(-1, values.shape[1]), row_sizes))
    _factor(stairs, values, *inputs, members, nullity, work, outputs, vectors, checks)
    checks = checks.reshape(groups, -1, LANES).swapaxes(1, 2).reshape(-1, n_checks)[:count]
    return vectors.reshape(count, width, wanted), checks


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
    checks: Reals,
) -> None:
    height, width, rank, ends = len(stairs.rows), len(stairs.columns), stairs.rank, stairs.ends
    matrix, factors, solved = by_rows(work.matrix), by_rows(work.factors), by_rows(work.solved)
    vectors, worst, sides = by_rows(work.vectors), by_rows(checks), len(rhs) // height
    at = np.arange(len(members))
    for first in range(0, len(members), LANES):
        group, check = members[first : first + LANES], first // LANES * (UNMET + 1 + sides)
        gather(values, group, work.values)
        gather(rhs, group, work.rhs)
        gather(row_sizes, group, work.row_sizes)
        for row in range(height):
            here, done, original = row * width, min(row, rank), stairs.rows[row]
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
            for k in range(done):
                _reflect(matrix, k * width, k, ends[k], np.conj(factors[k]), matrix, here)

            # What is left beyond them makes the next reflector, or should be nothing.
            square = 0.0
            for column in range(done, ends[row]):
                square += np.real(matrix[here + column] * np.conj(matrix[here + column]))
            if row < rank:
                lead = np.real(matrix[here + row]) + _TINY
                inverse = -1.0 * lead / abs(lead) / np.sqrt(square)
                matrix[here + row] = head = matrix[here + row] - square * inverse
                factors[row] = head * (-1.0 * inverse / np.real(head * np.conj(head)))
            else:
                worst[check + UNMET] = np.maximum(worst[check + UNMET], np.sqrt(square))
                inverse = 1.0

            # One step of the triangular solve, for the probes and the right-hand sides.
            for side in range(PROBES + sides):
                if side < PROBES:
                    defect = stairs.probes[row, side]
                else:
                    defect = by_rows(work.rhs)[original * sides + side - PROBES] * scale
                for k in range(done):
                    defect -= solved[side * height + k] * np.conj(matrix[here + k])
                solved[side * height + row] = defect = defect * inverse
                if side < PROBES or row >= rank:
                    of_probe = CONDITION if row < rank else COEFFICIENTS
                    slot = check + (of_probe if side < PROBES else UNMET + 1 + side - PROBES)
                    worst[slot] = np.maximum(worst[slot], abs(defect))

        # Q takes its last unit vectors to the kernel, and the triangular solutions to solutions.
        for vector in range(nullity + sides):
            here, one = vector * width, rank + vector if vector < nullity else -1
            for column in range(width):
                vectors[here + column] = 1.0 if column == one else 0.0
            for k in range(rank if vector >= nullity else 0):
                vectors[here + k] = solved[(PROBES + vector - nullity) * height + k]
            for k in range(rank - 1, -1, -1):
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
