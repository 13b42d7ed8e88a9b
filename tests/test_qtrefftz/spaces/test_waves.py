import brute_force as bf
import numpy as np
import pytest
import sympy as sp
from scipy.special import airy

import qtrefftz as qt

parse = qt.Operator.parse
AIRY = parse("lap(u) - (x - 1)*u", "x y")
# The last term is made to fit, so that the chirped wave is a solution.
_CONVECTED = """-div(grad(u) - dot(M, grad(u))*M + 4i*u*M) - 16*u - 4i*dot(M, grad(u))"""
_FLOW = {"M": ["0.3 + 0.1*y", "0.2*sin(x)"]}
_WAVE = sp.exp(sp.sympify("4*I*x + I*y**2/2"))
_INDEX = sp.expand(parse(_CONVECTED, "x y", parameters=_FLOW)(_WAVE) / _WAVE)
CONVECTED = parse(_CONVECTED + " - n*u", "x y", parameters=_FLOW | {"n": _INDEX})
CASES = {
    "Airy": (AIRY, (-2, 0.3), lambda x, y: airy(x)[0] * np.cos(y)),
    "convected": (CONVECTED, (0.3, 0.2), sp.lambdify((bf.x, bf.y), _WAVE)),
}
OFFSETS = np.random.default_rng(0).uniform(-1, 1, (150, 2))
pytestmark = pytest.mark.parametrize("kind", ["amplitude", "phase"])


def fan(count):
    angles = 0.3 + 2 * np.pi * np.arange(count) / count
    return np.c_[np.cos(angles), np.sin(angles)]


def residual(L, waves, points):
    symbols = sp.symbols(L.variables)
    return sum(
        np.reshape(sp.lambdify(symbols, c.to_sympy())(*points.T), (-1, 1))
        * waves.evaluate(points, e)
        for e, c in L.terms.items()
    )


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("degree", [3, 5])
def test_order_of_the_residual(kind, name, degree):
    L, center, _ = CASES[name]
    waves, sizes = qt.plane_waves(L, degree, center, fan(5), kind), [0.02, 0.01, 0.005]
    errors = [np.abs(residual(L, waves, center + h * OFFSETS)).max() for h in sizes]
    assert bf.slope(sizes, errors) == pytest.approx(degree - 1, abs=0.1)
    assert np.allclose(waves.evaluate([center]), 1)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("degree", [2, 4])
def test_order_of_approximation(kind, name, degree):
    L, center, solution = CASES[name]
    waves, sizes = qt.plane_waves(L, degree, center, fan(2 * degree + 1), kind), [0.04, 0.02, 0.01]
    errors = []
    for points in (center + h * OFFSETS for h in sizes):
        values, wanted = waves.evaluate(points), solution(*points.T)
        errors.append(np.abs(values @ np.linalg.lstsq(values, wanted)[0] - wanted).max())
    assert bf.slope(sizes, errors) == pytest.approx(degree + 1, abs=0.2)


@pytest.mark.parametrize(
    ("text", "direction", "vector"),
    [
        ("u_xx + 9u", [-2], [-3j]),
        ("u_xx + u_yy + u_zz + 9u", [1, 2, 2], [1j, 2j, 2j]),
        ("u_xx + u_yy - 25u", [3, 4], [-3, -4]),
        ("u_xxxx - 16u", [1], [2j]),
        ("u_t - u_xx", [1, 1], [1, 1]),
        ("u_x + 2u_y + u", [0, 1], [0, -0.5]),
    ],
)
def test_constant_coefficients_give_the_plane_wave(kind, text, direction, vector):
    center, points = np.full(len(vector), 0.5), np.random.default_rng(0).random((4, len(vector)))
    waves = qt.plane_waves(parse(text), 5, center, [direction], kind)
    assert np.allclose(waves.wave_vectors, [vector])
    orders = (2, 1, 0)[: len(vector)]
    expected = np.exp((points - center) @ vector) * np.prod(np.power(vector, orders))
    assert np.allclose(waves.evaluate(points, orders)[:, 0], expected)


def test_a_batch_equals_its_cells(kind):
    centers, scales = np.random.default_rng(0).random((4, 2)), [0.1, 0.2, 0.3, 0.4]
    directions = np.stack([fan(7)[k : k + 3] for k in range(4)])
    batch = qt.plane_waves(CONVECTED, 4, centers, directions, kind, scale=scales)
    points = centers[:, None] + 0.1 * OFFSETS
    for cell in range(4):
        single = qt.plane_waves(CONVECTED, 4, centers[cell], directions[cell], kind)
        assert np.allclose(
            batch.evaluate(points, (1, 1))[cell], single.evaluate(points[cell], (1, 1))
        )


def test_a_cut_off_asks_for_wave_vectors_which_then_work(kind):
    with pytest.raises(qt.CellError, match=r"cut-off; pass wave_vectors.*\(cell 1\)"):
        qt.plane_waves(AIRY, 4, [(0, 0), (1, 0)], fan(3), kind)
    waves, sizes = (
        qt.plane_waves(AIRY, 4, (1, 0), kind=kind, wave_vectors=(0.5 + 1j) * fan(3)),
        [0.02, 0.01],
    )
    errors = [np.abs(residual(AIRY, waves, (1, 0) + h * OFFSETS)).max() for h in sizes]
    assert bf.slope(sizes, errors) == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either directions or wave_vectors"),
        ({"directions": [(0, 0)]}, "direction is zero"),
        ({"directions": [(1, 0, 0)]}, "shape"),
        ({"wave_vectors": [(np.nan, 0)]}, "NaN"),
        ({"directions": [(1, 0)], "kind": "both"}, "kind"),
        ({"directions": [(1, 0)], "operator": parse("x*u_yy + u_x + u")}, "diagonal vanishes"),
    ],
)
def test_bad_input(kind, options, message):
    with pytest.raises(ValueError, match=message):
        qt.plane_waves(**{"operator": AIRY, "degree": 3, "kind": kind} | options)


def test_short_waves_with_constant_coefficients_stay_plane(kind):
    W = qt.plane_waves(qt.Operator.parse("lap(u) + 1e4*u", "x y"), 16, None, [(3, 4)], kind)
    assert abs(W.evaluate([(0.3, 0.2)]).item() - np.exp(34j)) < 1e-13
