"""The functions and operations of equation text, on scalars, vectors and matrices."""

from collections.abc import Callable
from fractions import Fraction

from qtrefftz import limits
from qtrefftz.expressions import nodes, vectors
from qtrefftz.expressions.functions import FUNCTIONS
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.vectors import Tensor

_SPECIAL_FUNCTIONS = (
    "airyai", "airybi", "airyaiprime", "airybiprime", "erf", "erfc", "erfi", "gamma",
    "besselj", "bessely", "besseli", "besselk", "hankel1", "hankel2", "Ei", "Si", "Ci",
)  # fmt: skip
_ORDERS = range(1, limits.ORDER + 1)
ON_SCALARS = frozenset([*FUNCTIONS, *_SPECIAL_FUNCTIONS])
NAMES = ON_SCALARS | {*vectors.Calculus(()).functions(), "diff"}


def call(name: str, calculus: vectors.Calculus, *args: Tensor) -> Tensor:
    """The function with one of the `NAMES`, applied to the arguments."""
    if name in FUNCTIONS:
        return FUNCTIONS[name](*map(vectors.scalar, args))
    if name in _SPECIAL_FUNCTIONS:
        from qtrefftz.expressions.symbolic import special

        return special(name, list(map(vectors.scalar, args)))
    return _diff(*args) if name == "diff" else calculus.functions()[name](*args)


def _diff(value: Tensor, first: Tensor, *others: Tensor) -> Tensor:
    """diff(f, x, y) and diff(f, x, 2), as in SymPy."""
    names: list[str] = []
    for arg in (first, *others):
        if isinstance(arg, Node) and arg.op is Op.VARIABLE:
            names.append(arg.value)
        elif names and isinstance(arg, Node) and arg.op is Op.NUMBER and arg.value in _ORDERS:
            names += names[-1:] * (int(arg.value) - 1)
        else:
            raise ValueError("diff takes an expression and variables, each with an optional order")
    return vectors.derivative(value, names)


def number(text: str) -> Node:
    limits.require(len(text), limits.EXPONENT, "the length of a number")
    exponent = text.lower().partition("e")[2]
    limits.require(abs(int(exponent or 0)), limits.EXPONENT, "the exponent of a number")
    return nodes.number(Fraction(text))


def power(base: Tensor, exponent: Tensor) -> Node:
    if vectors.nonlinearity(base):
        raise ValueError("a power of an unknown is nonlinear; for a derivative, write as in u_xx")
    return nodes.power(vectors.scalar(base), vectors.scalar(exponent))


def where(condition: Node, then: Tensor, otherwise: Tensor) -> Tensor:
    if then.shape != otherwise.shape and otherwise is not nodes.UNDEFINED:
        raise ValueError("both branches of where need the same shape")
    return vectors.each(nodes.where, condition, then, otherwise)


def compare(sign: str, left: Tensor, right: Tensor) -> Node:
    return nodes.COMPARISONS[sign](vectors.scalar(left), vectors.scalar(right))


def entry(value: Tensor, *indices: Tensor) -> Tensor:
    for index in map(vectors.scalar, indices):
        number = index.value if index.op is Op.NUMBER else None
        if isinstance(value, Node) or number not in range(len(value)):
            raise ValueError(f"no such entry in {vectors.describe(value)}; indices start at 0")
        value = value[int(index.value)]
    return value


def divide(left: Tensor, right: Tensor) -> Tensor:
    return vectors.each(nodes.divide, left, vectors.scalar(right))


def _cross(left: Tensor, right: Tensor) -> Tensor:
    return (vectors.cross if left.shape and right.shape else vectors.multiply)(left, right)


def _entrywise(left: Tensor, right: Tensor) -> Tensor:
    if left.shape and right.shape and left.shape != right.shape:
        raise ValueError(f".* cannot take {vectors.describe(left)} and {vectors.describe(right)}")
    return vectors.each(nodes.multiply, left, right)


PRODUCTS: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "*": vectors.multiply,
    ".*": _entrywise,
    "/": divide,
    "·": vectors.dot,
    "×": _cross,
}
