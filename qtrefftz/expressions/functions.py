"""The elementary functions by name, shared by text, SymPy expressions and callables."""

from collections.abc import Callable
from functools import partial, reduce

from qtrefftz.expressions.nodes import (
    HALF,
    IMAGINARY,
    MINUS_ONE,
    ONE,
    ZERO,
    Node,
    Op,
    add,
    divide,
    multiply,
    number,
    power,
    subtract,
    where,
)

_PRIMITIVES = (
    *("exp", "expm1", "log", "log1p", "abs", "conjugate"),
    *("sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)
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
        return where(multiply(sign, subtract(a, b)), a, b)

    return reduce(pick, (second, *others), first)


FUNCTIONS: dict[str, Callable[..., Node]] = {
    **{name: partial(_apply, name) for name in _PRIMITIVES},
    **{name: partial(_over, inverse) for name, inverse in _RECIPROCALS.items()},
    **{f"a{name}": partial(_of_reciprocal, f"a{f}") for name, f in _RECIPROCALS.items()},
    "log": _log,
    "log2": lambda u: _log(u, number(2)),
    "log10": lambda u: _log(u, number(10)),
    "exp2": lambda u: power(number(2), u),
    "pow": power,
    "sqrt": lambda u: power(u, HALF),
    "cbrt": lambda u: multiply(
        where(u, ONE, MINUS_ONE), power(_apply("abs", u), divide(ONE, number(3)))
    ),
    "hypot": lambda x, y: power(add(multiply(x, x), multiply(y, y)), HALF),
    "atan2": lambda y, x: Node(Op.FUNCTION, (y, x), "atan2"),
    "re": lambda u: multiply(HALF, add(u, _apply("conjugate", u))),
    "im": lambda u: divide(subtract(u, _apply("conjugate", u)), multiply(number(2), IMAGINARY)),
    "arg": lambda u: FUNCTIONS["atan2"](FUNCTIONS["im"](u), FUNCTIONS["re"](u)),
    "sign": lambda u: where(u, ONE, MINUS_ONE),
    "heaviside": lambda u, at_zero=None: where(u, ONE, ZERO),
    "max": partial(_extreme, ONE),
    "min": partial(_extreme, MINUS_ONE),
}
FUNCTIONS |= {alias: FUNCTIONS[name] for alias, name in _ALIASES.items()}
FUNCTIONS |= {
    f"arc{name}": FUNCTIONS[f"a{name}"]
    for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}
