"""The expression graph, and constructors that fold what is plainly zero, one or rational."""

from __future__ import annotations

import cmath
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from enum import Enum, auto
from fractions import Fraction
from typing import TYPE_CHECKING, Any
from weakref import WeakValueDictionary

import numpy as np

from qtrefftz import limits

EVERY_VARIABLE = "*"
# Adding to a sum with fewer terms than this lengthens it. A longer sum is nested instead.
_OPEN_SUM = 256
# The limit on a constant's size lets a number of this many bits have the largest exponent.
_BITS_PER_FACTOR = 100


class Op(Enum):
    NUMBER = auto()  # value: a scalar of any field
    CONSTANT = auto()  # value: "pi", "E" or "I"
    VARIABLE = auto()  # value: its name
    UNKNOWN = auto()  # value: its position
    PER_CELL = auto()  # value: an array (cells,)
    TAYLOR = auto()  # value: an array of Taylor coefficients
    SAMPLED = auto()  # value: data with `name` and `is_complex`, which `Cells.fit` can fit
    SUM = auto()
    PRODUCT = auto()
    QUOTIENT = auto()
    INTEGER_POWER = auto()  # value: the exponent, at least 2
    FUNCTION = auto()  # value: an elementary function's name
    SPECIAL = auto()  # value: a SymPy Lambda of one argument
    GENERIC = auto()  # value: an undefined SymPy function of as many symbols as it has arguments
    DERIVATIVE = auto()  # value: a variable's name
    FROZEN = auto()  # the value of its argument at the centre
    LEVEL = auto()  # value: a NumPy function of its arguments' values; it counts as a constant
    WHERE = auto()  # args: condition, then, otherwise. A condition holds where it is positive.
    BOTH = auto()  # the condition that two conditions hold
    SUBDOMAIN = auto()  # value: one key for each argument


class Node:
    """An immutable expression. Equal expressions are one object, so each is expanded once.

    Attributes:
        op, args, value: The operation, its arguments, and what `Op` lists for it.
        depth: The longest chain of operations.
        size: About how many operations it has when written out, derivatives included.
        exponent: The largest product of nested whole exponents.
        varies: The variables that it depends on, or `EVERY_VARIABLE`.
        shape: Always (), so that a node can stand where an array of nodes can.
        nonlinearity: 0 without an unknown, 1 if it is affine in the unknowns, 2 otherwise.
    """

    __slots__ = (
        "__weakref__", "args", "depth", "exponent", "nonlinearity", "op", "size", "value", "varies",
    )  # fmt: skip
    shape: tuple[int, ...] = ()
    op: Op
    args: tuple[Node, ...]
    value: Any
    depth: int
    size: int
    exponent: int
    varies: frozenset[str]
    nonlinearity: int

    def __new__(cls, op: Op, args: tuple[Node, ...] = (), value: Any = None) -> Node:
        by_identity = isinstance(value, np.ndarray) or not isinstance(value, Hashable)
        key = op, args, id(type(value)), id(value) if by_identity else value
        node = _INTERNED.get(key)
        if node is not None:
            return node
        node = super().__new__(cls)
        node.op, node.args, node.value = op, args, value
        node.depth = 1 + max((arg.depth for arg in args), default=0)
        limits.require(node.depth, limits.DEPTH, "the depth of an expression")
        node.size = 1 + (3 if op is Op.DERIVATIVE else 1) * sum(arg.size for arg in args)
        node.exponent = max((arg.exponent for arg in args), default=1)
        if op is Op.INTEGER_POWER:
            node.exponent *= value
            limits.require(node.exponent, limits.EXPONENT, "an exponent, with those inside it,")
        node.varies, node.nonlinearity = _varies(op, args, value), _nonlinearity(op, args)
        _INTERNED[key] = node
        return node

    if TYPE_CHECKING:  # NumPy takes any object for an array without axes.

        def __array__(self) -> np.typing.NDArray[np.object_]: ...

    def __reduce__(self) -> tuple[object, ...]:
        return Node, (self.op, self.args, self.value)

    def __deepcopy__(self, memo: object) -> Node:
        return self


