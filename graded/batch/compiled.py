"""Running an unrolled sweep over a batch, in compiled code that releases the GIL."""

from typing import Any

import numpy as np

from graded.arrays import Array, Indices, Reals
from graded.batch.compilation import jit
from graded.batch.lanes import gather, new_slots, scatter
from graded.batch.program import Program, Steps
from graded.batch.vectors import LANES, by_rows


def substitute(
    program: Program, inputs: Array, members: Indices, kernel: Array, particular: Array, at: Indices
) -> Reals:
    """Solve for `inputs[:, members]`, write into zeroed outputs `at`, and return the growth."""
    slots, sizes = new_slots(program.size, kernel.dtype), new_slots(program.size, float)
    constants = slice(len(inputs), len(inputs) + len(program.constants))
    slots[constants] = sizes[constants] = program.constants[:, None]
    growth = new_slots(len(members) // LANES + 1, float)
    outputs = kernel.reshape(len(kernel), -1), particular, at, growth
    with np.errstate(all="ignore"):
        _sweep(program, np.ascontiguousarray(inputs), members, slots, sizes, *outputs)
    return growth.ravel()[: len(members)]


@jit
def _sweep(
    program: Program,
    inputs: Array,
    members: Indices,
    memory: Array,
    size_memory: Reals,
    kernel: Array,
    particular: Array,
    at: Indices,
    growth: Reals,
) -> None:
    slots, sizes, one = by_rows(memory), by_rows(size_memory), np.uint32(len(inputs))
    for first in range(0, len(members), LANES):
        gather(inputs, members[first : first + LANES], memory)
        for row, pivot in enumerate(program.pivots):
            _run(program.entries, row, one, slots)
            for step in range(program.entries.rows[row], program.entries.rows[row + 1]):
                sizes[program.entries.targets[step]] = abs(slots[program.entries.targets[step]])
            sizes[pivot] = inverse = 1.0 / sizes[pivot]
            slots[pivot] = np.conj(slots[pivot]) * inverse * (-1.0 * inverse)
            _run(program.growth, row, pivot, sizes)
            _run(program.substitution, row, pivot, slots)
        bound = sizes[one]
        for slot in program.growth.targets:
            bound = np.maximum(bound, sizes[slot])
        by_rows(growth)[first // LANES] = bound
        scatter(memory, program.kernel, kernel, at[first : first + LANES])
        scatter(memory, program.particular, particular, at[first : first + LANES])


@jit
def _run(steps: Steps, row: int, factor: int, slots: Any) -> None:
    rows, targets, starts, pairs = steps
    for step in range(np.uintp(rows[row]), np.uintp(rows[row + 1])):
        total = 0.0
        for pair in range(np.uintp(starts[step]), np.uintp(starts[step + np.uintp(1)])):
            total += slots[pairs[pair, 0]] * slots[pairs[pair, 1]]
        slots[targets[step]] = total * slots[factor]
