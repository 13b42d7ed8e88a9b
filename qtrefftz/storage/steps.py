"""A rule as plain data: a JSON list of steps [operation, earlier steps, value]."""

import json
from collections.abc import Sequence
from fractions import Fraction

from qtrefftz.expressions import nodes
from qtrefftz.expressions.functions import ELEMENTARY
from qtrefftz.expressions.nodes import Node, Op

_OPERATIONS = {
    "product": (Op.PRODUCT, 2),
    "quotient": (Op.QUOTIENT, 2),
    "where": (Op.WHERE, 3),
    "both": (Op.BOTH, 2),
}
_FUNCTIONS = dict.fromkeys([*ELEMENTARY, "abs", "conjugate", "undefined"], 1)
_FUNCTIONS |= {"pow": 2, "atan2": 2}


def encode(rule: Node) -> str:
    steps: list[object] = []
    places: dict[Node, int] = {}

    def place(node: Node) -> int:
        if node not in places:
            args, value = node.args, node.value
            if node.op is Op.SPECIAL:
                args, value = _special_arguments(node), value.expr.func.__name__
            elif node.op is Op.NUMBER:
                value = _plain(value)
            step = [node.op.name.lower(), list(map(place, args)), value]
            places[node] = len(steps)
            steps.append(step)
        return places[node]

    place(rule)
    return json.dumps(steps)


def _plain(number: object) -> object:
    if isinstance(number, int | Fraction):
        return "{:x}/{:x}".format(*number.as_integer_ratio())
    if not isinstance(number, float | complex):
        raise TypeError(f"cannot save a function that holds the number {number!r:.60}")
    return [number.real, number.imag] if isinstance(number, complex) else number


def _special_arguments(node: Node) -> tuple[Node, ...]:
    (z,), call = node.value.args
    if not call.is_Function or not all(a == z or a.is_Rational or a.is_Float for a in call.args):
        raise TypeError(f"cannot save a function that holds {call}")
    return tuple(
        node.args[0] if a == z else nodes.number(float(a) if a.is_Float else Fraction(a.p, a.q))
        for a in call.args
    )


def decode(text: str, variables: Sequence[str], inputs: int) -> Node:
    """The rule, in these variables and so many unknowns. Nothing in the text is run."""
    built: list[Node] = []
    try:
        for operation, places, value in json.loads(text):
            if not all(type(place) is int and place >= 0 for place in places):
                raise ValueError
            args = tuple(built[place] for place in places)
            built.append(_step(operation, args, value, variables, inputs))
        return built[-1]
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError):
        raise ValueError("it is inconsistent: 'rule' is not an expression") from None


def _step(
    operation: str, args: tuple[Node, ...], value: object, variables: Sequence[str], inputs: int
) -> Node:
    match operation, len(args), value:
        case "number", 0, str():
            return nodes.number(Fraction(*(int(part, 16) for part in value.split("/"))))
        case "number", 0, float():
            return nodes.number(value)
        case "number", 0, [float(), float()]:
            return nodes.number(complex(*value))
        case "constant", 0, "pi" | "E" | "I":
            return Node(Op.CONSTANT, value=value)
        case "variable", 0, str() if value in variables:
            return Node(Op.VARIABLE, value=value)
        case "unknown", 0, int() if 0 <= value < inputs:
            return Node(Op.UNKNOWN, value=value)
        case "derivative", 1, str() if value in variables:
            return nodes.derivative(args[0], value)
        case "integer_power", 1, int() if value > 1:
            return Node(Op.INTEGER_POWER, args, value)
        case "function", count, str() if _FUNCTIONS.get(value) == count:
            return Node(Op.FUNCTION, args, value)
        case "special", count, str() if count:
            return _special(value, args)
        case "sum", count, None if count:
            return Node(Op.SUM, args)
        case _, count, None if _OPERATIONS[operation][1] == count:
            return Node(_OPERATIONS[operation][0], args)
    raise ValueError


def _special(name: str, args: tuple[Node, ...]) -> Node:
    import sympy

    from qtrefftz.expressions.symbolic import special

    if not isinstance(function := vars(sympy.functions)[name], sympy.FunctionClass):
        raise TypeError
    return special(function, args)
