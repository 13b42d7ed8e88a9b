"""In floats, the dimension of a space is that of exact arithmetic, or there is a warning."""

import warnings
from fractions import Fraction

import numpy as np
import pytest

import qtrefftz as qt
from qtrefftz.testing import check_basis

parse = qt.Operator.parse
APPELL = [
    "x*(1 - x)*u_xx + y*(1 - x)*u_xy + (c - (a + b + 1)*x)*u_x - b*y*u_y - a*b*u",
    "y*(1 - y)*u_yy + x*(1 - y)*u_xy + (c - (a + d + 1)*y)*u_y - d*x*u_x - a*d*u",
]
PARAMETERS = {"a": Fraction(1, 2), "b": Fraction(1, 4), "d": Fraction(3, 8), "c": Fraction(7, 4)}
CENTER = Fraction(1, 2), Fraction(3, 8)


def dimensions(L, degree, center, scale):
    """By each route in floats, with whether it warned."""
    routes = [
        lambda: qt.basis(L, degree, center, scale).coefficients.shape[-1],
        lambda: qt.basis(L, degree, [center] * 2, scale).coefficients.shape[-1],
        lambda: L.graded(degree, center, scale).kernel().shape[1],
    ]
    for route in routes:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield route(), bool(caught)


def overdetermined(rng):
    """Equations that have solutions although they are too many, a centre, and a scale."""

    def fraction(low, high):
        return Fraction(int(rng.integers(low, high)), 16)

    kind, unit = rng.integers(3), f"1e{rng.integers(-20, 21)}"
    numbers = {name: fraction(1, 32) for name in "abcd"}
    if kind == 0:
        equations, unknowns = APPELL, "u"
    elif kind == 1:  # Appell's F2.
        unknowns = "u"
        equations = [
            "x*(1 - x)*u_xx - x*y*u_xy + (c - (a + b + 1)*x)*u_x - b*y*u_y - a*b*u",
            "y*(1 - y)*u_yy - x*y*u_xy + (2*c - (a + d + 1)*y)*u_y - d*x*u_x - a*d*u",
        ]
    else:  # A rotation by the angle a x y + b x^2, with v in other units.
        unknowns = "u v"
        equations = [
            f"u_x + (a*y + 2*b*x)*{unit}*v",
            f"u_y + a*x*{unit}*v",
            f"{unit}*v_x - (a*y + 2*b*x)*u",
            f"{unit}*v_y - a*x*u",
        ]
    equations = [f"1e{rng.integers(-20, 21)}*({equation})" for equation in equations]
    used = {name: value for name, value in numbers.items() if kind < 2 or name in "ab"}
    center = fraction(1, 4), fraction(5, 8)
    return parse(equations, "x y", unknowns, parameters=used), center, 2.0 ** -rng.integers(0, 12)


@pytest.mark.parametrize("seed", range(6))
def test_overdetermined_systems_in_any_units(seed):
    rng = np.random.default_rng(seed)
    (L, center, scale), degree = overdetermined(rng), 4 * (seed + 1)
    exact = L.graded(degree, center, field=Fraction)
    true = exact.shape[1] - exact.rank()
    assert true > 0
    for dimension, warned in dimensions(L, degree, center, scale):
        assert dimension == true or (warned and degree > 12)


def test_appell_keeps_its_four_functions():
    L = parse(APPELL, "x y", parameters=PARAMETERS)
    assert [found for found, _ in dimensions(L, 18, CENTER, 1 / 16)] == [4, 4, 4]


def test_check_basis_does_not_pass_a_space_that_lost_functions():
    L = parse(APPELL, "x y", parameters=PARAMETERS)
    B = qt.basis(L, 18, CENTER, 1 / 16)
    with pytest.raises(AssertionError, match="1 functions, but the space has the dimension 4"):
        check_basis(L, B.coefficients[:, :1], B.exponents, center=CENTER, scale=1 / 16)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("L", "degree", "scale", "dimension"),
    [
        (parse("-div(2e21*sym(grad(u))) + grad(p); div(u)", "x y", "u[2] p"), (3, 2), 1000, 14),
        (parse("u_x + 1e-12*v_y; u_x", "x y", "u v"), 3, 1, 8),
    ],
)
def test_the_graded_operator_has_the_kernel_of_the_basis(L, degree, scale, dimension):
    assert list(dimensions(L, degree, (0, 0), scale)) == [(dimension, False)] * 3
