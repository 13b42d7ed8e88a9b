"""Monomials in graded lexicographic order: 1, x, y, x², xy, y², ..."""

from functools import lru_cache
from math import comb
from numbers import Integral
from typing import Any

import numpy as np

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


def read_orders(orders: Any, variables: tuple[str, ...], name: str) -> tuple[int, ...]:
    """A multi-index: how often to differentiate by each variable."""
    listed = list(orders) if isinstance(orders, tuple | list | np.ndarray) else [orders]
    if (
        len(listed) != len(variables)
        or not all(isinstance(n, Integral) for n in listed)
        or min(listed) < 0
    ):
        raise ValueError(
            f"{name} needs a derivative order of 0 or more for each of the variables "
            f"{' '.join(variables)}, not {orders!r}"
        )
    limits.require(sum(listed), limits.ORDER, "the order of a derivative")
    return tuple(map(int, listed))
