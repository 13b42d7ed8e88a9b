"""Reading a coefficient in any of the forms that users have it in."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from graded.fields.scalars import is_galois, is_instance
from qtrefftz import limits
from qtrefftz.expressions import nodes, vectors
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.parser import parse_expression
from qtrefftz.expressions.tokens import spell_out, tokenize
from qtrefftz.expressions.tracing import Expression, scalar_node, trace
from qtrefftz.expressions.vectors import Tensor
from qtrefftz.expressions.vocabulary import Vocabulary


def per_cell(values: Any) -> Expression:
    """A coefficient that is constant on each cell, from one value per cell."""
    array = _private_copy(values)
    if array.ndim != 1:
        raise ValueError(f"per_cell needs one value for each cell, not the shape {array.shape}")
    return Expression(Node(Op.PER_CELL, value=array))


def taylor(coefficients: Any) -> Expression:
    """The polynomial whose coefficient of (x - x0)^i (y - y0)^j is `coefficients[i, j]`.

    There is one axis per variable, after an optional axis for the cells.
    """
    return Expression(Node(Op.TAYLOR, value=_private_copy(coefficients)))


def _private_copy(values: Any) -> Any:
    array = np.array(values, subok=True)
    if array.dtype.kind not in "biufcO" or not (array.size and array.ndim):
        raise ValueError(f"expected an array of numbers, not {values!r:.60}")
    return array


def is_sympy(value: Any) -> bool:
    return is_instance(value, "sympy", "Basic") or is_instance(value, "sympy", "MatrixBase")


class Scope:
    """The variables and parameters that coefficients may use. Parameters may use one another."""

    def __init__(self, variables: tuple[str, ...], parameters: Mapping[Any, Any]) -> None:
        self.variables = variables
        self.names: dict[str, Tensor] = {x: Node(Op.VARIABLE, value=x) for x in variables}
        limits.require(len(parameters), limits.EXPONENT, "the number of parameters")
        pending = {name_of(key): value for key, value in parameters.items()}
        spelled = {spell_out(name): name for name in pending}
        needs = {
            name: {spelled[other] for other in mentioned(value, spelled) if other in spelled}
            for name, value in pending.items()
        }
        while pending:
            # A SymPy symbol may stand for itself.
            ready = [
                name
                for name, value in pending.items()
                if not (needs[name] & pending.keys()) - ({name} if is_sympy(value) else set())
            ]
            if not ready:
                raise ValueError(f"the parameters {sorted(pending)} are defined by one another")
            for name in ready:
                self.declare(name, self.tensor(pending.pop(name)))

    def declare(self, name: str, value: Tensor) -> None:
        if spell_out(name) in map(spell_out, self.names):
            raise ValueError(f"the name {name!r} is given twice, as variable, unknown or parameter")
        self.names[name] = value

    def copy(self) -> "Scope":
        other = Scope(self.variables, {})
        other.names = dict(self.names)
        return other

    @property
    def vocabulary(self) -> Vocabulary:
        return Vocabulary(self.names, self.variables)

    def scalar(self, value: Any) -> Node:
        """A scalar coefficient. A bare array holds Taylor coefficients."""
        if isinstance(value, list | np.ndarray) and np.ndim(value):
            value = taylor(value)
        return vectors.scalar(self.tensor(value))

    def tensor(self, value: Any) -> Tensor:
        """A scalar, vector or matrix. Lists and arrays hold the entries."""
        if isinstance(value, str):
            return parse_expression(value, self.vocabulary)
        if isinstance(value, Mapping):
            return self._by_subdomain(value)
        if is_sympy(value):
            from qtrefftz.expressions.symbolic import from_sympy

            if hasattr(value, "tolist"):
                return self.tensor(list(value) if value.shape[1:] == (1,) else value.tolist())
            return from_sympy(value, self.names)
        if isinstance(value, list | tuple) or getattr(value, "ndim", 0):
            limits.require(len(value), limits.UNKNOWNS, "the length of a vector (see per_cell)")
            return vectors.stack([self.tensor(entry) for entry in value])
        if callable(value) and not (is_galois(value) or hasattr(value, "__neg__")):
            return trace(value, self.variables)
        return scalar_node(value)

    def _by_subdomain(self, pieces: Mapping[Any, Any]) -> Tensor:
        values = [self.tensor(piece) for piece in pieces.values()]
        if len({np.shape(value) for value in values}) != 1:
            raise ValueError("a coefficient needs the same shape on each of its subdomains")
        return vectors.each(lambda *args: Node(Op.SUBDOMAIN, args, tuple(pieces)), *values)


def name_of(symbol: Any) -> str:
    """The name of a string, a SymPy symbol or a SymPy function."""
    name = getattr(symbol, "name", symbol)
    if not (isinstance(name, str) and name.isidentifier() and name[0] != "_"):
        raise ValueError(f"{symbol!r} is not a valid name")
    return name


def mentioned(value: Any, declared: Any) -> Iterator[str]:
    """The names that occur in a coefficient or an equation, also as letters of subscripts."""
    if isinstance(value, str):
        for token in tokenize(value, declared):
            if token.kind == "name":
                yield token.text
            elif token.kind == "subscript":
                yield from (f"_{letter}" for letter in token.text)
            elif token.kind == "symbol" and token.text == "'":
                yield "'"
    elif is_sympy(value):
        yield from (spell_out(symbol.name) for symbol in value.free_symbols)
    elif isinstance(value, Mapping | list | tuple):
        for part in value.values() if isinstance(value, Mapping) else value:
            yield from mentioned(part, declared)
    elif isinstance(value, Expression):
        yield from (n.value for n in nodes.walk([value._node]) if n.op is Op.VARIABLE)
