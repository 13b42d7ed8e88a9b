"""The one walk that gives the nodes of a graph their values: series, numbers or symbols."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from qtrefftz.expressions.nodes import Node, Op


class Walk(ABC):
    """Evaluates nodes on demand, so that a piece is never evaluated where it does not apply.

    The values need `*`, `/` and `**`. A subclass supplies the rest.
    """

    def __init__(self) -> None:
        self._memo: dict[Node, Any] = {}

    def value(self, node: Node) -> Any:
        """The value of a node, from those of its arguments."""
        if node not in self._memo:
            self._memo[node] = self._step(node)
        return self._memo[node]

    def _step(self, node: Node) -> Any:
        args = self._arguments(node)
        match node.op:
            case Op.SUM:
                return self._sum(args)
            case Op.PRODUCT:
                return next(args) * next(args)
            case Op.QUOTIENT:
                return self._quotient(*args)
            case Op.INTEGER_POWER:
                return next(args) ** node.value
            case Op.FUNCTION | Op.SPECIAL:
                return self._function(node, *args)
            case Op.DERIVATIVE:
                return self._derivative(node)
            case Op.WHERE | Op.BOTH | Op.SUBDOMAIN:
                return self._piecewise(node)
        return self._leaf(node)

    def _arguments(self, node: Node) -> Iterator[Any]:
        return map(self.value, node.args)

    def _quotient(self, top: Any, bottom: Any) -> Any:
        return top / bottom

    @abstractmethod
    def _sum(self, terms: Iterator[Any]) -> Any: ...

    @abstractmethod
    def _function(self, node: Node, *args: Any) -> Any: ...

    @abstractmethod
    def _derivative(self, node: Node) -> Any: ...

    @abstractmethod
    def _piecewise(self, node: Node) -> Any: ...

    @abstractmethod
    def _leaf(self, node: Node) -> Any:
        """A number, a variable, an unknown, or something that belongs to the cell."""
