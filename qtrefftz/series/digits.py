"""mpmath, without its global precision and safe for threads."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from qtrefftz.arrays import Array
from qtrefftz.expressions.lock import MPMATH_LOCK

# A formula in several functions may cancel a few digits.
_GUARD_DIGITS = 15


@cache
def context() -> Any:
    """The context of this module alone, for use while `MPMATH_LOCK` is held."""
    import mpmath

    return mpmath.MPContext()


def evaluate(function: Callable[..., Any], digits: int, *args: Array) -> Array:
    """A function from `context` of each entry, as an array of objects; NaN at its poles."""

    def one(*values: Any) -> Any:
        with MPMATH_LOCK:
            context().dps = digits + _GUARD_DIGITS
            try:
                return function(*map(context().convert, values))
            except (ZeroDivisionError, ValueError):
                return context().nan

    return np.frompyfunc(one, len(args), 1)(*args)