_INTERNED: WeakValueDictionary[Hashable, Node] = WeakValueDictionary()


def _varies(op: Op, args: tuple[Node, ...], value: object) -> frozenset[str]:
    if op in (Op.VARIABLE, Op.UNKNOWN, Op.TAYLOR, Op.SAMPLED):
        return frozenset([str(value) if op is Op.VARIABLE else EVERY_VARIABLE])
    inherited = () if op in (Op.FROZEN, Op.LEVEL) else (arg.varies for arg in args)
    return frozenset().union(*inherited)


def _nonlinearity(op: Op, args: tuple[Node, ...]) -> int:
    weights = [arg.nonlinearity for arg in args]
    if not any(weights):
        return int(op is Op.UNKNOWN)
    if op in (Op.SUM, Op.DERIVATIVE, Op.SUBDOMAIN) or (op is Op.WHERE and not weights[0]):
        return max(weights)
    if op is Op.PRODUCT or (op is Op.QUOTIENT and not weights[1]):
        return min(sum(weights), 2)
    return 2


def walk(roots: Iterable[Node]) -> Iterator[Node]:
    """Each node below the roots, once."""
    stack, seen = list(roots), set()
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            stack.extend(node.args)
            yield node


def bottom_up(roots: Iterable[Node]) -> list[Node]:
    """The same nodes, each after its arguments."""
    return sorted(walk(roots), key=lambda node: node.depth)


def substitute(root: Node, new: Mapping[Node, Node]) -> Node:
    done = dict(new)
    for node in bottom_up([root]):
        if node not in done:
            done[node] = Node(node.op, tuple(done[arg] for arg in node.args), node.value)
    return done[root]


def is_constant(node: Node) -> bool:
    """Whether it has one value at all points of all cells."""
    local = Op.FROZEN, Op.PER_CELL, Op.SUBDOMAIN
    return not node.varies and not any(part.op in local for part in walk([node]))


def polynomial_degree(root: Node, dimension: int) -> int | None:
    """A bound on its degree within any one cell, or None if it is no polynomial there.

    >>> x = Node(Op.VARIABLE, value="x")
    >>> polynomial_degree(multiply(x, add(x, PI)), 1), polynomial_degree(divide(ONE, x), 1)
    (2, None)
    """
    degrees: dict[Node, float] = {}
    for node in bottom_up([root]):
        op, inner = node.op, [degrees[arg] for arg in node.args]
        if not node.varies or op is Op.VARIABLE:
            degrees[node] = bool(node.varies)
        elif op is Op.TAYLOR:
            degrees[node] = np.argwhere(node.value)[:, -dimension:].sum(1).max(initial=0)
        elif op in (Op.PRODUCT, Op.INTEGER_POWER):
            degrees[node] = sum(inner) * (node.value or 1)
        elif op in (Op.SUM, Op.SUBDOMAIN, Op.DERIVATIVE) or (op is Op.QUOTIENT and not inner[1]):
            degrees[node] = max(max(inner) - (op is Op.DERIVATIVE), 0)
        else:
            degrees[node] = np.inf
    return None if degrees[root] == np.inf else int(degrees[root])


