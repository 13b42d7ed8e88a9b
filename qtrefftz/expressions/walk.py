"""The one walk that gives the nodes of a graph their values: series, numbers or symbols."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from qtrefftz.expressions.nodes import Node, Op

# To save memory, a node with more arguments than this forgets the parts of each once it is done.
MANY = 16
# A part with more operations than this is forgotten only once, so it is computed twice at most.
_SMALL = 200


class Walk(ABC):
    """Evaluates nodes on demand, so that a piece is never evaluated where it does not apply.

    The values need `*`, `/` and `**`. A subclass supplies the rest.

    Attributes:
        known: The values computed so far, except for the parts of long sums.
    """

    def __init__(self) -> None:
        self.known: dict[Node, Any] = {}
        self._forgotten: set[Node] = set()

    def value(self, node: Node) -> Any:
        """The value of a node, from those of its arguments."""
        if node not in self.known:
            self.known[node] = self._step(node)
        return self.known[node]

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
            case Op.FUNCTION | Op.SPECIAL | Op.GENERIC | Op.LEVEL:
                return self._function(node, *args)
            case Op.DERIVATIVE:
                return self._derivative(node)
            case Op.WHERE | Op.BOTH | Op.SUBDOMAIN:
                return self._piecewise(node)
        return self._leaf(node)

    def _arguments(self, node: Node) -> Iterator[Any]:
        is_long = len(node.args) > MANY and not node.nonlinearity
        return map(self._in_passing if is_long else self.value, node.args)

    def _in_passing(self, node: Node) -> Any:
        count, kept = len(self.known), {}
        result = self.value(node)
        while len(self.known) > count:
            part, value = self.known.popitem()
            if part.op is Op.VARIABLE or part in self._forgotten:
                kept[part] = value
            elif part.size > _SMALL:
                self._forgotten.add(part)
        self.known |= kept
        return result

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
