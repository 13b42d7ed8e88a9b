"""Taylor coefficients of the functions that only SymPy knows how to differentiate."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from qtrefftz.arrays import Array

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

    def fdiff(self, argindex: int = 2) -> Any:
        n, z = self.args
        return (n * self.func(n - 1, z) - (n + 1) * self.func(n + 1, z)) / (2 * n + 1)

    def _eval_evalf(self, prec: int) -> Any:
        return _cylindrical(type(self).__name__, *self.args)._eval_evalf(prec)


_SPHERICAL = {name: type(name, (_Spherical,), {}) for name in ("jn", "yn")}
_CYLINDRICAL = {"jn": "besselj", "yn": "bessely", "hn1": "hankel1", "hn2": "hankel2"}


def _cylindrical(name: str, n: Any, z: Any) -> Any:
    if name == "jn" and z.is_zero:
        return sympy.Integer(n == 0)
    bessel = getattr(sympy, _CYLINDRICAL[name])
    return sympy.sqrt(sympy.pi / 2) * bessel(n + sympy.S.Half, z) / sympy.sqrt(z)


def _repaired(expression: Any) -> Any:
    def replacement(f: Any) -> Any:
        name, (n, z) = type(f).__name__, f.args
        if name in _SPHERICAL and n.is_Integer and n >= 0:
            return _SPHERICAL[name](n, z)
        return _cylindrical(name, n, z)

    return expression.replace(lambda f: type(f).__name__ in _CYLINDRICAL, replacement)


@lru_cache(maxsize=256)
def taylor_coefficients(function: Any, order: int) -> list[Any]:
    """f, f', f''/2, ... for a Lambda f. It is one function of one symbol, so these stay small."""
    (z,), expressions = function.variables, [_repaired(function.expr)]
    for k in range(1, max(order, 1) + 1):
        expressions.append(sympy.expand_mul(expressions[-1].diff(z) / k))
        if expressions[-1].has(sympy.Derivative, sympy.DiracDelta):
            raise TypeError(f"SymPy knows no smooth derivative of {function.expr.func}")
    return [sympy.Lambda(z, expression) for expression in expressions[: order + 1]]


@lru_cache(maxsize=1024)
def numeric(function: Any) -> Callable[[Array], Array]:
    if function.free_symbols:
        raise TypeError(f"mixed fields: {function.expr.func} has a symbolic argument")
    vectorised = sympy.lambdify(function.variables, function.expr, ["scipy", "numpy"])
    trusted = {type(f).__name__ for f in function.expr.atoms(sympy.Function)} <= _SAME_IN_SCIPY

    def one_by_one(values: Array) -> Array:
        results = (function(value).evalf(17) for value in values.tolist())
        return np.array([complex(value) if value.is_finite else np.nan for value in results])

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
