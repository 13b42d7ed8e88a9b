"""Comparing a traced callable with its own values at a few points.

NumPy treats symbolic arguments as objects, and for those `.imag`, `norm` or `+=` silently mean
something else than for floats.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qtrefftz.arrays import Array
from qtrefftz.expressions.nodes import Node
from qtrefftz.expressions.vectors import Tensor
from qtrefftz.series.cells import Cells
from qtrefftz.series.pointwise import Points

# Coordinates are drawn between zero and these, since the domain is not known.
_RANGES = np.array([1, 1, 1, 1, 1, 1, -1, -1, 4, 4, -4, 1e-3, 0.1, 30, 1e3])
# Above the rounding of single precision, which a callable may use.
_NOISE = 1e-6
_RUNS = 7
# Below this, squares underflow, and the two ways to compute may differ.
_TINY = 1e-150


class _Coordinate(np.ndarray):
    """An array without axes. As a subclass it stays an array, and does not decay to a float."""


def require_same_values(
    function: Callable[..., Any], variables: Sequence[str], traced: Tensor
) -> None:
    """Only points where both have a finite value in floating point count."""
    points = _RANGES[:, None] * np.random.default_rng(0).random((len(_RANGES), len(variables)))
    try:
        runs = np.stack(list(map(_NoisyRuns(variables, points).evaluate, np.ravel(traced))), -1)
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


class _NoisyRuns(Points):
    """Values by run and point. Noise in all runs but the first shows how rounding can matter."""

    def __init__(self, variables: Sequence[str], points: Array) -> None:
        cells = Cells(points, np.ones((1, 1)), np.arange(len(points)), len(points))
        super().__init__(tuple(variables), cells, np.zeros((len(variables), 1, 1)))
        self._random = np.random.default_rng(0)

    def _step(self, node: Node) -> Array:
        noise = self._random.standard_normal((_RUNS, len(self.cells)))
        noise[0] = 0
        return super()._step(node) * (1 + _NOISE * noise)

    def _tie(self, then: Array, otherwise: Array) -> Array:
        """The graph does not tell < from <=, so such a point must not count."""
        return then * np.nan
