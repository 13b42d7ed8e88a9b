"""Taylor coefficients of the functions that only SymPy knows how to differentiate."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from graded.arrays import Array


@lru_cache(maxsize=256)
def taylor_coefficients(function: Any, order: int) -> list[Any]:
    """f, f', f''/2, ... for a Lambda f. It is one function of one symbol, so these stay small."""
    (z,), expressions = function.variables, [function.expr]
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

    def evaluate(values: Array) -> Array:
        try:
            return vectorised(values) + np.zeros(values.shape)
        except (NameError, TypeError):  # SciPy lacks the function, or its complex form.
            results = (function(value).evalf(17) for value in values.tolist())
            return np.array([complex(value) if value.is_finite else np.nan for value in results])

    return evaluate
