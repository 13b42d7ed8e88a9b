"""An operator under test, with its dense matrix and what the oracle says about that."""

from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

import numpy as np

from graded.arrays import Array, Indices, largest
from graded.errors import NoSolutionError
from graded.fields import as_field
from graded.operators.triangular import BlockTriangular
from graded.spaces import as_spaces
from graded.testing.laws import Law, agree, law
from graded.testing.oracle import ROUNDINGS, Oracle, Ranks

# The manual's default rank tolerance is this power of the precision.
TOLERANCE_POWER = 0.7
# A failure shows matrices with up to this many entries.
_SHOWN_ENTRIES = 200
# Dividing by entries of this relative size amplifies rounding only mildly.
_PLAIN_ENTRY = 0.1
# Even a short equation may be off by this many tolerances.
_LEAST_ALLOWANCE = 8


class Subject:
    def __init__(self, operator: Any) -> None:
        self.operator, self.is_ours = operator, isinstance(operator, BlockTriangular)
        self.field = field = as_field(operator.field)
        self.domain, self.codomain = as_spaces(operator.domain, operator.codomain)
        self.height, self.width = self.codomain.dimension, self.domain.dimension
        self._default = field.precision**TOLERANCE_POWER
        self.tolerance = max(self._default, getattr(operator, "tolerance", 0))
        # How much a matrix whose rank the oracle finds clear may still amplify rounding.
        self.conditioning = (self.tolerance or 1) ** -0.5
        self.oracle, self.times = Oracle(field, self.tolerance), field.matmul
        self.matrix, identity = field.zeros((self.height, self.width)), field.identity(self.width)
        for index in range(self.width):
            x = identity[:, index : index + 1].copy()
            with law("T maps columns of the domain to columns of the codomain", x=x.T) as it:
                image = operator @ x
                it.require(image.shape == (self.height, 1), shape=image.shape)
                self.matrix[:, index : index + 1] = image
        self.row_sizes = self.oracle.size(self.matrix.T)
        self.diagonal = field.zeros(self.matrix.shape)
        for label in self.domain.labels:
            self.diagonal[self.places(label, label)] = self.block(label, label)
        self.remainder = self.matrix - self.diagonal

    def law(self, name: str, **example: Any) -> AbstractContextManager[Law]:
        shown = self.matrix if self.matrix.size <= _SHOWN_ENTRIES else self.operator
        grades = {"domain": self.domain, "codomain": self.codomain}
        return law(name, field=self.field, T=shown, **grades, **example)

    def places(self, target: Hashable, source: Hashable) -> Any:
        return np.ix_(self.codomain.indices(target), self.domain.indices(source))

    def block(self, target: Hashable, source: Hashable) -> Array:
        return self.matrix[self.places(target, source)]

    @cached_property
    def order(self) -> list[Hashable]:
        """The grades in the order of the sweep, which `check_triangular` vouches for."""
        return list(self.operator.dependencies if self.is_ours else self.domain.labels)

    @cached_property
    def splittings(self) -> dict[Hashable, Any]:
        return self.operator._splittings if self.is_ours else {}

    @cached_property
    def row_scale(self) -> Array:
        """A column that scales the equations to 1. One without terms counts as the largest."""
        sizes = np.where(self.row_sizes > 0, self.row_sizes, largest(self.row_sizes) or 1)
        return self.field.convert(1 / sizes if self.field.precision else [1] * self.height)[:, None]

    def rows_until(self, position: int) -> Indices:
        return np.concatenate([self.codomain.indices(k) for k in self.order[: position + 1]])

    def ranks_of(self, matrix: Array) -> Ranks:
        ranks = self.oracle.ranks(matrix)
        # With a tolerance below the default, rounding errors may count as rank.
        is_fine = getattr(self.operator, "tolerance", self._default) < self._default
        return ranks._replace(most=min(matrix.shape)) if is_fine else ranks

    @cached_property
    def diagonal_ranks(self) -> dict[Hashable, Ranks]:
        """A row of a diagonal block may be lost beside the rest of its equation."""
        found = {}
        for label in self.order:
            block, beside = self.block(label, label), self.row_sizes[self.codomain.indices(label)]
            seen = self.oracle.size(block.T) > self.tolerance * beside
            ranks = self.ranks_of(block)
            found[label] = (
                ranks if seen.all() else ranks._replace(least=self.ranks_of(block[seen])[0])
            )
        return found

    @cached_property
    def diagonal_onto(self) -> bool:
        return sum(ranks.least for ranks in self.diagonal_ranks.values()) == self.height

    @cached_property
    def ranks(self) -> Ranks:
        """The rank is at least that of the diagonal, however ill conditioned the whole matrix."""
        whole, diagonal = self.ranks_of(self.matrix), self.diagonal_ranks.values()
        least = max(whole.least, sum(ranks.least for ranks in diagonal))
        if whole.least == max(whole.most, sum(ranks.most for ranks in diagonal)):
            return whole
        # Small pivots multiply, so beside one that the oracle sees there may be more.
        return Ranks(least, min(int((self.row_sizes > 0).sum()), self.width))

    @cached_property
    def well_conditioned(self) -> bool:
        """Whether the matrix is far from any of a lower rank."""
        return self.ranks_of(self.matrix).least == self.ranks.most

    @cached_property
    def is_plain(self) -> bool:
        """Whether all ranks are clear, and no entry is tiny beside the rest of its equation."""
        sizes = self.field.magnitude(self.matrix * self.row_scale)
        clear = all(ranks.clear for ranks in self.diagonal_ranks.values())
        return self.well_conditioned and clear and bool((sizes[sizes > 0] > _PLAIN_ENTRY).all())

    def maps(self, x: Array, b: Array) -> bool:
        """Whether the matrix maps the columns x to b."""
        if x.shape != (self.width, b.shape[1]):
            return False
        sizes = max(self.width, _LEAST_ALLOWANCE) * np.outer(self.row_sizes, self.oracle.size(x))
        return agree(self.field, self.times(self.matrix, x), b, self.tolerance * sizes)

    def is_stable(self, x: Array, b: Array, truth: Array) -> bool:
        """The same up to rounding, for a b that carries the rounding errors of T @ truth."""
        sizes = np.outer(self.row_sizes, self.oracle.size(x) + self.oracle.size(truth))
        allowed = ROUNDINGS * self.field.precision * self.width * sizes
        return agree(self.field, self.times(self.matrix, x), b, allowed)

    def close(self, got: Array, expected: Array, size: Any = None) -> bool:
        """Equality, up to the tolerance times a size; by default that of each expected column."""
        size = self.oracle.size(expected) if size is None else size
        return agree(self.field, got, expected, _LEAST_ALLOWANCE * self.tolerance * size)

    def same(self, got: Array, expected: Array) -> bool:
        """Equality of matrices, up to the tolerance in each row."""
        return self.close(got, expected, largest(self.field.magnitude(expected), axis=1)[:, None])

    def require_solutions(self, it: Law, x: Array, b: Array | None = None) -> None:
        """T x = b, or else T x = 0."""
        it.require(x.ndim == 2, shape=x.shape)
        b = self.field.zeros((self.height, x.shape[1])) if b is None else b
        it.require(x.shape == (self.width, b.shape[1]), shape=x.shape)
        for k in range(0 if self.maps(x, b) else b.shape[1]):
            it.require(self.maps(x[:, k : k + 1], b[:, k : k + 1]), b=b[:, k], x=x[:, k])

    def require_linear(
        self, name: str, function: Callable[[Array], Array], columns: Array, floor: float = 0
    ) -> None:
        """On the span of these columns, whose images count as having at least the size `floor`."""
        mix = self.oracle.generic(columns.shape[1], 3) * self.field.convert([1, 1, 0])
        mixed = self.times(columns, mix)
        with self.law(f"{name} is linear", columns=mixed.T) as it:
            images, got = function(columns.copy()), function(given := mixed.copy())
            size = (self.oracle.size(images) + floor) @ self.field.magnitude(mix)
            size *= self.conditioning
            it.require(self.close(got, self.times(images, mix), size), got=got.T)
        if not self.is_ours:
            return
        with self.law(f"{name} leaves its argument as it was") as it:
            it.require(agree(self.field, given, mixed, 0))
        with self.law(f"{name} takes a vector as it takes a column", vector=mixed[:, 0]) as it:
            alone = function(given[:, 0])
            it.require(
                alone.ndim == 1 and self.close(alone[:, None], got[:, :1], size[0]), got=alone
            )


def refusal(call: Callable[..., Any], *arguments: Any, kind: type = NoSolutionError) -> Any:
    """The error of this kind that the call raises, or None."""
    try:
        call(*arguments)
    except Exception as error:
        if isinstance(error, kind):
            return error
        raise
    return None
