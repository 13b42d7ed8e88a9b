"""Reading a coefficient in any of the forms that users have it in."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from graphlib import CycleError, TopologicalSorter
from typing import Any, Self

import numpy as np

from qtrefftz import limits
from qtrefftz.arrays import is_galois, is_instance
from qtrefftz.equations.callables import trace
from qtrefftz.equations.formulas import Formula, Step, apply, current
from qtrefftz.equations.text.latex import BOLD
from qtrefftz.equations.text.parser import parse_expression
from qtrefftz.equations.text.tokens import spell_out, tokenize
from qtrefftz.equations.text.vocabulary import Value, Vocabulary
from qtrefftz.errors import ParseError
from qtrefftz.expressions import nodes, vectors
from qtrefftz.expressions.coefficients import taylor
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.tracing import Expression, require_plain_array, scalar_node
from qtrefftz.expressions.vectors import Tensor


def is_sympy(value: object) -> bool:
    return is_instance(value, "sympy", "Basic") or is_instance(value, "sympy", "MatrixBase")


class Scope:
    """The variables and parameters that coefficients may use. Parameters may use one another.

    Attributes:
        names: The value of each variable and parameter, with Greek letters spelled out.
        formulas: How each parameter follows from the others.
    """

    def __init__(self, variables: tuple[str, ...], parameters: Mapping[str, object]) -> None:
        self.variables = variables
        self.names: dict[str, Tensor] = {
            spell_out(x): Node(Op.VARIABLE, value=x) for x in variables
        }
        self.formulas: dict[str, Formula[Tensor]] = {}
        self._define(parameters, {})

    def copy(self) -> Self:
        other = copy(self)
        other.names, other.formulas = dict(self.names), dict(self.formulas)
        return other

    def with_values(self, parameters: Mapping[str, object]) -> Self:
        """A scope with new values for some parameters, and for those that follow from them."""
        other = self.copy()
        other._define(parameters, self.names)
        return other

    def _define(self, parameters: Mapping[str, object], earlier: Mapping[str, Tensor]) -> None:
        given = {spell_out(name): name for name in parameters}
        needs = {key: formula.names - {key} for key, formula in self.formulas.items()}
        declared = {*self.names, *given}
        for key, name in given.items():
            value = parameters[name]
            # A SymPy symbol may stand for itself.
            needs[key] = set(mentioned(value, declared)) - {key if is_sympy(value) else ""}
        try:
            order = [key for key in TopologicalSorter(needs).static_order() if key in needs]
        except CycleError as error:
            circle = sorted(set(error.args[1]))
            raise ValueError(f"the parameters {circle} are defined by one another") from None
        for key in order:
            if key in self.formulas:
                del self.names[key]
            name = given.get(key, key)
            with _blaming(name):
                if key in given:
                    self.formulas[key] = Formula(self.read(parameters[name], name))
                value = self.formulas[key].evaluate(self.names)
            old = earlier.get(key, nodes.ONE) if earlier else value
            if old.shape != value.shape:
                kinds = f"{vectors.describe(old)}, and cannot become {vectors.describe(value)}"
                raise ValueError(f"the parameter {name} is {kinds}")
            self.declare(name, value)

    def declare(self, name: str, value: Tensor) -> None:
        if spell_out(name) in self.names:
            raise ValueError(f"the name {name!r} is given twice, as variable, unknown or parameter")
        self.names[spell_out(name)] = value

    @property
    def vocabulary(self) -> Vocabulary:
        return Vocabulary(self.names, self.variables, self.formulas)

    def scalar(self, value: object) -> Node:
        """A scalar coefficient. A bare array holds Taylor coefficients."""
        return current(self.read_scalar(value))

    def tensor(self, value: object) -> Tensor:
        """A scalar, vector or matrix. Lists and arrays hold the entries."""
        return current(self.read(value))

    def read_scalar(self, value: object) -> Node | Step[Node]:
        """As `scalar`, but a step of a formula if it depends on parameters."""
        if not (isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim)):
            return apply(vectors.scalar, self.read(value))
        for part in [value, *value] if isinstance(value, list) else [value]:
            require_plain_array(part)
        node, dimension = scalar_node(taylor(value)), len(self.variables)
        if node.value.ndim not in (dimension, dimension + 1):
            raise ValueError(
                f"an array of Taylor coefficients needs {dimension} axes, after an optional one "
                f"for the cells, not the shape {node.value.shape}; see also per_cell and sampled"
            )
        return node

    def read(self, value: Any, name: str | None = None) -> Value:
        """As `tensor`, but a step if it depends on parameters. Sampled data gets the name."""
        if isinstance(value, str):
            return parse_expression(value, self.vocabulary)
        if isinstance(value, Mapping):
            pieces = [self.read(piece, name) for piece in value.values()]
            return apply(_by_subdomain, tuple(value), *pieces)
        if is_sympy(value):
            return self._read_sympy(value)
        if _is_function(value):
            return trace(value, self.variables)
        require_plain_array(value)
        if is_instance(value, "ngsolve", "BaseVector"):
            raise TypeError("an NGSolve vector is no coefficient; give qt.sampled its GridFunction")
        if vectors.has_entries(value):
            what = "the length of a vector (see per_cell and sampled)"
            limits.require(len(value), limits.UNKNOWNS, what)
            entries = value.tolist() if isinstance(value, np.matrix) else value
            return apply(vectors.stack, *(self.read(entry, name) for entry in entries))
        node = scalar_node(value)
        return (
            Node(node.op, value=node.value.named(name)) if name and node.op is Op.SAMPLED else node
        )

    def _read_sympy(self, value: Any) -> Value:
        from qtrefftz.equations.from_sympy import from_sympy

        if hasattr(value, "tolist"):
            return self.read(list(value) if value.shape[1:] == (1,) else value.tolist())
        if value.is_Add:  # Term by term, so that a new value repeats only the terms that have it.
            return apply(nodes.add, *map(self._read_sympy, value.args))
        keys, vocabulary = tuple(set(mentioned(value, ()))), self.vocabulary
        # A symbol without a value is a parameter that may get one later.
        values = (vocabulary.value(k) if k in self.names else Step(None, None, k) for k in keys)
        return apply(from_sympy, value, self.variables, keys, *values)


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except ParseError as error:
        reason = f"in the parameter {name}: {error.reason}"
        raise ParseError(reason, error.text, error.position) from None
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"in the parameter {name}: {error}") from error.__cause__


def _by_subdomain(keys: tuple[object, ...], *pieces: Tensor) -> Tensor:
    if len({piece.shape for piece in pieces}) != 1:
        raise ValueError("a coefficient needs one or more subdomains, with one shape on all")
    return vectors.each(lambda *args: Node(Op.SUBDOMAIN, args, keys), *pieces)


def _is_function(value: object) -> bool:
    """NGSolve's coefficients and some fields' elements are callable, but are not to be traced."""
    if is_instance(value, "ngsolve", "CoefficientFunction"):
        return False
    is_element = is_galois(value) or type(value).__module__.startswith(("sympy.polys", "flint"))
    return callable(value) and not is_element


def mentioned(value: Any, declared: Collection[str]) -> Iterator[str]:
    """The names that occur in a coefficient or an equation, also as letters of subscripts."""
    if isinstance(value, str):
        for token in tokenize(value, declared):
            if token.kind == "name" and not (token.text == "x" and token.command in BOLD):
                yield token.text
            elif token.kind == "subscript":
                yield from (f"_{letter}" for letter in token.text)
            elif token.kind == "symbol" and token.text == "'":
                yield "'"
    elif is_sympy(value):
        from sympy.core.function import AppliedUndef, Symbol

        yield from (spell_out(symbol.name) for symbol in value.atoms(Symbol, AppliedUndef))
    elif isinstance(value, Mapping):
        yield from mentioned(list(value.values()), declared)
    elif isinstance(value, list | tuple) or (
        type(value) is np.ndarray and value.dtype.kind in "OU"
    ):
        for part in value.flat if isinstance(value, np.ndarray) else value:
            yield from mentioned(part, declared)
    elif isinstance(value, Expression):
        yield from (n.value for n in nodes.walk([value._node]) if n.op is Op.VARIABLE)
