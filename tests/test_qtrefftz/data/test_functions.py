import pickle

import numpy as np
import pytest
from scipy import interpolate as si

from qtrefftz.data.sampled import as_probe

X, Y = np.linspace(0, 1, 6), np.linspace(0, 2, 7)
GRID = np.stack(np.meshgrid(X, Y, indexing="ij"), axis=-1)
INSIDE = np.random.default_rng(0).uniform(0.1, 0.9, (5, 4, 2))
BEYOND = INSIDE + np.reshape([0, 0, 1, 0, -1], (5, 1, 1))


def plane(points):
    return 1 + points @ [2, -3][: points.shape[-1]]


SCATTERED, LINE = (GRID.reshape(-1, 2), plane(GRID).ravel()), (X, 1 + 2 * X)
BOUNDED = {
    "grid": si.RegularGridInterpolator((X, Y), plane(GRID)),
    "descending": si.RegularGridInterpolator((X[::-1], Y), plane(GRID)[::-1]),
    "rectangle": si.RectBivariateSpline(X, Y, plane(GRID)),
    "smooth": si.SmoothBivariateSpline(*SCATTERED[0].T, SCATTERED[1]),
    "triangles": si.LinearNDInterpolator(*SCATTERED),
    "tensor": si.NdBSpline((np.r_[0, X, 1], np.r_[0, Y, 2]), plane(GRID), 1),
    "wrapped": lambda x, y: si.interpn((X, Y), plane(GRID), (x, y)),
    "cubic 1D": si.CubicSpline(*LINE),
    "pchip 1D": si.PchipInterpolator(*LINE),
    "B-spline 1D": si.make_interp_spline(*LINE),
    "univariate 1D": si.UnivariateSpline(*LINE),
    "legacy 1D": si.interp1d(*LINE),
    "barycentric 1D": si.BarycentricInterpolator(*LINE),
    "wrapped 1D": lambda x: si.interp1d(*LINE)(x),
}


@pytest.mark.parametrize("name", BOUNDED)
def test_values_inside_and_nan_outside(name):
    probe, points = as_probe(BOUNDED[name]), BEYOND[..., : 1 if "1D" in name else 2]
    expected = plane(points)
    expected[[2, 4]] = np.nan
    np.testing.assert_allclose(probe(points), expected, rtol=0, atol=1e-12, strict=True)
    assert probe.shape == ()


@pytest.mark.parametrize(
    "data",
    [
        si.RBFInterpolator(*SCATTERED),
        si.RegularGridInterpolator((X, Y), plane(GRID), bounds_error=False, fill_value=None),
    ],
)
def test_data_that_is_meant_to_reach_further(data):
    probe = pickle.loads(pickle.dumps(as_probe(data)))
    np.testing.assert_allclose(probe(BEYOND), plane(BEYOND), rtol=0, atol=1e-10)


def test_vectors_and_complex_values_are_copied():
    values = 1j * GRID
    probe = as_probe(si.RegularGridInterpolator((X, Y), values))
    values[:] = 0
    assert (probe.shape, probe.is_complex) == ((2,), True)
    np.testing.assert_allclose(probe(INSIDE), 1j * INSIDE, rtol=1e-11)
    for spline in (si.CubicSpline, si.make_interp_spline, si.interp1d):
        probe = as_probe(spline(X, np.array([X, 2 * X, 3 * X]), axis=1))
        np.testing.assert_allclose(probe(INSIDE[..., :1]), INSIDE[..., :1] * [1, 2, 3], rtol=1e-11)


def test_functions():
    x, y = np.moveaxis(INSIDE, 2, 0)
    step = np.vectorize(lambda x, y: 0 if x > 0.5 else 0.5)
    np.testing.assert_array_equal(as_probe(step)(INSIDE), np.where(x > 0.5, 0, 0.5))
    np.testing.assert_array_equal(as_probe(lambda x, y: 2)(INSIDE), 2 + 0 * x, strict=True)
    masked = as_probe(lambda x, y: np.ma.masked_where(x > 0.5, 1j * y))(INSIDE)
    np.testing.assert_array_equal(masked, np.where(x > 0.5, np.nan, 1j * y))


@pytest.mark.parametrize(
    ("data", "kind", "message"),
    [
        (lambda x, y: (x, y), ValueError, r"\(2, 20\); expected one number per point"),
        (lambda x, y: 1 if x > 0 else 2, ValueError, "np.vectorize"),
        (lambda x, y: None, TypeError, "expected numbers"),
        (BOUNDED["cubic 1D"], ValueError, "the data is 1D, but the cells are 2D"),
        (plane(GRID), ValueError, "RegularGridInterpolator"),
        ("1 + x", TypeError, "expected numbers"),
        (X, ValueError, "need mesh="),
    ],
)
def test_bad_data(data, kind, message):
    with pytest.raises(kind, match=message):
        as_probe(data)(INSIDE)
