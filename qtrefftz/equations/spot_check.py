"""Comparing a traced callable with its own values at a few points.

NumPy treats symbolic arguments as objects, and for those `.imag`, `norm` or `+=` silently mean
something else than for floats.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from graded import as_field
from qtrefftz.arrays import Array
from qtrefftz.expressions import nodes
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.vectors import Tensor
from qtrefftz.series.scalars import scalars_for

# Coordinates are drawn between zero and these, since the domain is not known.
_RANGES = np.array([1, 1, 1, 1, 1, 1, -1, -1, 4, 4, -4, 1e-3, 0.1, 30, 1e3])
_NOISE = 1e-6
_NOISY_RUNS = 6
_TINY = 1e-150
_SCALARS = scalars_for(as_field(complex))


class _Coordinate(np.ndarray):
    """An array without axes. As a subclass it stays an array, and does not decay to a float."""


def require_same_values(
    function: Callable[..., Any], variables: Sequence[str], traced: Tensor
) -> None:
    """Only points where both have a finite value in floating point count."""
    points = _RANGES[:, None] * np.random.default_rng(0).random((len(_RANGES), len(variables)))
    try:
        runs = _evaluate(np.ravel(traced), dict(zip(variables, points.T, strict=True)))
    except (TypeError, ValueError, OverflowError):  # It holds a symbol or the like, not floats.
        return
    with np.errstate(all="ignore"):
        recorded, tolerance = runs[0], np.abs(runs - runs[0]).max(axis=0) + _TINY
        own = np.array([_own_values(function, point, np.shape(traced)) for point in points])
        differing = np.argwhere(np.isfinite(own) & (np.abs(own - recorded) > tolerance))
    if len(differing):
        row, entry = differing[0]
        point = ", ".join(f"{x:.3g}" for x in points[row])
        first, second = (np.real_if_close(values[row, entry]) for values in (own, recorded))
        raise TypeError(
            f"at ({point}) it gives {first:.6g} on floats but {second:.6g} on symbolic arguments; "
            "write it with plain arithmetic and functions, without arrays, casts or +="
        )


def _own_values(function: Callable[..., Any], point: Array, shape: tuple[int, ...]) -> Array:
    try:
        # A NaN along the way shows that the point is outside the domain.
        with np.errstate(all="raise", under="ignore"):
            values = function(*(np.array(x).view(_Coordinate) for x in point))
            return np.array(values, complex).reshape(shape).ravel()
    except Warning:
        raise
    except Exception:  # A callable need not work on floats.
        return np.full(shape, np.nan).ravel()


def _evaluate(roots: Array, coordinates: dict[str, Array]) -> Array:
    """Values by run, point and root.

    All runs but the first add noise to each step, which shows how much rounding can matter.
    """
    rng = np.random.default_rng(0)
    values: dict[Node, Array] = {}
    with np.errstate(all="ignore"):
        for node in nodes.bottom_up(roots):
            noise = 1 + _NOISE * rng.standard_normal((1 + _NOISY_RUNS, len(_RANGES)))
            noise[0] = 1
            args = [values[arg] for arg in node.args]
            values[node] = _step(node, args, coordinates) * noise
    return np.stack([values[root] for root in roots], axis=-1)


def _step(node: Node, args: list[Array], coordinates: dict[str, Array]) -> Array:
    match node.op:
        case Op.NUMBER:
            return _SCALARS.number(node.value)
        case Op.CONSTANT:
            return _SCALARS.constant(node.value)
        case Op.VARIABLE:
            return coordinates[node.value]
        case Op.SUM:
            return reduce(np.add, args)
        case Op.PRODUCT:
            return args[0] * args[1]
        case Op.QUOTIENT:
            return args[0] / args[1]
        case Op.INTEGER_POWER:
            return args[0] ** node.value
        case Op.FUNCTION if node is nodes.UNDEFINED:
            return np.array(np.nan)
        case Op.FUNCTION if node.value == "abs":
            return np.abs(args[0])
        case Op.FUNCTION:
            return _SCALARS.function(node.value, *args)
        case Op.SPECIAL:
            return _SCALARS.special(node.value, args[0].ravel()).reshape(args[0].shape)
        case Op.BOTH:
            return np.minimum(*map(_sign, args))
        case Op.WHERE:
            sign = _sign(args[0])
            return np.select([sign > 0, sign < 0], args[1:], np.nan)
    raise TypeError("no value at a point")


def _sign(values: Array) -> Array:
    return np.where(values.imag == 0, np.sign(values.real), np.nan)
