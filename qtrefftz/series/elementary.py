"""The elementary functions of a series."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from math import factorial, prod
from typing import Any

import numpy as np

from qtrefftz.arrays import Array
from qtrefftz.expressions.functions import ELEMENTARY
from qtrefftz.series import monomials
from qtrefftz.series.arithmetic import Series
from qtrefftz.series.scalars import Undefined, sympy_domain

# 1/k! alone underflows beyond k = 170, so a series this long is stretched first.
_LONGEST_UNSTRETCHED = 100


def apply(name: str, *args: Series) -> Series:
    """The function of this name, by the rule that its row in `ELEMENTARY` gives."""
    if name in _OTHERS:
        return _OTHERS[name](*args)
    (u,), rule = args, ELEMENTARY[name]
    if rule.tangent:
        return _tangent(name, u, *rule.tangent)
    if rule.over and u.reach:
        return (u.euler() / rule.over(u, _root)).integral(u.scalars.function(name, u.value))
    derivatives = [(1, name)]
    for _ in range(u.reach):
        sign, slope = derivatives[-1][0], ELEMENTARY[derivatives[-1][1]].slope
        derivatives.append((-sign if slope[0] == "-" else sign, slope.lstrip("-")))
    values = {f: u.scalars.function(f, u.value) for f in dict.fromkeys(f for _, f in derivatives)}
    return _from_derivatives(u, [(sign, values[f]) for sign, f in derivatives])


def special(function: Any, u: Series) -> Series:
    """A SymPy Lambda of a series."""
    from qtrefftz.series.special import taylor_coefficients

    coefficients = taylor_coefficients(function, u.reach)
    return u.compose([u.scalars.special(coefficient, u.value) for coefficient in coefficients])


def generic(function: Any, *args: Series) -> Series:
    """An undefined SymPy function of series, by Taylor's formula in its derivatives."""
    from qtrefftz.expressions.symbolic import derivative_at

    scalars, table = args[0].scalars, monomials.exponents((1,) * len(args), args[0].order).tolist()
    if sympy_domain(scalars.field) is None:
        raise no_values(function)
    points = list(
        zip(*np.broadcast_arrays(*(scalars.to_sympy(u.value) for u in args)), strict=True)
    )
    steps = [u - u.constant(u.value) for u in args]
    terms = []
    for orders in table:
        if not any(n and not u.reach for n, u in zip(orders, args, strict=True)):
            divisor = prod(map(factorial, orders))
            values = scalars.convert([derivative_at(function, orders, p) / divisor for p in points])
            powers = (step**n for step, n in zip(steps, orders, strict=True) if n)
            terms.append(prod(powers, start=args[0].constant(values)))
    return terms[0].plus(*terms[1:])


def no_values(function: Any) -> TypeError:
    """The error for an undefined function where numbers are needed."""
    return TypeError(
        f"the function {function.func} is undefined, so the result can only be symbolic; "
        "for numbers, give it a value in parameters="
    )


def _from_derivatives(u: Series, derivatives: Sequence[tuple[int, Array]]) -> Series:
    """f(u), from the derivatives of f at `u.value`, each given as a sign times an array."""
    number, stretch = u.scalars.number, 1
    if u.reach > _LONGEST_UNSTRETCHED:
        stretch = u.reach // 3
        u = u.scaled(number(Fraction(1, stretch)))
    return u.compose(
        [number(Fraction(s * stretch**k, factorial(k))) * f for k, (s, f) in enumerate(derivatives)]
    )


def _tangent(name: str, u: Series, cosine_name: str, sign: int) -> Series:
    """From t' = 1 ± t², since sinh/cosh overflows inside thin layers."""
    scalars, cosine = u.scalars, u.scalars.function(cosine_name, u.value)
    scalars.require_nonzero(cosine)
    secant = scalars.field.reciprocal(cosine)
    terms = [scalars.function(name, u.value), secant * secant]
    for k in range(1, u.reach):
        square = sum((terms[i] * terms[k - i] for i in range(k)), terms[k] * terms[0])
        terms.append(square * scalars.number(Fraction(sign, k + 1)))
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
    if u.reach:
        u.scalars.require_nonzero(u.value)
    if (u.data != (conjugate := _conjugate(u)).data).any():
        return _power(u * conjugate, u.constant(Fraction(1, 2)))
    return u.scaled(u.scalars.convert(u.scalars.sign(u.value)))


def _angle(y: Series, x: Series) -> Series:
    on_cut = (y.scalars.sign(y.value) == 0) & (x.scalars.sign(x.value) < 0)
    if y.reach and on_cut.any():
        raise Undefined(on_cut, "jumps")
    slope = (x * y.euler() - y * x.euler()) / (x * x + y * y)
    return slope.integral(x.scalars.function("atan2", y.value, x.value))


def _undefined(_: Series) -> Series:
    raise Undefined(np.array([True]), "piece of a Piecewise is reached")


_OTHERS: dict[str, Callable[..., Series]] = {
    "pow": _power,
    "abs": _absolute,
    "conjugate": _conjugate,
    "atan2": _angle,
    "undefined": _undefined,
}
