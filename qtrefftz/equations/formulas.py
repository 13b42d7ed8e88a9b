"""Values that remember how they were computed from parameters, so that they can be updated.

The graph of a coefficient cannot do that: it has folded 0*u away, and k^2 to a number.
"""

from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Step(Generic[T]):
    """A value that depends on parameters, with the operation and the arguments that gave it.

    A parameter itself has no operation, and its name as the one argument.
    """

    def __init__(self, value: T, operation: Callable[..., T] | None, *args: Any) -> None:
        self.value, self.operation, self.args = value, operation, args
        self.inputs = [arg for arg in args if isinstance(arg, Step)]
        self.depth: int = 1 + max((step.depth for step in self.inputs), default=0)


def current(value: object) -> Any:
    """The value of a step. Anything else is its own value."""
    return value.value if isinstance(value, Step) else value


def apply(operation: Callable[..., T], *args: object) -> T | Step[T]:
    """The result, as a step if an argument is one. Steps are pickled with their operation."""
    value = operation(*map(current, args))
    return Step(value, operation, *args) if Step in map(type, args) else value


class Formula(Generic[T]):
    """A result of `apply`, with the steps that led to it and the `names` of its parameters."""

    def __init__(self, result: T | Step[T]) -> None:
        found: list[Step[Any]] = [result] if isinstance(result, Step) else []
        seen = set(found)
        for step in found:
            found += set(step.inputs) - seen
            seen.update(step.inputs)
        # With each step after its inputs, neither `evaluate` nor pickle needs deep recursion.
        self.steps = sorted(found, key=lambda step: step.depth)
        self.names = {step.args[0] for step in self.steps if step.operation is None}
        self.value: T = current(result)

    def evaluate(self, parameters: Mapping[str, object]) -> T:
        """The result for these values. Only the steps that a changed one reaches are repeated."""
        changed: dict[Step[object], Any] = {}
        for step in self.steps:
            if step.operation is None:
                if parameters.get(step.args[0]) is not step.value:
                    changed[step] = parameters.get(step.args[0])
            elif not changed.keys().isdisjoint(step.inputs):
                args = (changed.get(a, a.value) if isinstance(a, Step) else a for a in step.args)
                changed[step] = step.operation(*args)
        return changed[self.steps[-1]] if changed else self.value