def number(value: object) -> Node:
    """A finite scalar of any field."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int | Fraction):
        size = max(part.bit_length() for part in value.as_integer_ratio())
        limits.require(size, _BITS_PER_FACTOR * limits.EXPONENT, "the number of bits in a constant")
        value = int(value) if value.denominator == 1 else value
    elif isinstance(value, float | complex) and not cmath.isfinite(value):
        raise ValueError(f"a coefficient is {value}; NaN and infinity are not allowed")
    elif isinstance(value, float) and not value:
        value = 0  # So that the zeros of a matrix of floats leave no terms behind.
    return Node(Op.NUMBER, value=value)


ZERO, ONE, MINUS_ONE, HALF = map(number, (0, 1, -1, Fraction(1, 2)))
PI, EULER, IMAGINARY = (Node(Op.CONSTANT, value=name) for name in ("pi", "E", "I"))
UNDEFINED = Node(Op.FUNCTION, (ZERO,), "undefined")


def _is_rational(node: Node) -> bool:
    return node.op is Op.NUMBER and type(node.value) in (int, Fraction)


def add(*terms: Node) -> Node:
    # Nesting every sum would make a loop of additions too deep, and flattening it too slow.
    deepest = max(
        range(len(terms)), key=lambda k: terms[k].depth * (terms[k].op is Op.SUM), default=0
    )
    if terms and terms[deepest].op is Op.SUM and len(terms[deepest].args) < _OPEN_SUM:
        terms = (*terms[:deepest], *terms[deepest].args, *terms[deepest + 1 :])
    constant = number(sum(term.value for term in terms if _is_rational(term)))
    kept = [term for term in terms if not _is_rational(term)]
    if constant is not ZERO or not kept:
        kept.append(constant)
    return kept[0] if len(kept) == 1 else Node(Op.SUM, tuple(kept))


def multiply(left: Node, right: Node) -> Node:
    if _is_rational(right):
        left, right = right, left
    if not _is_rational(left):
        return Node(Op.PRODUCT, (left, right))
    if _is_rational(right):
        return number(left.value * right.value)
    if right.op is Op.PRODUCT and _is_rational(right.args[0]):
        return multiply(multiply(left, right.args[0]), right.args[1])
    return ZERO if left is ZERO else right if left is ONE else Node(Op.PRODUCT, (left, right))


def negate(node: Node) -> Node:
    return multiply(MINUS_ONE, node)


def subtract(left: Node, right: Node) -> Node:
    return add(left, negate(right))


def divide(left: Node, right: Node) -> Node:
    if right is ZERO:
        raise ValueError("division by zero")
    if _is_rational(right):
        return multiply(number(1 / Fraction(right.value)), left)
    return Node(Op.QUOTIENT, (left, right))


def power(base: Node, exponent: Node) -> Node:
    if base is EULER:
        return Node(Op.FUNCTION, (exponent,), "exp")
    value = exponent.value
    if exponent.op is not Op.NUMBER or type(value) not in (int, float, Fraction):
        return Node(Op.FUNCTION, (base, exponent), "pow")
    limits.require(int(abs(value)), limits.EXPONENT, "an exponent")
    if value % 1:
        return Node(Op.FUNCTION, (base, exponent), "pow")
    if value < 0:
        return divide(ONE, power(base, negate(number(int(value)))))
    if _is_rational(base):
        return number(base.value ** int(value))
    return Node(Op.INTEGER_POWER, (base,), int(value)) if value > 1 else base if value else ONE


def derivative(node: Node, variable: str) -> Node:
    if not node.varies & {variable, EVERY_VARIABLE}:
        return ZERO
    if node.op is Op.PRODUCT and _is_rational(node.args[0]):
        return multiply(node.args[0], derivative(node.args[1], variable))
    return ONE if node.op is Op.VARIABLE else Node(Op.DERIVATIVE, (node,), variable)


def frozen(node: Node) -> Node:
    """The constant that it equals at the centre."""
    return Node(Op.FROZEN, (node,)) if node.varies else node


def where(condition: Node, then: Node, otherwise: Node) -> Node:
    """`then` where the condition is positive."""
    if _is_rational(condition) and condition is not ZERO:
        return then if condition.value > 0 else otherwise
    return then if then is otherwise else Node(Op.WHERE, (condition, then, otherwise))


def both(left: Node, right: Node) -> Node:
    return Node(Op.BOTH, (left, right))


def either(left: Node, right: Node) -> Node:
    return negate(both(negate(left), negate(right)))


def different(left: Node, right: Node) -> Node:
    return either(subtract(left, right), subtract(right, left))


# Where both sides are equal there is a kink and no series, so < and <= need not differ.
COMPARISONS: dict[str, Callable[[Node, Node], Node]] = {
    **dict.fromkeys([">", ">="], subtract),
    **dict.fromkeys(["<", "<="], lambda left, right: subtract(right, left)),
    "!=": different,
    "==": lambda left, right: negate(different(left, right)),
}
