"""Running an unrolled sweep over a batch, in compiled code that releases the GIL."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from graded.arrays import Array, Indices, Reals
from graded.batch.lanes import LANES, run_step
from graded.batch.program import Program, Steps


def substitute(
    program: Program, inputs: Array, members: Indices, kernel: Array, particular: Array, at: Indices
) -> Reals:
    """Solve for `inputs[:, members]`, write into zeroed outputs `at`, and return the growth."""
    fixed = len(inputs) + len(program.constants)
    base = fixed + len(program.entries.targets)
    slots = _aligned(base + len(program.substitution.targets), kernel.dtype)
    sizes = _aligned(base + len(program.growth.targets), np.dtype(float))
    slots[len(inputs) : fixed] = sizes[len(inputs) : fixed] = program.constants[:, None]
    growth = np.empty(len(members))
    flat = kernel.reshape(len(kernel), -1)
    _sweep(
        program, np.ascontiguousarray(inputs), members, slots, sizes, flat, particular, at, growth
    )
    return growth


def _aligned(count: int, dtype: np.dtype[Any]) -> Array:
    """Slots that start on a cache line, since a vector load across two lines is twice as slow."""
    size = count * LANES * dtype.itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(count, LANES)


def _jit(function: Callable[..., None]) -> Callable[..., None]:
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No cache directory is writable.
        return numba.njit(**options)(function)


@_jit
def _run(steps: Steps, slots: Array) -> None:
    targets, factors, ends, pairs = steps
    start = np.uint32(0)
    for step in range(len(targets)):
        run_step(slots, targets[step], factors[step], pairs, start, ends[step])
        start = ends[step]


@_jit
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
    source, bound = np.empty(LANES, np.uintp), np.empty(LANES)
    for first in range(0, len(members), LANES):
        count = min(LANES, len(members) - first)
        for lane in range(LANES):
            source[lane] = members[first + min(lane, count - 1)]
        for slot in range(len(inputs)):
            for lane in range(LANES):
                value = inputs[slot, source[lane]]
                slots[slot, lane] = value
                sizes[slot, lane] = abs(value)
        _run(program.entries, slots)
        _run(program.entries, sizes)
        for slot in program.pivots:
            for lane in range(LANES):
                inverse = 1 / sizes[slot, lane]
                sizes[slot, lane] = inverse
                slots[slot, lane] = -np.conj(slots[slot, lane]) * inverse * inverse
        _run(program.growth, sizes)
        _run(program.substitution, slots)
        bound[:] = 1
        for slot in program.growth.targets:
            for lane in range(LANES):
                bound[lane] = np.maximum(bound[lane], sizes[slot, lane])
        for lane in range(count):
            growth[first + lane] = bound[lane]
            member = np.uintp(at[first + lane])
            for output in range(len(program.kernel)):
                kernel[member, program.kernel[output, 0]] = slots[program.kernel[output, 1], lane]
            for output in range(len(program.particular)):
                position, slot = program.particular[output, 0], program.particular[output, 1]
                particular[member, position] = slots[slot, lane]
