"""Running an unrolled sweep over a batch, in compiled code that releases the GIL."""

from typing import Any

import numpy as np

from graded.arrays import Array, Indices, Reals
from graded.batch.compilation import jit
from graded.batch.lanes import LANES, measure, run_step
from graded.batch.program import Program, Steps


def substitute(
    program: Program, inputs: Array, members: Indices, kernel: Array, particular: Array, at: Indices
) -> Reals:
    """Solve for `inputs[:, members]`, write into zeroed outputs `at`, and return the growth."""
    slots, sizes = _aligned(program.size, kernel.dtype), _aligned(program.size, np.dtype(float))
    constants = slice(len(inputs), len(inputs) + len(program.constants))
    slots[constants] = sizes[constants] = program.constants[:, None]
    growth = np.ones(len(members) + LANES)
    outputs = kernel.reshape(len(kernel), -1), particular, at, growth
    _sweep(program, np.ascontiguousarray(inputs), members, slots, sizes, *outputs)
    return growth[: len(members)]


def _aligned(count: int, dtype: np.dtype[Any]) -> Array:
    """Slots that start on a cache line, since a vector load across two lines is twice as slow."""
    size = count * LANES * dtype.itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(count, LANES)


@jit
def _sweep(
    program: Program,
    inputs: Array,
    members: Indices,
    slots: Array,
    sizes: Reals,
    kernel: Array,
    particular: Array,
    at: Indices,
    growth: Reals,
) -> None:
    one = np.uint32(len(inputs))
    for first in range(0, len(members), LANES):
        group = slice(first, first + LANES)
        _gather(inputs, members[group], slots)
        for row, pivot in enumerate(program.pivots):
            _run(program.entries, row, one, slots)
            for step in range(program.entries.rows[row], program.entries.rows[row + 1]):
                measure(slots, sizes, program.entries.targets[step])
            _invert(slots[pivot], sizes[pivot])
            _run(program.growth, row, pivot, sizes)
            _run(program.substitution, row, pivot, slots)
        for slot in program.growth.targets:
            _raise_to(growth[group], sizes[slot])
        _scatter(slots, program.kernel, kernel, at[group])
        _scatter(slots, program.particular, particular, at[group])


@jit
def _run(steps: Steps, row: int, factor: int, slots: Array) -> None:
    rows, targets, starts, pairs = steps
    for step in range(np.uintp(rows[row]), np.uintp(rows[row + 1])):
        run_step(slots, targets[step], factor, pairs, starts[step], starts[step + np.uintp(1)])


@jit
def _invert(pivots: Array, sizes: Reals) -> None:
    for lane in range(len(pivots)):
        sizes[lane] = inverse = 1 / sizes[lane]
        pivots[lane] = -pivots[lane].conjugate() * inverse * inverse


@jit
def _raise_to(bounds: Reals, sizes: Reals) -> None:
    for lane in range(len(bounds)):
        bounds[lane] = np.maximum(bounds[lane], sizes[lane])


@jit
def _gather(inputs: Array, members: Indices, slots: Array) -> None:
    """Lanes without a member keep what they held, and their results are not used."""
    first = np.uintp(members[0])
    adjacent = members[-1] - members[0] == len(members) - 1 == LANES - 1
    for slot in range(len(inputs)):
        if adjacent:
            for lane in range(LANES):
                slots[slot, lane] = inputs[slot, first + np.uintp(lane)]
        else:
            for lane in range(len(members)):
                slots[slot, lane] = inputs[slot, members[lane]]


@jit
def _scatter(slots: Array, outputs: Array, target: Array, at: Indices) -> None:
    for lane in range(len(at)):
        member = np.uintp(at[lane])
        for output in range(len(outputs)):
            target[member, outputs[output, 0]] = slots[outputs[output, 1], lane]
