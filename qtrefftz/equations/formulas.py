"""Values that remember how they were computed from parameters, so that they can be updated.

The graph of a coefficient cannot do that: it has folded 0*u away, and k^2 to a number.
"""

from collections.abc import Callable, Mapping
from typing import Any


class Step:
    """A value that depends on parameters, with the operation and the arguments that gave it.

    A parameter itself has no operation, and its name as the one argument.
    """

    def __init__(self, value: Any, operation: Callable[..., Any] | None, *args: Any) -> None:
        self.value, self.operation, self.args = value, operation, args
        self.inputs = [arg for arg in args if isinstance(arg, Step)]
        self.depth: int = 1 + max((step.depth for step in self.inputs), default=0)


def current(value: Any) -> Any:
    """The value of a step. Anything else is its own value."""
    return value.value if isinstance(value, Step) else value


def apply(operation: Callable[..., Any], *args: Any) -> Any:
    """The result, as a step if an argument is one. The operation must then pickle."""
    value = operation(*map(current, args))
    return Step(value, operation, *args) if Step in map(type, args) else value


class Formula:
    """A result of `apply`, with the steps that led to it and the `names` of its parameters."""

    def __init__(self, result: Any) -> None:
        found, seen = [result] * isinstance(result, Step), set[Step]()
        for step in found:
            found += (fresh := set(step.inputs) - seen)
            seen |= fresh
        # In this order, neither `evaluate` nor pickle recurses.
        self.steps: list[Step] = sorted(found, key=lambda step: step.depth)
        self.names = {step.args[0] for step in self.steps if step.operation is None}
        self.value = current(result)

    def evaluate(self, parameters: Mapping[str, Any]) -> Any:
        """The result for these values. Only the steps that a changed one reaches are repeated."""
        changed: dict[Step, Any] = {}
        for step in self.steps:
            if step.operation is None:
                if (value := parameters.get(step.args[0])) is not step.value:
                    changed[step] = value
            elif not changed.keys().isdisjoint(step.inputs):
                args = (changed.get(a, a.value) if isinstance(a, Step) else a for a in step.args)
                changed[step] = step.operation(*args)
        return changed[self.steps[-1]] if changed else self.value
