"""The elementary functions by name, shared by text, SymPy expressions and callables.

To add one, add a row: to `ELEMENTARY` if it needs a series of its own, or to `FUNCTIONS` if it is
a formula in others.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

from qtrefftz.expressions import nodes
from qtrefftz.expressions.nodes import MINUS_ONE, ONE, Node, Op, add, divide, multiply, power, where


class Elementary(NamedTuple):
    """All that is known of a function f. Its values come from NumPy, mpmath and SymPy, by name.

    Attributes:
        slope: f' as the name of another function, after an optional minus sign.
        over: Otherwise, 1/f' as a function of the argument and of a way to take square roots.
        tangent: Otherwise, the name g and the sign s for which f' = 1/g² = 1 + s f².
        exact: A point and its value that are whole numbers, and so lie in every field.
    """

    slope: str = ""
    over: Callable[[Any, Callable[[Any], Any]], Any] | None = None
    tangent: tuple[str, int] | None = None
    exact: tuple[int, int] = (0, 0)


ELEMENTARY = {
    "exp": Elementary("exp", exact=(0, 1)),
    "expm1": Elementary("exp"),
    "sin": Elementary("cos"),
    "cos": Elementary("-sin", exact=(0, 1)),
    "sinh": Elementary("cosh"),
    "cosh": Elementary("sinh", exact=(0, 1)),
    "tan": Elementary(tangent=("cos", 1)),
    "tanh": Elementary(tangent=("cosh", -1)),
    "log": Elementary(over=lambda u, root: u, exact=(1, 0)),
    "log1p": Elementary(over=lambda u, root: u + 1),
    "asin": Elementary(over=lambda u, root: root((-u + 1) * (u + 1))),
    "acos": Elementary(over=lambda u, root: -root((-u + 1) * (u + 1)), exact=(1, 0)),
    "atan": Elementary(over=lambda u, root: u * u + 1),
    "asinh": Elementary(over=lambda u, root: root(u * u + 1)),
    "acosh": Elementary(over=lambda u, root: root(u + -1) * root(u + 1), exact=(1, 0)),
    "atanh": Elementary(over=lambda u, root: (-u + 1) * (u + 1)),
}
_RECIPROCALS = {
    "sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh",
}  # fmt: skip
_ALIASES = {
    "ln": "log", "Abs": "abs", "absolute": "abs", "fabs": "abs", "conj": "conjugate",
    "Max": "max", "maximum": "max", "Min": "min", "minimum": "min", "Heaviside": "heaviside",
    "fmax": "max", "fmin": "min",
}  # fmt: skip


def _apply(name: str, u: Node) -> Node:
    return Node(Op.FUNCTION, (u,), name)


def _log(u: Node, base: Node | None = None) -> Node:
    return _apply("log", u) if base is None else divide(_log(u), _log(base))


def _over(name: str, u: Node) -> Node:
    if name == "tan":
        return divide(_apply("cos", u), _apply("sin", u))
    return divide(ONE, _apply(name, u))


def _of_reciprocal(name: str, u: Node) -> Node:
    return _apply(name, divide(ONE, u))


def _extreme(sign: Node, first: Node, second: Node, *others: Node) -> Node:
    def pick(a: Node, b: Node) -> Node:
        return where(multiply(sign, nodes.subtract(a, b)), a, b)

    return reduce(pick, (second, *others), first)


FUNCTIONS: dict[str, Callable[..., Node]] = {
    **{name: partial(_apply, name) for name in (*ELEMENTARY, "abs", "conjugate")},
    **{name: partial(_over, inverse) for name, inverse in _RECIPROCALS.items()},
    **{f"a{name}": partial(_of_reciprocal, f"a{f}") for name, f in _RECIPROCALS.items()},
    "log": _log,
    "log2": lambda u: _log(u, nodes.number(2)),
    "log10": lambda u: _log(u, nodes.number(10)),
    "exp2": lambda u: power(nodes.number(2), u),
    "expit": lambda u: divide(ONE, add(_apply("exp", nodes.negate(u)), ONE)),
    "pow": power,
    "sqrt": lambda u: power(u, nodes.HALF),
    "cbrt": lambda u: multiply(
        where(u, ONE, MINUS_ONE), power(_apply("abs", u), divide(ONE, nodes.number(3)))
    ),
    "hypot": lambda x, y: power(add(multiply(x, x), multiply(y, y)), nodes.HALF),
    "atan2": lambda y, x: Node(Op.FUNCTION, (y, x), "atan2"),
    "re": lambda u: multiply(nodes.HALF, add(u, _apply("conjugate", u))),
    "im": lambda u: divide(
        nodes.subtract(u, _apply("conjugate", u)), multiply(nodes.number(2), nodes.IMAGINARY)
    ),
    "arg": lambda u: FUNCTIONS["atan2"](FUNCTIONS["im"](u), FUNCTIONS["re"](u)),
    "sign": lambda u: where(u, ONE, MINUS_ONE),
    "heaviside": lambda u, at_zero=None: where(u, ONE, nodes.ZERO),
    "max": partial(_extreme, ONE),
    "min": partial(_extreme, MINUS_ONE),
}
FUNCTIONS |= {alias: FUNCTIONS[name] for alias, name in _ALIASES.items()}
FUNCTIONS |= {f"arc{name}": FUNCTIONS[f"a{name}"] for name in FUNCTIONS if f"a{name}" in FUNCTIONS}
