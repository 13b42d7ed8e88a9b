"""Expanding again, with more digits, on the few cells where doubles lose the series.

Near a removable singularity, as of sin(x)/x, large terms cancel and leave only their rounding.
In a ratio of special functions, both may overflow.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from graded import Multiprecision, as_field
from qtrefftz import limits
from qtrefftz.arrays import Array, Indices, is_double
from qtrefftz.errors import CellError
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.series.arithmetic import Series, patched
from qtrefftz.series.cells import Cells
from qtrefftz.series.expansion import Expansion, demands
from qtrefftz.series.noise import ROUNDINGS, NoisyExpansion
from qtrefftz.series.scalars import Scalars, scalars_for

# The solver may enlarge the errors of the series, so they get only a share of the accuracy.
_TOLERABLE = limits.ACCURACY / 100
# If runs with these many digits agree, then the shorter one had enough.
_DIGITS = 300, 280
# The tenth power of a smaller coordinate or scale may underflow.
_MINUTE = 1e-30
_DOUBLE = np.finfo(float)


def refined_expansion(
    variables: tuple[str, ...], cells: Cells, scalars: Scalars, roots: Sequence[tuple[Node, int]]
) -> Expansion:
    """An expansion that holds each of these nodes to its order, corrected where need be."""
    expansion = Expansion(variables, cells, scalars, demands(roots))
    for root in roots:
        expansion.series(*root)
    _refine(expansion)
    return expansion


def _refine(expansion: Expansion) -> None:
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
        lost = _disagree(better, other, _TOLERABLE)
        if lost.any():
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
            lost = (sizes > 0) & (sizes < _DOUBLE.tiny)
            if lost.any():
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
    """The cells where rounding spoils a series. Only those that are steep or tiny are tried."""
    doubtful = expansion.steep
    for sizes in map(np.abs, (expansion.cells.center, expansion.cells.scale)):
        if sizes.min() < _MINUTE:
            doubtful = doubtful | ((sizes < _MINUTE) & (sizes > 0)).any(axis=1)
    members = np.flatnonzero(doubtful)
    if not len(members):
        return members
    cells, lost = expansion.cells.take(members), np.zeros(len(members), bool)
    noisy = NoisyExpansion(expansion.variables, cells, expansion.scalars, expansion.orders)
    noisy.with_errors(ROUNDINGS * expansion.scalars.field.precision)
    # More digits would not change the inputs or the whole numbers, so these get no errors.
    for node, series in expansion.known.items():
        if not node.args or node.op is Op.LEVEL:
            noisy.known[node] = series.on(members)
    try:
        for node, series in known.items():
            disturbed = noisy.series(node, series.order)
            lost |= _disagree(series.on(members), disturbed, ROUNDINGS * _TOLERABLE)
    except CellError:  # The errors were enough to reach a pole or a kink.
        return members
    return members[lost]


def _overflowed(expansion: Expansion, known: dict[Node, Series]) -> Indices:
    """The cells where a series overflows, or none if more digits do not help the first of them."""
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


def _disagree(one: Series, other: Series, tolerance: float) -> Array:
    """For each cell, whether a term differs, relative to the largest term up to its degree."""
    gap = one - other
    sizes = np.abs((one + gap.scaled(np.zeros(1))).data)
    # The value may happen to be near a zero, so it is measured against the slopes too.
    sizes[0] = sizes[gap.support.degrees <= 1].max(axis=0)
    allowed = tolerance * np.maximum.accumulate(sizes) + _DOUBLE.tiny / _DOUBLE.eps
    return np.any(np.abs(gap.data) > allowed, axis=0)
