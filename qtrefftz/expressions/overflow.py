"""Rewriting a coefficient so that no part of it overflows in doubles unless the whole does.

A part that may be huge or tiny becomes mantissa * exp(level). The level is a constant at each
centre or point, and 0 wherever the part is moderate, so that there nothing changes.
"""

from contextlib import suppress
from functools import reduce
from numbers import Real
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from qtrefftz.arrays import Array, Reals
from qtrefftz.expressions import nodes
from qtrefftz.expressions.functions import FUNCTIONS
from qtrefftz.expressions.nodes import ZERO, Node, Op, add, multiply, negate, subtract

# Beyond exp(40), the 1 in expm1 and the smaller half of cosh are below rounding.
_MODERATE = 40
# These functions are constant in doubles beyond exp(300), so a larger argument is cut to that.
_SATURATING = "exp", "tanh", "atan"
_SATURATED = nodes.number(300)
# Powers up to this one are left alone, since they overflow only if the base is above 1e38.
_HIGH_POWER = 8
# Only this many levels are compared at once, since each takes an array of memory.
_AT_ONCE = 32

_KNOWN: WeakKeyDictionary[Node, Node | None] = WeakKeyDictionary()


class _Split(NamedTuple):
    mantissa: Node
    level: Node = ZERO

    def over(self, level: Node) -> Node:
        """The value divided by exp(level)."""
        if level is self.level:
            return self.mantissa
        return multiply(self.mantissa, FUNCTIONS["exp"](subtract(self.level, level)))


def without_overflow(root: Node) -> Node:
    """The same function; the same node if nothing in it can make up for a huge or tiny part."""
    if root not in _KNOWN:
        whole: dict[Node, Node] = {}
        splits: dict[Node, _Split] = {}
        with suppress(ValueError):  # It is too deep to rewrite.
            for node in nodes.bottom_up([root]):
                parts = [splits[arg] for arg in node.args]
                plain = Node(node.op, tuple(whole[arg] for arg in node.args), node.value)
                split = _split(plain, parts) or _Split(plain)
                whole[node] = split.over(ZERO) if _compensates(node, parts) else plain
                splits[node] = split if split.level is not ZERO else _Split(whole[node])
        _KNOWN[root] = None if whole.get(root) is root else whole.get(root)
    return _KNOWN[root] or root


def _compensates(node: Node, parts: list[_Split]) -> bool:
    """Whether its value may be moderate although that of an argument is not."""
    extreme = [part.level is not ZERO for part in parts]
    if node.op is Op.FUNCTION:
        return extreme[0] and node.value in ("log", "log1p", "pow", *_SATURATING)
    return (node.op is Op.QUOTIENT and extreme[1]) or (node.op is Op.PRODUCT and all(extreme))


def _split(node: Node, parts: list[_Split]) -> _Split | None:
    if node.op is Op.FUNCTION:
        return _function(node, parts[0])
    if node.op is Op.INTEGER_POWER:
        return _power(parts[0], nodes.number(node.value))
    mantissas, levels = tuple(p.mantissa for p in parts), tuple(p.level for p in parts)
    if all(level is ZERO for level in levels):
        return None
    match node.op:
        case Op.SUM:
            peak = _peak_of(*dict.fromkeys(levels))
            return _Split(add(*(part.over(peak) for part in parts)), peak)
        case Op.PRODUCT:
            return _Split(multiply(*mantissas), add(*levels))
        case Op.QUOTIENT:
            return _Split(nodes.divide(*mantissas), subtract(*levels))
        case Op.DERIVATIVE:
            return _Split(nodes.derivative(mantissas[0], node.value), *levels)
        case Op.WHERE:
            return _Split(*(nodes.where(node.args[0], *some[1:]) for some in (mantissas, levels)))
        case Op.SUBDOMAIN:
            return _Split(*(Node(node.op, some, node.value) for some in (mantissas, levels)))
    return None


def _function(node: Node, part: _Split) -> _Split | None:
    name, u, function = node.value, node.args[0], FUNCTIONS.get(node.value, negate)
    if name == "pow" and u.op is Op.NUMBER and _is_real(u) and u.value > 0:
        name, function = "exp", FUNCTIONS["exp"]
        u = multiply(node.args[1], FUNCTIONS["log"](u))
    elif name == "pow":
        return _power(part, node.args[1]) if _is_real(node.args[1]) else None
    elif part.level is not ZERO:
        if name in ("abs", "conjugate"):
            return _Split(function(part.mantissa), part.level)
        if name == "log":
            return _Split(add(function(part.mantissa), part.level))
        if name == "log1p":
            peak = _peak_of(part.level, ZERO)
            return _Split(
                add(function(add(part.over(peak), FUNCTIONS["expm1"](negate(peak)))), peak)
            )
        if name in _SATURATING:
            level = negate(_peak_of(negate(part.level), negate(_SATURATED)))
            return _Split(function(_Split(part.mantissa, level).over(ZERO)))
    if name not in ("exp", "expm1", "sinh", "cosh"):
        return None
    shift = Node(Op.LEVEL, (u,), _excess)
    shift = _peak_of(shift, ZERO) if name == "expm1" else shift
    level = shift if name == "exp" else Node(Op.LEVEL, (shift,), np.abs)
    return _Split(function(subtract(u, shift)), level)


def _power(base: _Split, exponent: Node) -> _Split | None:
    if exponent.value > _HIGH_POWER:
        level = add(base.level, Node(Op.LEVEL, (base.mantissa, exponent), _excess_of_base))
        base = _Split(base.over(level), level)
    if base.level is ZERO:
        return None
    return _Split(nodes.power(base.mantissa, exponent), multiply(exponent, base.level))


def _is_real(node: Node) -> bool:
    return node.op is Op.NUMBER and isinstance(node.value, Real)


def _peak_of(*levels: Node) -> Node:
    if len(levels) > _AT_ONCE:
        starts = range(0, len(levels), _AT_ONCE)
        return _peak_of(*(_peak_of(*levels[k : k + _AT_ONCE]) for k in starts))
    return Node(Op.LEVEL, levels, _peak) if len(levels) > 1 else levels[0]


def _peak(*levels: Array) -> Reals:
    return reduce(np.maximum, (level.real for level in levels))


def _excess(exponent: Array) -> Reals:
    if np.abs(exponent.real).max() <= _MODERATE:
        return np.zeros(1)  # One value for all cells keeps the other levels cheap too.
    return exponent.real - exponent.real.clip(-_MODERATE, _MODERATE)


def _excess_of_base(base: Array, exponent: Array) -> Reals:
    return np.maximum(np.log(np.abs(base)) - _MODERATE / exponent, 0)
