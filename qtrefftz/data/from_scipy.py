"""A probe of one of SciPy's splines or interpolators."""

from collections.abc import Callable
from copy import deepcopy

import numpy as np
from scipy import interpolate as si

from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.data.probes import FOREIGN, Probe, as_doubles, require_dimension
from qtrefftz.meshes.mesh import Mesh

_SCATTERED = si.LinearNDInterpolator, si.CloughTocher2DInterpolator, si.NearestNDInterpolator
_OF_POINTS = si.RegularGridInterpolator, si.NdBSpline, si.NdPPoly, si.RBFInterpolator, *_SCATTERED


class InterpolatorProbe(Probe):
    """It gives NaN beyond its grid or its knots, unless it was told what to do there."""

    def __init__(self, function: Callable[..., Array], knots: list[Reals], bounded: bool) -> None:
        self._function, self._bounded = deepcopy(function), bounded
        self._lower, self._upper = np.array([(min(axis), max(axis)) for axis in knots], float).T
        self._axis = 0
        # A curve's values may have the points on any axis: the one that grows with their number.
        one, two = (self._at(self._lower[None].repeat(count, 0)).shape for count in (1, 2))
        self._axis = int(np.argmax(np.subtract(two, one)))
        sample = self._at(self._lower[None])
        self.shape, self.is_complex = sample.shape[1:], sample.dtype.kind == "c"

    def _values(self, points: Reals, mesh: Mesh | None, numbers: Indices | None) -> Array:
        require_dimension(len(self._lower), points)
        flat = points.reshape(-1, len(self._lower))
        outside = np.any((flat < self._lower) | (flat > self._upper), axis=1) & self._bounded
        values = self._at(np.where(outside[:, None], self._lower, flat))
        values[outside] = np.nan
        return values

    def _at(self, points: Reals) -> Array:
        """Of shape (n, *shape)."""
        function = self._function
        with FOREIGN:
            if isinstance(function, si.BivariateSpline):
                return as_doubles(function(*points.T, grid=False))
            if isinstance(function, _OF_POINTS):
                return as_doubles(function(points))
            return np.moveaxis(as_doubles(function(points[:, 0])), self._axis, 0)


def interpolator_probe(data: Callable[..., Array]) -> Probe | None:
    """The probe, if the function is one of SciPy's."""
    match data:
        case si.RegularGridInterpolator():
            knots, bounded = data.grid, data.bounds_error
        case si.BivariateSpline():
            knots, bounded = data.get_knots(), True
        case si.UnivariateSpline():
            knots, bounded = [data.get_knots()], data.ext in (0, 2)
        case si.NdBSpline():
            knots, bounded = [t[k : len(t) - k] for t, k in zip(data.t, data.k, strict=True)], True
        case si.BSpline():
            knots, bounded = [data.t[data.k : len(data.t) - data.k]], data.extrapolate != "periodic"
        case si.PPoly() | si.BPoly():
            knots, bounded = [data.x], data.extrapolate != "periodic"
        case si.NdPPoly():
            knots, bounded = data.x, True
        case si.interp1d():
            knots, bounded = [data.x], data.bounds_error
        case si.BarycentricInterpolator() | si.KroghInterpolator():
            knots, bounded = [data.xi], True
        case si.RBFInterpolator():
            knots, bounded = data.y.T, False
        case _ if isinstance(data, _SCATTERED):  # Those that have a hull give NaN outside it.
            knots, bounded = data.points.T, False
        case _:
            return None
    return InterpolatorProbe(data, knots, bounded)
