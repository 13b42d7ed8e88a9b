"""From a NumPy-style callable to the expression graph."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qtrefftz import limits
from qtrefftz.arrays import is_instance
from qtrefftz.equations.spot_check import require_same_values
from qtrefftz.equations.text.tokens import spell_out
from qtrefftz.expressions import vectors
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.tracing import Expression, require_plain_array, scalar_node
from qtrefftz.expressions.vectors import Tensor

_REMEDY = (
    ". It gets one scalar argument for each variable, for NumPy's functions and np.where; "
    "a function that is known only by its values needs qt.sampled"
)


def trace(function: Callable[..., object], variables: Sequence[str]) -> Tensor:
    """What a callable returns on symbolic coordinates."""
    if is_instance(function, "sympy.core.function", "UndefinedFunction"):
        from qtrefftz.expressions.symbolic import generic

        return generic(function, [Node(Op.VARIABLE, value=x) for x in variables])
    remedy = ""
    try:
        variables = in_argument_order(_argument_names(function), variables)
        remedy = _REMEDY
        traced = _returned(function(*(Expression(Node(Op.VARIABLE, value=x)) for x in variables)))
        require_same_values(function, variables, traced)
        return traced
    except (TypeError, ValueError, AttributeError, LookupError, RuntimeError) as error:
        cause = error.__cause__ if isinstance(error.__cause__, TypeError) else error
        name = f"{getattr(function, '__name__', 'f')}({', '.join(variables)})"
        kind = ValueError if isinstance(cause, ValueError) else TypeError
        reason = str(cause).partition("\n")[0]
        raise kind(f"cannot expand the callable {name}: {reason}{remedy}") from error


def axes_of(function: Callable[..., object], variables: Sequence[str]) -> list[int]:
    """The axis that each argument of a function of the coordinates stands for."""
    return [variables.index(x) for x in in_argument_order(_argument_names(function), variables)]


def _argument_names(function: Callable[..., object]) -> list[str]:
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [argument.name for argument in arguments if argument.kind < argument.VAR_POSITIONAL]


def in_argument_order(arguments: Sequence[str], variables: Sequence[str]) -> Sequence[str]:
    """The variable that each argument stands for: by name if all are so named, else by position."""
    by_name = {spell_out(name): name for name in variables}
    named = [by_name.get(spell_out(name), "") for name in arguments[: len(variables)]]
    if sorted(named) == sorted(variables):
        return named
    for name, variable in zip(named, variables, strict=False):
        if name and name != variable:
            raise ValueError(
                f"its argument {name} stands in the place of {variable}; "
                f"give it the arguments {', '.join(variables)}"
            )
    return variables


def _returned(result: Any) -> Tensor:
    if not vectors.has_entries(result):
        return scalar_node(result)
    require_plain_array(result)
    limits.require(len(result), limits.UNKNOWNS, "the length of a vector (see per_cell)")
    entries = result.tolist() if isinstance(result, np.matrix) else result
    return vectors.stack(*map(_returned, entries))
