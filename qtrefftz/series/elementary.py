"""The elementary functions of a series."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from math import factorial
from typing import Any

import numpy as np

from qtrefftz.arrays import Array
from qtrefftz.series.arithmetic import Series
from qtrefftz.series.scalars import Undefined

_DERIVATIVES = {
    "exp": [(1, "exp")],
    "expm1": [(1, "exp")],
    "sin": [(1, "sin"), (1, "cos"), (-1, "sin"), (-1, "cos")],
    "cos": [(1, "cos"), (-1, "sin"), (-1, "cos"), (1, "sin")],
    "sinh": [(1, "sinh"), (1, "cosh")],
    "cosh": [(1, "cosh"), (1, "sinh")],
}
ENTIRE = frozenset(_DERIVATIVES)


def apply(name: str, *args: Series) -> Series:
    if name in _DERIVATIVES:
        return _periodic(name, *args)
    if name in _INVERSE_SLOPES:
        (u,) = args
        slope = u.euler() / _INVERSE_SLOPES[name](u)
        return slope.integral(u.scalars.function(name, u.value))
    return _OTHERS[name](*args)


def special(function: Any, u: Series) -> Series:
    from qtrefftz.series.special import taylor_coefficients

    coefficients = taylor_coefficients(function, u.reach)
    return u.compose([u.scalars.special(coefficient, u.value) for coefficient in coefficients])


def _periodic(name: str, u: Series) -> Series:
    """A function whose derivatives repeat."""
    cycle = _DERIVATIVES[name]
    derivatives = [(1, name), *(cycle[k % len(cycle)] for k in range(1, u.reach + 1))]
    values = {f: u.scalars.function(f, u.value) for f in dict.fromkeys(f for _, f in derivatives)}
    return _from_derivatives(u, [(sign, values[f]) for sign, f in derivatives])


def _from_derivatives(u: Series, derivatives: Sequence[tuple[int, Array]]) -> Series:
    """f(u), from the derivatives of f at `u.value`, each given as a sign times an array."""
    number, stretch = u.scalars.number, 1
    if u.reach > 100:  # Beyond 170, 1/k! alone underflows.
        stretch = u.reach // 3
        u = u.scaled(number(Fraction(1, stretch)))
    return u.compose(
        [number(Fraction(s * stretch**k, factorial(k))) * f for k, (s, f) in enumerate(derivatives)]
    )


def _tangent(u: Series, hyperbolic: bool) -> Series:
    """From t' = 1 ± t², since sinh/cosh overflows inside thin layers."""
    scalars, suffix = u.scalars, "h" * hyperbolic
    cosine = scalars.function("cos" + suffix, u.value)
    scalars.require_nonzero(cosine)
    secant = scalars.field.reciprocal(cosine)
    terms = [scalars.function("tan" + suffix, u.value), secant * secant]
    for k in range(1, u.reach):
        square = sum((terms[i] * terms[k - i] for i in range(k)), terms[k] * terms[0])
        terms.append(square * scalars.number(Fraction(-1 if hyperbolic else 1, k + 1)))
    return u.compose(terms[: u.reach + 1])


def _power(base: Series, exponent: Series) -> Series:
    scalars = base.scalars
    if len(base.data) == len(exponent.data) == 1:
        return base.constant(scalars.function("pow", base.value, exponent.value))
    if len(exponent.data) == 1:
        # Constant first, so that sqrt(4 + x) is rational although log(4) is not.
        logarithm = (base.euler() / base).integral(scalars.number(0))
    else:
        logarithm = apply("log", base)
    product = logarithm * exponent
    growth = _from_derivatives(product, [(1, scalars.number(1))] * (product.reach + 1))
    return growth.scaled(scalars.function("pow", base.value, exponent.value))


def _root(u: Series) -> Series:
    u.scalars.require_nonzero(u.value)
    return _power(u, u.constant(Fraction(1, 2)))


def _conjugate(u: Series) -> Series:
    data = u.scalars.conjugate(u.data.ravel()).reshape(u.data.shape)
    return Series(u.scalars, u.order, u.support, data)


def _absolute(u: Series) -> Series:
    if len(u.data) > 1:
        u.scalars.require_nonzero(u.value)
    if (u.data != (conjugate := _conjugate(u)).data).any():
        return _power(u * conjugate, u.constant(Fraction(1, 2)))
    return u.scaled(u.scalars.convert(u.scalars.sign(u.value)))


def _angle(y: Series, x: Series) -> Series:
    on_cut = (y.scalars.sign(y.value) == 0) & (x.scalars.sign(x.value) < 0)
    if len(y.data) > 1 and on_cut.any():
        raise Undefined(on_cut, "jumps")
    slope = (x * y.euler() - y * x.euler()) / (x * x + y * y)
    return slope.integral(x.scalars.function("atan2", y.value, x.value))


def _undefined(_: Series) -> Series:
    raise Undefined(np.array([True]), "piece of a Piecewise is reached")


_INVERSE_SLOPES: dict[str, Callable[[Series], Series]] = {
    "log": lambda u: u,
    "log1p": lambda u: u + 1,
    "asin": lambda u: _root((-u + 1) * (u + 1)),
    "acos": lambda u: -_INVERSE_SLOPES["asin"](u),
    "atan": lambda u: u * u + 1,
    "asinh": lambda u: _root(u * u + 1),
    "acosh": lambda u: _root(u + -1) * _root(u + 1),
    "atanh": lambda u: (-u + 1) * (u + 1),
}
_OTHERS: dict[str, Callable[..., Series]] = {
    "tan": lambda u: _tangent(u, hyperbolic=False),
    "tanh": lambda u: _tangent(u, hyperbolic=True),
    "pow": _power,
    "abs": _absolute,
    "conjugate": _conjugate,
    "atan2": _angle,
    "undefined": _undefined,
}
