"""Monomials in graded lexicographic order: 1, x, y, x², xy, y², ..."""

from collections.abc import Sequence
from functools import lru_cache
from math import comb
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from qtrefftz import limits
from qtrefftz.arrays import Array, Indices


def count(dimension: int, degree: int) -> int:
    return comb(degree + dimension, dimension) if degree >= 0 else 0


@lru_cache(maxsize=256)
def exponents(weights: tuple[int, ...], degree: int) -> Indices:
    """The exponents e with e · weights ≤ degree, as the rows of a read-only array."""
    table = np.zeros((int(degree >= 0), 0), np.intp)
    for axis, weight in enumerate(weights):
        choices = (degree - table @ np.array(weights[:axis], np.intp)) // weight + 1
        what = f"the number of monomials of degree {degree} in {len(weights)} variables"
        limits.require(int(choices.sum()), limits.MONOMIALS, what + ", at least,")
        table = np.c_[np.repeat(table, choices, axis=0), ragged_range(choices)]
    table = table[np.argsort(rank(table))]
    table.flags.writeable = False
    return table


def rank(table: Indices) -> Indices:
    """The position of each exponent among all monomials."""
    tails = np.cumsum(table[..., ::-1], axis=-1)
    below = _counts_below(table.shape[-1], int(tails.max(initial=0)))
    return below[np.arange(table.shape[-1]), tails].sum(axis=-1)


@lru_cache(maxsize=256)
def _counts_below(dimension: int, degree: int) -> Indices:
    limits.require(count(dimension, degree), 2**62, f"the number of monomials of degree {degree}")
    return np.array([[count(d + 1, n - 1) for n in range(degree + 1)] for d in range(dimension)])


def tabulate(coordinates: Sequence[Array] | Array, degree: int, one: ArrayLike = 1) -> Array:
    """All monomials up to the degree, on a new first axis, by one multiplication each.

    The coordinates are d arrays of one shape, over the field whose unit is `one`.
    """
    shape = count(len(coordinates), max(degree, 0)), *coordinates[0].shape
    table = np.empty_like(coordinates[0], shape=shape, order="C")
    table[0] = one
    for axis, source, target in _steps(len(coordinates), degree):
        np.multiply(table[source], coordinates[axis], out=table[target])
    return table


def values(points: Array, table: ArrayLike) -> Array:
    """The monomials with these exponents at points (..., d), on a new first axis."""
    table = np.reshape(table, (-1, points.shape[-1])).astype(np.intp)
    return tabulate(np.moveaxis(points, -1, 0), int(table.sum(axis=1).max(initial=0)))[rank(table)]


@lru_cache(maxsize=64)
def _steps(dimension: int, degree: int) -> list[tuple[int, slice, slice]]:
    """Each degree is x times the whole degree before it, then y times its part without x, ..."""
    steps, size = [], 1
    for previous in range(degree):
        end = size
        for axis in range(dimension):
            length = count(dimension - axis - 1, previous)
            steps.append((axis, slice(end - length, end), slice(size, size + length)))
            size += length
    return steps


def parents_of(table: Indices) -> tuple[Indices, Indices]:
    """Each monomial but 1 is a variable times an earlier one: that axis, and that one's rank.

    This is the recurrence of `tabulate`, for compiled loops that keep no whole table.
    """
    axes = table.argmax(axis=1)
    return axes, rank((table - np.eye(table.shape[1], dtype=int)[axes]).clip(0))


def differentiate(table: Indices, orders: tuple[int, ...]) -> tuple[Indices, Array, Indices]:
    """The rows that this derivative does not annihilate, their factors, and their new ranks."""
    rows = np.flatnonzero((table >= orders).all(axis=1))
    return rows, falling_factorial(table[rows], orders), rank(table[rows] - orders)


def falling_factorial(table: Indices, orders: tuple[int, ...]) -> Array:
    """The factor that this derivative puts in front of each monomial, without overflow."""
    fits = int(table.max(initial=1)) ** sum(orders) < 2**62
    factor = np.ones(len(table), np.int64 if fits else object)
    for axis, order in enumerate(orders):
        for step in range(order):
            factor = factor * (table[:, axis] - step).astype(factor.dtype)
    return factor


def rows_of(components: Indices, component: int) -> slice:
    """Where one polynomial's monomials lie, among those of several in turn."""
    return slice(*components.searchsorted([component, component + 1]).tolist())


def ragged_range(lengths: Indices) -> Indices:
    """`arange(n)` for each of the lengths, end to end."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def read_orders(orders: object, variables: tuple[str, ...], name: str) -> tuple[int, ...]:
    """A multi-index: how often to differentiate by each variable."""
    listed = list(orders) if isinstance(orders, tuple | list | np.ndarray) else [orders]
    counts = [int(n) for n in listed if isinstance(n, Integral) and int(n) >= 0]
    if not len(counts) == len(listed) == len(variables):
        raise ValueError(
            f"{name} needs a derivative order of 0 or more for each of the variables "
            f"{' '.join(variables)}, not {orders!r}"
        )
    limits.require(sum(counts), limits.ORDER, "the order of a derivative")
    return tuple(counts)
