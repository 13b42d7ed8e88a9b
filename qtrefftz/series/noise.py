"""What rounding does to an expression, measured by evaluating it again with random errors."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Self

import numpy as np

from qtrefftz.arrays import Array, Reals, is_double
from qtrefftz.errors import CellError
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.walk import Walk
from qtrefftz.series.arithmetic import Series
from qtrefftz.series.cells import Cells
from qtrefftz.series.expansion import Expansion, demands
from qtrefftz.series.scalars import Scalars

ROUNDINGS = 2**8
"""Errors of this many roundings drown the true ones, yet are too small to move a pole."""
RUNS = 3
"""The random errors of a single run may happen to cancel."""


class Noisy(Walk):
    """A base for a walk over series or arrays, which gives each new value a random error."""

    scalars: Scalars

    def with_errors(self, size: float | Reals, seed: int = 0) -> Self:
        """Start errors of this relative size. A column of sizes gives each row its own."""
        self._size, self._random = size, np.random.default_rng(seed)
        return self

    def _step(self, node: Node) -> Series | Array:
        value = super()._step(node)
        if isinstance(value, Series):
            return replace(value, data=self._disturbed(value.data, node))
        return self._disturbed(np.atleast_2d(value), node)

    def _disturbed(self, rows: Array, node: Node) -> Array:
        # All cells get the same errors, so that no result depends on how they are cut into chunks.
        shape = np.broadcast_shapes(np.shape(self._size), (len(rows), 1))
        errors = self.scalars.convert(self._size * self._random.standard_normal(shape))
        if node.op in (Op.PRODUCT, Op.INTEGER_POWER) and is_double(self.scalars.field):
            # A product may underflow, and then its error is absolute.
            return rows + (rows + np.finfo(float).tiny) * errors
        return rows + rows * errors


class NoisyExpansion(Noisy, Expansion):
    """Series with random errors, once `with_errors` has started them."""


def term_sizes(
    compute: Callable[[Expansion], Array],
    values: Array,
    variables: tuple[str, ...],
    cells: Cells,
    scalars: Scalars,
    roots: Sequence[tuple[Node, int]],
) -> Reals:
    """How large the terms were that made each value; its rounding error is relative to that.

    `compute` gives the `values` (rows, cells) from an expansion of the roots to their orders.
    """
    field = scalars.field
    sizes, noise = field.magnitude(values), ROUNDINGS * field.precision
    for seed in range(RUNS):
        noisy = NoisyExpansion(variables, cells, scalars, demands(roots)).with_errors(noise, seed)
        # A run whose errors reach a pole or a kink tells nothing.
        with np.errstate(all="ignore"), suppress(CellError):
            gaps = field.magnitude(compute(noisy) - values)
            # The values on steep cells were checked with more digits, and a 0 is exact.
            trusted = noisy.steep | (sizes == 0) | ~np.isfinite(gaps)
            sizes = np.maximum(sizes, np.where(trusted, 0, gaps / noise))
    return sizes
