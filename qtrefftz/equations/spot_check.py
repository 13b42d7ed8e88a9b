"""Comparing a traced callable with its own values at a few points.

NumPy treats symbolic arguments as objects, and for those `.imag`, `norm` or `+=` silently mean
something else than for floats.
"""

from collections.abc import Callable, Sequence

import numpy as np

from qtrefftz.arrays import Array
from qtrefftz.expressions.vectors import Tensor
from qtrefftz.series.cells import Cells
from qtrefftz.series.noise import RUNS, Noisy
from qtrefftz.series.pointwise import Points

# Coordinates are drawn between zero and these, since the domain is not known.
_RANGES = np.array([1, 1, 1, 1, 1, 1, -1, -1, 4, 4, -4, 1e-3, 0.1, 30, 1e3])
# The first run is exact. The others have errors above those of single precision, which a callable
# may use. They are twice as many as elsewhere, since errors that cancel would refuse a callable.
_ERRORS = np.array([[0]] + [[1e-6]] * 2 * RUNS)
# Below this, squares underflow, and the two ways to compute may differ.
_TINY = 1e-150


class _Coordinate(np.ndarray):
    """An array without axes. As a subclass it stays an array, and does not decay to a float."""


def require_same_values(
    function: Callable[..., object], variables: Sequence[str], traced: Tensor
) -> None:
    """Only points where both have a finite value in floating point count."""
    points = _RANGES[:, None] * np.random.default_rng(0).random((len(_RANGES), len(variables)))
    cells = Cells(points, np.ones((1, 1)), np.arange(len(points)), len(points))
    noisy = _NoisyPoints(tuple(variables), cells, np.zeros((len(variables), 1, 1)))
    noisy.with_errors(_ERRORS)
    try:
        # The axes are run, point and entry. Adding zeros gives a constant a value at each point.
        runs = np.dstack([noisy.evaluate(node) + np.zeros(len(cells)) for node in np.ravel(traced)])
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


def _own_values(function: Callable[..., object], point: Array, shape: tuple[int, ...]) -> Array:
    try:
        # A NaN along the way shows that the point is outside the domain.
        with np.errstate(all="raise", under="ignore"):
            values = function(*(np.array(x).view(_Coordinate) for x in point))
            return np.array(values, complex).reshape(shape).ravel()
    except Warning:
        raise
    except Exception:  # A callable need not work on floats.
        return np.full(shape, np.nan).ravel()


class _NoisyPoints(Noisy, Points):
    def _tie(self, then: Array, otherwise: Array) -> Array:
        """The graph does not tell < from <=, so a point on the border must not count."""
        return then * np.nan
