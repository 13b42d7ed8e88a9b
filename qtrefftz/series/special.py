"""Taylor coefficients of the functions that only SymPy knows how to differentiate."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy
from sympy.utilities.lambdify import MPMATH_TRANSLATIONS

from qtrefftz.arrays import Array
from qtrefftz.expressions.lock import MPMATH_LOCK
from qtrefftz.expressions.symbolic import scalar_to_sympy
from qtrefftz.series import digits

# SciPy agrees with SymPy on these for any argument. For others, such as loggamma and Ci, it may
# drop the imaginary part that a negative argument gives.
_SAME_IN_SCIPY = {
    *("exp", "sin", "cos", "erf", "erfc", "erfi", "erfinv"),
    *("gamma", "polygamma", "Ei", "Si", "fresnels", "fresnelc", "LambertW"),
    *("airyai", "airybi", "airyaiprime", "airybiprime", "jn", "yn"),
    *("besselj", "bessely", "besseli", "besselk", "hankel1", "hankel2"),
}


class _Spherical(sympy.Function):
    """A spherical Bessel function of a whole order. Its name tells lambdify which.

    SymPy's own differentiate to negative orders, which SciPy lacks, and flip their sign for z < 0.
    """

    def fdiff(self, argindex: int = 2) -> sympy.Expr:
        n, z = self.args
        return (n * self.func(n - 1, z) - (n + 1) * self.func(n + 1, z)) / (2 * n + 1)

    def _eval_evalf(self, prec: int) -> sympy.Expr:
        return _cylindrical(type(self).__name__, *self.args)._eval_evalf(prec)


_SPHERICAL = {name: type(name, (_Spherical,), {}) for name in ("jn", "yn")}
_CYLINDRICAL = {"jn": "besselj", "yn": "bessely", "hn1": "hankel1", "hn2": "hankel2"}


def _cylindrical(name: str, n: sympy.Expr, z: sympy.Expr) -> sympy.Expr:
    if name == "jn" and z.is_zero:
        return sympy.Integer(n == 0)
    bessel = getattr(sympy, _CYLINDRICAL[name])
    return sympy.sqrt(sympy.pi / 2) * bessel(n + sympy.S.Half, z) / sympy.sqrt(z)


def _repaired(expression: sympy.Expr) -> sympy.Expr:
    def replacement(f: sympy.Function) -> sympy.Expr:
        name, (n, z) = type(f).__name__, f.args
        if name in _SPHERICAL and n.is_Integer and n >= 0:
            return _SPHERICAL[name](n, z)
        return _cylindrical(name, n, z)

    return expression.replace(lambda f: type(f).__name__ in _CYLINDRICAL, replacement)


@lru_cache(maxsize=256)
def taylor_coefficients(function: sympy.Lambda, order: int) -> list[sympy.Lambda]:
    """f, f', f''/2, ... for a Lambda f. It is one function of one symbol, so these stay small."""
    with MPMATH_LOCK:
        (z,), expressions = function.variables, [_repaired(function.expr)]
        for k in range(1, max(order, 1) + 1):
            expressions.append(sympy.expand_mul(expressions[-1].diff(z) / k))
            if expressions[-1].has(sympy.Derivative, sympy.DiracDelta):
                raise TypeError(f"SymPy knows no smooth derivative of {function.expr.func}")
        return [sympy.Lambda(z, expression) for expression in expressions[: order + 1]]


def _lambdified(function: sympy.Lambda, modules: Any) -> Any:
    if function.free_symbols:
        raise TypeError(f"mixed fields: {function.expr.func} has a symbolic argument")
    with MPMATH_LOCK:
        return sympy.lambdify(function.variables, function.expr, modules)


@lru_cache(maxsize=1024)
def precise(function: sympy.Lambda) -> Callable[[Any], Any]:
    """A Lambda as a function for `digits.evaluate`. SymPy's evalf sets the global precision."""
    context, result = digits.context(), _lambdified(function, "mpmath")

    known = {type(f).__name__: type(f) for f in function.expr.atoms(sympy.Function)}

    def through_sympy(name: str, *args: Any) -> Any:
        value = known[name](*map(scalar_to_sympy, args)).n(context.dps)
        return context.convert(value._to_mpmath(context.prec)) if value.is_finite else context.nan

    def spherical(bessel: Any, n: Any, z: Any) -> Any:
        if not z and bessel == context.besselj:
            return context.mpf(n == 0)
        return context.sqrt(context.pi / 2) * bessel(n + 0.5, z) / context.sqrt(z)

    renamed = {
        **{name: getattr(context, other, None) for name, other in MPMATH_TRANSLATIONS.items()},
        "airyaiprime": partial(context.airyai, derivative=1),
        "airybiprime": partial(context.airybi, derivative=1),
        "jn": partial(spherical, context.besselj),
        "yn": partial(spherical, context.bessely),
    }
    for name in result.__code__.co_names:
        found = renamed.get(name) or getattr(context, name, None)
        result.__globals__[name] = found or partial(through_sympy, name)
    return result


@lru_cache(maxsize=1024)
def numeric(function: sympy.Lambda) -> Callable[[Array], Array]:
    """A Lambda as a function of arrays of doubles."""
    vectorised = _lambdified(function, ["scipy", "numpy"])
    trusted = {type(f).__name__ for f in function.expr.atoms(sympy.Function)} <= _SAME_IN_SCIPY

    def one_by_one(values: Array) -> Array:
        return digits.evaluate(precise(function), np.finfo(float).precision, values).astype(complex)

    def evaluate(values: Array) -> Array:
        try:
            results = vectorised(values) + np.zeros(values.shape)
        except (NameError, TypeError, ValueError):  # SciPy lacks the function, or its complex form.
            return one_by_one(values)
        if not trusted and (doubtful := values.real < 0).any():
            results = results.astype(complex)
            results[doubtful] = one_by_one(values[doubtful])
        return results

    return evaluate
