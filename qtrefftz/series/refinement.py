"""Expanding again, with more digits, on the few cells where doubles lose the series.

Near a removable singularity, as of sin(x)/x, large terms cancel and leave only their rounding.
In a ratio of special functions, both may overflow.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from graded import Multiprecision, as_field
from qtrefftz import limits
from qtrefftz.arrays import Array, Indices, is_double
from qtrefftz.errors import CellError
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.series.arithmetic import Series, patched
from qtrefftz.series.cells import Cells
from qtrefftz.series.expansion import Expansion, demands
from qtrefftz.series.scalars import Scalars, scalars_for

_TOLERABLE = limits.ACCURACY / 100
# Two runs that agree show that the shorter one had digits enough.
_DIGITS = 300, 280
# Ten factors of a coordinate this small underflow.
_MINUTE = 1e-30
_DOUBLE = np.finfo(float)


class _NoisyExpansion(Expansion):
    """Every operation makes rounding errors of its own, and those of an underflow."""

    @cached_property
    def _random(self) -> "np.random.Generator":  # Quoted, since NumPy loads it slowly.
        return np.random.default_rng(0)

    def _step(self, node: Node) -> Series:
        series = super()._step(node)
        if not node.args or node.op is Op.LEVEL:
            return series
        noise = _DOUBLE.eps * self._random.choice([-3, -2, -1, 1, 2, 3], (len(series.data), 1))
        underflow = _DOUBLE.tiny * (node.op in (Op.PRODUCT, Op.INTEGER_POWER))
        return replace(series, data=series.data + (series.data + underflow) * noise)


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
    """Correct the series of the coefficients that the expansion has been asked for so far."""
    known = {node: expansion.known[node] for node in expansion.coefficients if node.varies}
    if not (known and is_double(expansion.scalars.field)):
        return
    members = np.union1d(_cancelled(expansion, known), _overflowed(expansion, known))
    if not len(members):
        return
    precise, check = (_with_digits(expansion, members, digits) for digits in _DIGITS)
    for node, series in known.items():
        better, other = (_rounded(e.series(node, series.order), series) for e in (precise, check))
        if (lost := _disagree(better, other)).any():
            raise precise.cells.error("a coefficient has a pole too close to the centre", lost)
        parts = [(np.arange(len(expansion.cells)), series), (members, better)]
        expansion.known[node] = patched(parts, len(expansion.cells))


def require_no_underflow(
    variables: tuple[str, ...], cells: Cells, scalars: Scalars, roots: Sequence[Node]
) -> None:
    """Refuse the cells where one of these coefficients is not 0, but too small for a double."""
    if not is_double(scalars.field):
        return
    expansion = Expansion(variables, cells, scalars, demands((root, 0) for root in roots))
    try:
        with np.errstate(all="ignore", under="raise"):
            for root in roots:
                expansion.series(root, 0)
    except FloatingPointError:
        precise = _with_digits(expansion, np.arange(len(cells)), _DOUBLE.precision)
        for root in roots:
            sizes = precise.scalars.field.magnitude(precise.series(root, 0).value)
            if (lost := (sizes > 0) & (sizes < _DOUBLE.tiny)).any():
                reason = "a leading coefficient underflows at the centre; use graded.Multiprecision"
                raise cells.error(reason, lost) from None


def unbounded_values(root: Node, variables: tuple[str, ...], cells: Cells) -> Array:
    """Its values at the centres, by way of numbers that never overflow; NaN if one has a pole."""
    scalars = scalars_for(as_field(complex))
    expansion = Expansion(variables, cells, scalars, demands([(root, 0)]))
    try:
        precise = _with_digits(expansion, np.arange(len(cells)), 2 * _DOUBLE.precision)
        return precise.series(root, 0).value.astype(complex)
    except CellError:
        return np.full(len(cells), np.nan)


def _cancelled(expansion: Expansion, known: dict[Node, Series]) -> Indices:
    doubtful = expansion.steep
    for sizes in map(np.abs, (expansion.cells.center, expansion.cells.scale)):
        if sizes.min() < _MINUTE:
            doubtful = doubtful | ((sizes < _MINUTE) & (sizes > 0)).any(axis=1)
    members = np.flatnonzero(doubtful)
    if len(members):
        cells, lost = expansion.cells.take(members), np.zeros(len(members), bool)
        noisy = _NoisyExpansion(expansion.variables, cells, expansion.scalars, expansion.orders)
        with suppress(CellError):  # A rounding error is enough to reach a pole or a kink.
            for node, series in known.items():
                lost |= _disagree(series.on(members), noisy.series(node, series.order))
            return members[lost]
    return members


def _overflowed(expansion: Expansion, known: dict[Node, Series]) -> Indices:
    """None if the first is beyond help, so that a coefficient that does overflow fails quickly."""
    for node, series in known.items():
        if not np.isfinite(series.data.sum()):
            members = np.flatnonzero(sum(~np.isfinite(s.data).all(axis=0) for s in known.values()))
            first = np.flatnonzero(~np.isfinite(series.data).all(axis=0))[:1]
            with suppress(CellError):
                trial = _with_digits(expansion, first, _DIGITS[0]).series(node, series.order)
                if np.isfinite(_rounded(trial, series).data).all():
                    return members
            break
    return np.zeros(0, np.intp)


def _with_digits(expansion: Expansion, members: Indices, digits: int) -> Expansion:
    scalars, doubles = scalars_for(Multiprecision(digits)), expansion.cells.take(members)
    center, scale = map(scalars.convert, (doubles.center, doubles.scale))
    cells = replace(doubles, center=center, scale=scale)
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
    allowed = _TOLERABLE * np.maximum.accumulate(sizes) + _DOUBLE.tiny / _DOUBLE.eps
    return (np.abs(gap.data) > allowed).any(axis=0)
