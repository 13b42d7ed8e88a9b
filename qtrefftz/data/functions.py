"""Probes of Python functions, and of SciPy's splines and interpolators."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from qtrefftz.arrays import Array, Reals, is_instance
from qtrefftz.data.base import FOREIGN, Probe, as_doubles, require_dimension
from qtrefftz.meshes.mesh import Mesh

_OUT_OF_BOUNDS = ("out of bounds", "the interpolation range")
"""How SciPy's interpolators refuse a point."""


class FunctionProbe(Probe):
    """A function that takes one flat array for each coordinate."""

    def __init__(self, function: Callable[..., Any]) -> None:
        if isinstance(function, np.vectorize) and function.otypes is None:
            # It would give all results the type of the first, and so round 0.5 after a 0.
            function = np.vectorize(function.pyfunc, "O", excluded=function.excluded)
        self._function = function

    def _values(self, points: Reals, mesh: Mesh | None, numbers: Any) -> Array:
        try:
            with FOREIGN:
                result = self._function(
                    *np.moveaxis(points, 2, 0).copy().reshape(-1, points[..., 0].size)
                )
        except ValueError as error:
            if "truth value of an array" in str(error):
                raise ValueError("the function needs to take arrays; use np.vectorize") from error
            if not any(words in str(error) for words in _OUT_OF_BOUNDS):
                raise
            if len(points) == 1:
                return np.full(points.shape[1], np.nan)
            halves = np.array_split(points, 2)  # To find the cells that it refuses.
            return np.concatenate([self._values(half, None, None) for half in halves])
        values, count = as_doubles(result), points[..., 0].size
        if values.shape not in ((), (count,), (count, 1)):
            raise ValueError(
                f"for coordinates of shape ({count},), the function gives the shape "
                f"{values.shape}; expected one number per point, so give components one by one"
            )
        return np.broadcast_to(values.ravel(), count).copy()


def is_interpolator(data: Any) -> bool:
    return _reach(data) is not None


class InterpolatorProbe(Probe):
    """It gives NaN beyond its grid or its knots, unless it was told what to do there."""

    def __init__(self, interpolator: Any) -> None:
        self._interpolator = deepcopy(interpolator)
        self._known, self._lower, self._upper = _reach(interpolator)
        sample = self._at(self._known[None])
        self.shape, self.is_complex = sample.shape[1:], sample.dtype.kind == "c"

    def _values(self, points: Reals, mesh: Mesh | None, numbers: Any) -> Array:
        require_dimension(len(self._known), points)
        flat = points.reshape(-1, len(self._known))
        outside = np.asarray(((flat < self._lower) | (flat > self._upper)).any(axis=1))
        values = self._at(np.where(outside[:, None], self._known, flat))
        values[outside] = np.nan
        return values

    def _at(self, points: Reals) -> Array:
        """Of shape (n, *shape)."""
        function, is_a = self._interpolator, partial(_is_a, self._interpolator)
        with FOREIGN:
            if is_a("BivariateSpline"):
                return as_doubles(function(*points.T, grid=False))
            if is_a(*_OF_POINTS):
                return as_doubles(function(points))
            axis = getattr(function, "axis", getattr(function, "_y_axis", 0))
            return np.moveaxis(as_doubles(function(points[:, 0])), axis, 0)


_SCATTERED = ("LinearNDInterpolator", "CloughTocher2DInterpolator", "NearestNDInterpolator")
_OF_POINTS = ("RegularGridInterpolator", "NdBSpline", "NdPPoly", "RBFInterpolator", *_SCATTERED)


def _is_a(data: Any, *names: str) -> bool:
    return any(is_instance(data, "scipy.interpolate", name) for name in names)


def _reach(data: Any) -> Any:
    """A point where one of SciPy's objects is defined, and the corners of its box; else None."""
    is_a, is_bounded = partial(_is_a, data), True
    if is_a("RegularGridInterpolator"):
        axes, is_bounded = data.grid, data.bounds_error
    elif is_a("BivariateSpline"):
        axes = data.get_knots()
    elif is_a("UnivariateSpline"):
        axes, is_bounded = [data.get_knots()], data.ext in (0, 2)
    elif is_a("NdBSpline"):
        axes = [knots[k : len(knots) - k] for knots, k in zip(data.t, data.k, strict=True)]
    elif is_a("BSpline"):
        axes, is_bounded = [data.t[data.k : len(data.t) - data.k]], data.extrapolate != "periodic"
    elif is_a("PPoly", "BPoly"):
        axes, is_bounded = [data.x], data.extrapolate != "periodic"
    elif is_a("NdPPoly"):
        axes = data.x
    elif is_a("interp1d"):
        axes, is_bounded = [data.x], data.bounds_error
    elif is_a("BarycentricInterpolator", "KroghInterpolator"):
        axes = [data.xi]
    elif is_a("RBFInterpolator", *_SCATTERED):  # Those that have a hull give NaN outside it.
        axes, is_bounded = (data.y if is_a("RBFInterpolator") else data.points).T, False
    else:
        return None
    lower, upper = (np.array([end(axis) for axis in axes], float) for end in (np.min, np.max))
    return (lower, lower, upper) if is_bounded else (lower, -np.inf, np.inf)
