"""Moving the members of a batch into lanes, where they lie side by side, and out again."""

from typing import Any

import numpy as np

from graded.arrays import Array, Indices
from graded.batch.compilation import jit
from graded.batch.vectors import LANES

_CACHE_LINE = 64
# Slots to write out at a time, so that they stay in the fastest cache from one lane to the next.
_TILE = 128


def new_slots(count: int, dtype: Any) -> Array:
    """Zeros (count, LANES) that start on a cache line; a load across two is twice as slow."""
    size = count * LANES * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(count, LANES)


def _gather(inputs: Array, members: Indices, slots: Array) -> None:
    """Lanes without a member keep what they held, and their results are not used."""
    slots[: len(inputs), : len(members)] = inputs[:, members]


def _gather_loop(inputs: Array, members: Indices, slots: Array) -> None:
    first = np.uintp(members[0])
    adjacent = members[-1] - members[0] == len(members) - 1 == LANES - 1
    for slot in range(len(inputs)):
        if adjacent:
            for lane in range(LANES):
                slots[slot, lane] = inputs[slot, first + np.uintp(lane)]
        else:
            for lane in range(len(members)):
                slots[slot, lane] = inputs[slot, members[lane]]


def _scatter(slots: Array, outputs: Array, target: Array, at: Indices) -> None:
    """`outputs` holds pairs (position in a member's row of the target, slot)."""
    target[at[:, None], outputs[:, 0]] = slots[outputs[:, 1], : len(at)].T


def _scatter_loop(slots: Array, outputs: Array, target: Array, at: Indices) -> None:
    for first in range(0, len(outputs), _TILE):
        for lane in range(len(at)):
            member = np.uintp(at[lane])
            for output in range(np.uintp(first), np.uintp(min(first + _TILE, len(outputs)))):
                target[member, outputs[output, 0]] = slots[outputs[output, 1], lane]


gather, scatter = jit(_gather_loop, _gather), jit(_scatter_loop, _scatter)
