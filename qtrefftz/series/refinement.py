"""Expanding again, with more digits, on the few cells where doubles lose the series.

Near a removable singularity, as of sin(x)/x, large terms cancel and leave only their rounding.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from graded import Multiprecision
from qtrefftz.arrays import Indices
from qtrefftz.errors import CellError
from qtrefftz.expressions.nodes import Node
from qtrefftz.series.arithmetic import Series, patched
from qtrefftz.series.cells import Cells
from qtrefftz.series.expansion import Expansion, demands
from qtrefftz.series.scalars import Scalars, scalars_for

# A hundredth of the accuracy that a space promises.
_TOLERABLE = 1e-11
# Two runs that agree show that the shorter one had digits enough.
_DIGITS = 300, 280


class _NoisyExpansion(Expansion):
    """Every operation makes rounding errors of its own."""

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def _step(self, node: Node) -> Series:
        series = super()._step(node)
        noise = self._random.choice([-3, -2, -1, 1, 2, 3], (len(series.data), 1))
        return series.scaled(1 + self.scalars.field.precision * noise) if node.args else series


def refined_expansion(
    variables: tuple[str, ...], cells: Cells, scalars: Scalars, roots: Sequence[tuple[Node, int]]
) -> Expansion:
    """An expansion that holds each of these nodes to its order, corrected where need be."""
    expansion = Expansion(variables, cells, scalars, demands(roots))
    for root in roots:
        expansion.series(*root)
    refine(expansion)
    return expansion


def refine(expansion: Expansion) -> None:
    """Correct the series of the coefficients that the expansion has computed so far."""
    members = np.flatnonzero(expansion.steep)
    if not len(members):
        return
    known = {n: series for n, series in expansion.known.items() if n.varies and not n.nonlinearity}
    variables, cells, orders = expansion.variables, expansion.cells, expansion.orders
    noisy = _NoisyExpansion(variables, cells.take(members), expansion.scalars, orders)
    try:
        lost = np.zeros(len(members), bool)
        for node, series in known.items():
            lost |= _disagree(series.on(members), noisy.series(node, series.order))
        members = members[lost]
    except CellError:  # A rounding error is enough to reach a pole or a kink.
        pass
    if not len(members):
        return
    precise, check = (_with_digits(expansion, members, digits) for digits in _DIGITS)
    for node, series in known.items():
        better, other = (_rounded(e.series(node, series.order), series) for e in (precise, check))
        if (lost := _disagree(better, other)).any():
            raise precise.cells.error("a coefficient has a pole too close to the centre", lost)
        parts = [(np.arange(len(cells)), series), (members, better)]
        expansion.known[node] = patched(parts, len(cells))


def _with_digits(expansion: Expansion, members: Indices, digits: int) -> Expansion:
    scalars, cells = scalars_for(Multiprecision(digits)), expansion.cells.take(members)
    cells = replace(cells, center=scalars.convert(cells.center), scale=scalars.convert(cells.scale))
    return Expansion(expansion.variables, cells, scalars, expansion.orders)


def _rounded(precise: Series, like: Series) -> Series:
    data = precise.data.astype(complex)
    data = data if np.iscomplexobj(like.data) else data.real
    return replace(precise, scalars=like.scalars, data=data)


def _disagree(one: Series, other: Series) -> Any:
    """For each cell, whether a term differs visibly, beside itself and those of lower degree."""
    gap = one - other
    sizes = np.abs((one + gap.scaled(np.zeros(1))).data)
    # The slopes count for the value too, which may just be near a zero.
    sizes[0] = sizes[gap.support.degrees <= 1].max(axis=0)
    return (np.abs(gap.data) > _TOLERABLE * np.maximum.accumulate(sizes)).any(axis=0)
