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
        assert np.allclose(B.coefficients, plain.coefficients, rtol=0, atol=1e-13)


@pytest.mark.parametrize("ratio", [2**10, 2**20])
@pytest.mark.parametrize(
    "terms",
    [
        {(2, 0): x, (0, 2): x, (1, 0): 1, (0, 0): x * (1 + y)},
        {(2, 0): x**2 + y**2, (0, 2): x**2 + y**2, (0, 0): x},
    ],
)
def test_singular_points_on_stretched_cells(terms, ratio):
    for B in both_paths(qt.Operator(terms), 7, (0, 0), (1, 1 / ratio), source="x^4"):
        exact = bf.orthonormal_kernel(bf.matrix([[terms]], B))
        assert B.coefficients.shape == exact.shape
        assert bf.distance(B.coefficients, exact) < 1e-9
        assert B.residual() < 1e-12


def test_errors_that_add_up_over_the_grades_are_reported():
    terms = {(2, 0): x, (0, 2): x, (1, 0): 1, (0, 1): -(10**6) * x * (1 - x**2)}
    with pytest.warns(qt.AccuracyWarning) as caught:
        B = qt.basis(qt.Operator(terms), 8, (0, 0.5), 0.125)
    assert caught[0].filename == __file__
    exact = bf.orthonormal_kernel(bf.matrix([[terms]], B))
    assert bf.distance(B.coefficients, exact) < B.error_estimate


@pytest.mark.parametrize("coefficient", ["3*x - 0.3", "x^2 - 0.2*x + 0.01", "x + y - 0.3"])
def test_a_principal_part_that_vanishes_up_to_rounding(coefficient):
    L = qt.Operator.parse(f"({coefficient})*lap(u) + u_x + u", "x y")
    exact = qt.basis(L, 5, (Fraction(1, 10), Fraction(1, 5)), field=Fraction)
    for B in both_paths(L, 5, (0.1, 0.2), 1):
        assert B.shift == exact.shift == 1
        assert B.coefficients.shape == exact.coefficients.shape


REMOVABLE = {
    "sin(x)/x": sp.sin(x) / x,
    "x/(exp(x) - 1)": x / (sp.exp(x) - 1),
    "1 + 1/x - 1/tan(x)": 1 + 1 / x - sp.cot(x),
    "cos(sqrt(x))": sp.cos(sp.sqrt(x)),
    "where(x < 0.3, sin(x)/x, 2)": sp.sin(x) / x,
    "besselj(1, x)/x + I": sp.besselj(1, x) / x + sp.I,
}


@pytest.mark.parametrize("text", REMOVABLE)
def test_cells_beside_a_removable_singularity(text):
    smooth = qt.Operator({(2,): 1, (0,): REMOVABLE[text].series(x, 0, 14).removeO()})
    L, centers = qt.Operator.parse(f"u'' + ({text})*u"), [[1e-3], [1e-10], [0.5]]
    found, expected = (qt.basis(operator, 8, centers, 0.1) for operator in (L, smooth))
    assert np.abs(found.coefficients - expected.coefficients)[:2].max() < 1e-14
    found, expected = (qt.plane_waves(operator, 8, centers, [[1]]) for operator in (L, smooth))
    gap = found.polynomials.coefficients - expected.polynomials.coefficients
    assert np.abs(gap[:2]).max() < 1e-11


def test_what_more_digits_cannot_save_is_an_error():
    with pytest.raises(qt.CellError, match=r"pole.*\(cell 1\)"):
        qt.basis(qt.Operator.parse("u'' + sin(3*x)/x*u"), 11, [[1], [1e-35]])
    with pytest.raises(qt.CellError, match="scale is too large"):
        qt.basis(qt.Operator.parse("u'' + x*u' + u"), 3, 0, 1e170)


def test_a_tie_between_equal_pieces_is_no_kink():
    L = qt.Operator.parse("u'' + max(max(x - 1, 0), max(x - 2, 0))*u")
    B = qt.basis(L, 4, [[0], [3]])
    assert np.array_equal(B.coefficients[0], np.eye(5, 2))
    with pytest.raises(qt.CellError, match=r"kink.*\(cell 1\)"):
        qt.basis(qt.Operator.parse("u'' + where(max(x, 0) > 0, 1, 2)*u"), 4, [[1], [-1]])


def test_growth_at_a_point_without_a_pivot_is_reported():
    L = qt.Operator.parse("(1e-6 - x)*u_x + (2*x + 0.7*y - 1000*x*y)*u_y + 3*x*y*u_xx")
    with pytest.warns(qt.AccuracyWarning):
        qt.basis(L, 7, [(0, 0)] * 2)


def test_a_leading_coefficient_that_underflows_is_not_taken_for_zero():
    with pytest.raises(qt.CellError, match="underflows"):
        qt.basis(qt.Operator.parse("x^2*u'' + u' + u"), 4, 1e-200)
