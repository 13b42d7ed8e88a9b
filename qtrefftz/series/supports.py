"""Which monomials a series has, and the index tables that its arithmetic needs."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from qtrefftz import limits
from qtrefftz.arrays import Indices
from qtrefftz.series import monomials

Rows = Indices | slice


@dataclass(frozen=True)
class Support:
    """Distinct exponents in graded order, starting with the constant."""

    dimension: int
    packed: bytes

    @cached_property
    def exponents(self) -> Indices:
        return np.frombuffer(self.packed, np.intp).reshape(-1, self.dimension)

    @cached_property
    def degrees(self) -> Indices:
        return self.exponents.sum(axis=1)

    @cached_property
    def ranks(self) -> Indices:
        return monomials.rank(self.exponents)

    def __len__(self) -> int:
        return len(self.exponents)

    def count(self, order: int) -> int:
        """The number of exponents up to this degree."""
        return int(self.degrees.searchsorted(order, side="right"))

    def find(self, exponents: Indices) -> Indices:
        return self.ranks.searchsorted(monomials.rank(exponents))


@dataclass(frozen=True)
class Products:
    """Steps (row, rows, targets), each for `result[targets] += left[row] * right[rows]`."""

    steps: list[tuple[int, slice, Rows]]

    @cached_property
    def triples(self) -> Indices:
        """The same, as one (target, left row, right row) for each product."""
        parts = [np.broadcast_arrays(np.r_[t], row, np.r_[rows]) for row, rows, t in self.steps]
        return np.ascontiguousarray(np.hstack([np.zeros((3, 0), np.intp), *parts]).T)


def support_of(*tables: Indices) -> Support:
    """The constant and all the exponents in these tables."""
    table = np.concatenate([np.zeros((1, tables[0].shape[1]), np.intp), *tables])
    first = np.unique(monomials.rank(table), return_index=True)[1]
    return Support(table.shape[1], table[first].tobytes())


@lru_cache(maxsize=256)
def linear(dimension: int, axes: tuple[int, ...] = ()) -> Support:
    return support_of(np.eye(dimension, dtype=np.intp)[list(axes)])


@lru_cache(maxsize=4096)
def truncated(support: Support, order: int) -> Support:
    return support_of(support.exponents[: support.count(order)])


@lru_cache(maxsize=1024)
def union(supports: tuple[Support, ...]) -> tuple[Support, list[Rows]]:
    """The joint support, and where each part lies in it."""
    joint = support_of(*(support.exponents for support in supports))
    return joint, [_as_rows(joint.find(support.exponents)) for support in supports]


@lru_cache(maxsize=1024)
def product(left: Support, right: Support, order: int, first: int = 0) -> tuple[Support, Products]:
    """The support within the order, and the products of the left rows from `first` on."""
    counts = right.degrees.searchsorted(order - left.degrees[: left.count(order)], side="right")
    limits.require(int(counts.sum()), limits.SUMMANDS, "the number of terms in a series product")
    sums = np.repeat(left.exponents[: len(counts)], counts, axis=0)
    sums += right.exponents[monomials.ragged_range(counts)]
    joint = support_of(sums)
    targets = np.split(joint.find(sums), np.cumsum(counts)[:-1])
    steps = [(row, slice(len(rows)), _as_rows(rows)) for row, rows in enumerate(targets)]
    return joint, Products(steps[first:])


@lru_cache(maxsize=256)
def quotient(top: Support, bottom: Support, order: int) -> tuple[Support, Rows, Products]:
    """The support, the numerator's rows, and the products of the divisor and the known rows."""
    joint = top
    for _ in range(order):
        if (larger := product.__wrapped__(bottom, joint, order)[0]) == joint:
            break
        joint = larger
    steps = []
    for degree in range(order):
        known = slice(joint.count(degree - 1), joint.count(degree))
        for row in range(1, bottom.count(order - degree)) if known.stop > known.start else ():
            targets = joint.find(joint.exponents[known] + bottom.exponents[row])
            steps.append((row, known, _as_rows(targets)))
    return joint, _as_rows(joint.find(top.exponents)), Products(steps)


@lru_cache(maxsize=1024)
def derivative(support: Support, axis: int) -> tuple[Support, Rows, Indices]:
    """The support, the rows that it comes from, and their factors."""
    sources = np.flatnonzero(support.exponents[:, axis])
    lowered = support.exponents[sources] - np.eye(support.dimension, dtype=np.intp)[axis]
    result = support_of(lowered)
    if len(result) > len(sources):  # The constant term is zero.
        sources = np.append(0, sources)
    return result, _as_rows(sources), support.exponents[sources, axis]


def _as_rows(indices: Indices) -> Rows:
    """A slice where one will do, since NumPy updates a slice in place."""
    steps = np.diff(indices)
    if len(indices) and (steps == steps[:1]).all():
        return slice(int(indices[0]), int(indices[-1]) + 1, int(steps[0]) if len(steps) else 1)
    return indices
