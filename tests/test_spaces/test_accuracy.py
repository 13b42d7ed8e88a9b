"""Floating-point spaces against the exact kernel, at one centre and on the compiled path."""

import warnings
from fractions import Fraction

import brute_force as bf
import numpy as np
import pytest
import sympy as sp
from brute_force import x, y

import qtrefftz as qt

TINY = sp.Rational(1, 10**6)
HARD = {
    "small pivot": ({(2, 0): x, (0, 2): 1}, (2.0**-30, 0), 1, False),
    "no safe vertex": ({(1, 1): 1, (2, 0): TINY, (0, 2): 2 * TINY, (0, 0): 1 + x}, (0, 0), 1, True),
    "advection": (
        {(2, 0): -TINY, (0, 2): -TINY, (1, 0): 1 + y, (0, 1): 2 - x},
        (0.5, 0.5),
        0.125,
        True,
    ),
    "anisotropic": ({(2, 0): 1 + x, (0, 2): TINY, (0, 0): 1}, (0.5, 0.5), 0.125, False),
    "degenerate": ({(2, 0): 1 + x, (0, 2): 0, (0, 1): 1}, (0.5, 0.5), 0.125, False),
    "tiny cell": ({(2, 0): 1 + 10**6 * x, (0, 2): 1, (1, 0): 1}, (2.0**-21, 0), 2.0**-23, False),
    "stretched cell": ({(2, 0): 1, (0, 2): 1 + x, (0, 0): 1}, (0, 0), (1, 2.0**-14), False),
    "short waves": ({(2, 0): 1, (0, 2): 1, (0, 0): 10**4 * (1 + x)}, (0, 0), 1, True),
    "vanishing vertices": ({(2, 0): x, (1, 1): 1, (0, 2): x, (0, 0): 1}, (0, 0), 1, None),
}


def both_paths(L, degree, center, scale, **options):
    scales = np.broadcast_to(scale, (1, len(center)))
    batch = qt.basis(L, degree, [center] * 5, scales, **options)
    return qt.basis(L, degree, center, scale, **options), batch.select(3)


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize("name", HARD)
def test_hard_cases_in_either_orientation(name, swap):
    terms, center, scale, orthogonal = HARD[name]
    if swap:
        terms = {e[::-1]: sp.sympify(c).xreplace({x: y, y: x}) for e, c in terms.items()}
        center, scale = center[::-1], np.flip(scale)
    single, batched = both_paths(qt.Operator(terms), 8, center, scale, source="1 + x")
    exact = bf.orthonormal_kernel(bf.matrix([[terms]], single))
    for B in single, batched:
        assert bf.distance(B.coefficients, exact) < min(1e-9, 10 * B.error_estimate)
        assert B.residual() < 1e-14
        assert orthogonal is None or B.orthogonal == orthogonal


@pytest.mark.parametrize("seed", range(40))
def test_badly_scaled_operators_are_right_or_say_so(seed):
    rng = np.random.default_rng(seed)
    dimension, order = rng.integers(2, 4), rng.integers(1, 4)
    terms = bf.random_terms(rng, dimension, order)
    terms = {e: c * sp.Integer(4) ** rng.integers(-6, 7) for e, c in terms.items()}
    center, scale = rng.integers(0, 4, dimension) / 4, 2.0 ** rng.integers(-6, 2, dimension)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bases = both_paths(qt.Operator(terms), 10 - 2 * dimension, center, scale)
    exact = bf.orthonormal_kernel(bf.matrix([[terms]], bases[0]))
    assert bool(caught) == any(B.error_estimate > 1e-9 for B in bases)
    for B in bases:
        assert B.coefficients.shape == exact.shape
        assert bf.distance(B.coefficients, exact) < max(B.error_estimate, 1e-13)


@pytest.mark.parametrize("degree", [13, 22])
def test_high_degree(degree):
    L = qt.Operator.parse("-lap(u) + u_x + 3u/(1 + x + y)")
    exact = qt.basis(L, degree, (0.5, 0.25), 0.5, field=Fraction).coefficients
    for B in both_paths(L, degree, (0.5, 0.25), 0.5):
        # The exact basis is the identity on these rows, which fixes the combination.
        free = B.exponents[:, 0] < 2
        combined = exact @ np.vectorize(Fraction)(B.coefficients[free])
        assert bf.distance(B.coefficients, combined.astype(float)) < 1e-9


def test_the_pivot_is_chosen_cell_by_cell():
    B = qt.basis(qt.Operator.parse("x*u_xx + u_yy"), 8, [(1e-9, 0), (5, 0), (0, 0), (1, 0)])
    assert B.pivot.tolist() == [[0, 2], [2, 0], [0, 2], [2, 0]]
    assert not B.orthogonal.any()


def test_an_unsafe_fixed_pivot_is_honoured_with_a_warning():
    with pytest.warns(qt.AccuracyWarning, match=r"leave the pivot open \(cell 1\)"):
        B = qt.basis(qt.Operator.parse("x*u_xx + u_yy"), 8, [(1, 0), (1e-9, 0)], pivot=(2, 0))
    assert B.pivot.tolist() == [[2, 0], [2, 0]]


@pytest.mark.parametrize("center", [(1e-200, 0), [(1e-200, 0)] * 2])
def test_overflow_is_an_error(center):
    with pytest.raises(qt.CellError, match="overflow"):
        qt.basis(qt.Operator.parse("x*u_xx + u_yy"), 8, center, pivot=(2, 0))


@pytest.mark.parametrize("factor", ["1e-200", "1e200", "1e-200*i", "1e200*i"])
def test_a_constant_factor_changes_nothing(factor):
    text = "u_xx + (1 + x)*u_yy + u"
    plain = qt.basis(qt.Operator.parse(text), 6, (0.5, 0.5))
    for B in both_paths(qt.Operator.parse(f"{factor}*({text})"), 6, (0.5, 0.5), 1):
        assert np.allclose(B.coefficients, plain.coefficients, atol=1e-13)
