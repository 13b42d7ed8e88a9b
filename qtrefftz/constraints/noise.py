"""How far rounding may have moved the Taylor coefficients, which decides what counts as 0."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from qtrefftz.expressions.nodes import Node
from qtrefftz.series.arithmetic import Series
from qtrefftz.series.expansion import Expansion

ROUNDINGS = 2**8
"""Enough to drown the true rounding errors, and too few to move a branch or a pole."""
RUNS = 3
"""One run may happen to miss a cancellation."""


class PerturbedExpansion(Expansion):
    """Each operation reads its arguments with random errors of `ROUNDINGS` roundings."""

    seed = 0

    @cached_property
    def _random(self) -> "np.random.Generator":  # Quoted, since NumPy loads it slowly.
        return np.random.default_rng(self.seed)

    def _arguments(self, node: Node) -> Iterator[Series]:
        field = self.scalars.field
        for series in super()._arguments(node):
            noise = self._random.standard_normal((len(series.data), 1))
            yield series + series.scaled(self.scalars.convert(ROUNDINGS * field.precision * noise))
