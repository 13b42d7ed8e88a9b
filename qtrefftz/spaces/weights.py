"""The weights of a grading, which may be fractions."""

from collections.abc import Sequence
from fractions import Fraction
from math import lcm
from numbers import Real
from typing import Any

import numpy as np

from qtrefftz.constraints.grading import Grading
from qtrefftz.equations.operators import Operator
from qtrefftz.equations.posing import read_degrees

# The sweep takes a step for each multiple of 1/denominator, up to the degree.
_DENOMINATOR = 100


def read_weights(given: Sequence[Any], operator: Operator) -> tuple[list[int], int]:
    """The weights as numerators, and their common denominator."""
    given = tuple(given)
    numbers = [float(w) for w in given if isinstance(w, Real) and np.isfinite(float(w))]
    weights = [Fraction(w).limit_denominator(_DENOMINATOR) for w in numbers]
    simple = list(map(float, weights)) == numbers and len(weights) == len(given)
    if not simple or len(given) != len(operator.variables) or min(weights) * max(weights) <= 0:
        raise ValueError(
            f"a grading needs a whole weight or a simple fraction for each of "
            f"{' '.join(operator.variables)}, all positive or all negative, not {given}"
        )
    denominator = lcm(*(weight.denominator for weight in weights))
    return [int(weight * denominator) for weight in weights], denominator


def read_grading(given: Sequence[Any], operator: Operator, degree: Any) -> Grading:
    """In units of the weights' common denominator, so that all grades are whole."""
    weights, denominator = read_weights(given, operator)
    degrees = tuple(denominator * n for n in read_degrees(degree, operator))
    return Grading(tuple(map(abs, weights)), degrees, 1 if weights[0] > 0 else -1)
