"""Reading a coefficient in any of the forms that users have it in."""

from collections.abc import Container, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from qtrefftz import limits
from qtrefftz.arrays import is_galois, is_instance
from qtrefftz.equations.callables import trace
from qtrefftz.equations.text.parser import parse_expression
from qtrefftz.equations.text.tokens import spell_out, tokenize
from qtrefftz.equations.text.vocabulary import Vocabulary
from qtrefftz.errors import ParseError
from qtrefftz.expressions import nodes, vectors
from qtrefftz.expressions.coefficients import taylor
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.tracing import Expression, scalar_node
from qtrefftz.expressions.vectors import Tensor


def is_sympy(value: Any) -> bool:
    return is_instance(value, "sympy", "Basic") or is_instance(value, "sympy", "MatrixBase")


class Scope:
    """The variables and parameters that coefficients may use. Parameters may use one another."""

    def __init__(self, variables: tuple[str, ...], parameters: Mapping[str, Any]) -> None:
        self.variables = variables
        self.names: dict[str, Tensor] = {
            spell_out(x): Node(Op.VARIABLE, value=x) for x in variables
        }
        spelled = {spell_out(name): name for name in parameters}
        needs = {
            # A SymPy symbol may stand for itself.
            name: set(map(spelled.get, mentioned(value, spelled))) - {is_sympy(value) and name}
            for name, value in parameters.items()
        }
        try:
            for name in filter(None, TopologicalSorter(needs).static_order()):
                self.declare(name, self._parameter(name, parameters[name]))
        except CycleError as error:
            circle = sorted(set(error.args[1]))
            raise ValueError(f"the parameters {circle} are defined by one another") from None

    def _parameter(self, name: str, value: Any) -> Tensor:
        try:
            return self.tensor(value)
        except ParseError as error:
            reason = f"in the parameter {name}: {error.reason}"
            raise ParseError(reason, error.text, error.position) from None
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"in the parameter {name}: {error}") from error.__cause__

    def declare(self, name: str, value: Tensor) -> None:
        if spell_out(name) in self.names:
            raise ValueError(f"the name {name!r} is given twice, as variable, unknown or parameter")
        self.names[spell_out(name)] = value

    def copy(self) -> "Scope":
        other = Scope(self.variables, {})
        other.names = dict(self.names)
        return other

    @property
    def vocabulary(self) -> Vocabulary:
        return Vocabulary(self.names, self.variables)

    def scalar(self, value: Any) -> Node:
        """A scalar coefficient. A bare array holds Taylor coefficients."""
        if not (isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim)):
            return vectors.scalar(self.tensor(value))
        node, dimension = scalar_node(taylor(value)), len(self.variables)
        if node.value.ndim not in (dimension, dimension + 1):
            raise ValueError(
                f"an array of Taylor coefficients needs {dimension} axes, after an optional one "
                f"for the cells, not the shape {node.value.shape}; see also per_cell"
            )
        return node

    def tensor(self, value: Any) -> Tensor:
        """A scalar, vector or matrix. Lists and arrays hold the entries."""
        if isinstance(value, str):
            return parse_expression(value, self.vocabulary)
        if isinstance(value, Mapping):
            return self._by_subdomain(value)
        if is_sympy(value):
            return self._from_sympy(value)
        if isinstance(value, np.matrix):
            value = value.tolist()
        if _is_function(value):
            return trace(value, self.variables)
        if vectors.has_entries(value):
            limits.require(len(value), limits.UNKNOWNS, "the length of a vector (see per_cell)")
            return vectors.stack([self.tensor(entry) for entry in value])
        return scalar_node(value)

    def _from_sympy(self, value: Any) -> Tensor:
        from qtrefftz.equations.from_sympy import from_sympy

        if hasattr(value, "tolist"):
            return self.tensor(list(value) if value.shape[1:] == (1,) else value.tolist())
        return from_sympy(value, self.names, self.variables)

    def _by_subdomain(self, pieces: Mapping[Any, Any]) -> Tensor:
        values = [self.tensor(piece) for piece in pieces.values()]
        if len({np.shape(value) for value in values}) != 1:
            raise ValueError("a coefficient needs one or more subdomains, with one shape on all")
        return vectors.each(lambda *args: Node(Op.SUBDOMAIN, args, tuple(pieces)), *values)


def _is_function(value: Any) -> bool:
    """NGSolve's coefficients can be called too, as can field elements that are polynomials."""
    if is_instance(value, "ngsolve", "CoefficientFunction"):
        return False
    is_element = is_galois(value) or type(value).__module__.startswith(("sympy.polys", "flint"))
    return callable(value) and not is_element


def mentioned(value: Any, declared: Container[str]) -> Iterator[str]:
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
        from sympy import Symbol

        yield from (spell_out(symbol.name) for symbol in value.atoms(Symbol))
    elif isinstance(value, Mapping):
        yield from mentioned(list(value.values()), declared)
    elif isinstance(value, list | tuple) or (
        type(value) is np.ndarray and value.dtype.kind in "OU"
    ):
        for part in value.flat if isinstance(value, np.ndarray) else value:
            yield from mentioned(part, declared)
    elif isinstance(value, Expression):
        yield from (n.value for n in nodes.walk([value._node]) if n.op is Op.VARIABLE)
