"""What the names in equation text stand for."""

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np

from qtrefftz import limits
from qtrefftz.equations.text.tokens import spell_out
from qtrefftz.expressions import nodes, vectors
from qtrefftz.expressions.functions import FUNCTIONS
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.vectors import Tensor

TIME = "t"
_ORDERS = range(1, limits.ORDER + 1)
_SPECIAL_FUNCTIONS = (
    *("airyai", "airybi", "airyaiprime", "airybiprime", "erf", "erfc", "erfi", "gamma"),
    *("besselj", "bessely", "besseli", "besselk", "hankel1", "hankel2", "Ei", "Si", "Ci"),
)


class Vocabulary:
    """The user's names, which hide built-in constants and functions of the same name.

    All names have their Greek letters spelled out.
    """

    def __init__(self, names: Mapping[str, Tensor], variables: tuple[str, ...]) -> None:
        self.variables = {spell_out(name): name for name in variables}
        self.calculus = vectors.Calculus(tuple(name for name in variables if name != TIME))
        self.declared = names
        self.values = {
            "pi": nodes.PI,
            "eye": vectors.diagonal(*[nodes.ONE] * len(self.calculus.space)),
            **dict.fromkeys(["i", "I"], nodes.IMAGINARY),
            **self.declared,
        }
        self.functions: dict[str, Callable[..., Tensor]] = {
            **{name: partial(_on_scalars, function) for name, function in FUNCTIONS.items()},
            **{name: partial(_on_scalars, partial(_special, name)) for name in _SPECIAL_FUNCTIONS},
            **self.calculus.functions(),
            "diff": _diff,
        }

    def subscript(self, text: str) -> list[str]:
        """The variables that a subscript such as xx, x1x2 or r,theta lists."""
        found = []
        for word in spell_out(text).replace(",", " ").split() or [""]:
            limits.require(len(word), 10 * limits.ORDER, "the length of a subscript")
            # For each prefix of the word, the ways to read it. Two are enough to refuse it.
            readings: list[list[list[str]]] = [[[]], *([] for _ in word)]
            for start in range(len(word)):
                for spelled, name in self.variables.items():
                    if word.startswith(spelled, start):
                        longer = [[*reading, name] for reading in readings[start][:2]]
                        readings[start + len(spelled)] += longer
            if len(readings[-1]) > 1:
                raise ValueError(f"the subscript {word!r} is ambiguous; separate it as in _{{x,y}}")
            if not (word and readings[-1]):
                listed = " ".join(self.variables.values()) or "none"
                raise ValueError(f"the subscript {word!r} is not made of the variables ({listed})")
            found += readings[-1][0]
        limits.require(len(found), limits.ORDER, "the order of a derivative")
        return found

    def is_given(self, name: str) -> bool:
        """Whether this is a parameter or an unknown."""
        return name in self.declared and name not in self.variables

    def may_be_stem(self, name: str) -> bool:
        """Whether k_y or k' is more likely a forgotten parameter than a derivative of k."""
        if not (self.is_given(name) and vectors.varies(self.declared[name])):
            return True
        has_siblings = any(f"{name}_{x}" in self.declared for x in self.variables)
        return has_siblings and not vectors.nonlinearity(self.declared[name])

    def hides_derivative(self, name: str) -> bool:
        """Whether a given name such as u_x also reads as a derivative of an unknown."""
        head, _, tail = name.partition("_")
        return vectors.nonlinearity(self.declared.get(head)) > 0 and self._is_subscript(tail)

    def _is_subscript(self, text: str) -> bool:
        try:
            return bool(self.subscript(text))
        except ValueError:
            return False

    def unknown_name(self, name: str) -> str:
        if name in self.functions:
            return f"{name} is a function; write {name}(…), or give {name} as a parameter"
        return f"unknown name {name!r}; {self._hint(name)}"

    def _hint(self, name: str) -> str:
        if name in ("e", "E"):
            return "give it as a parameter, or write exp(1) for Euler's number"
        for head, tail in ((name[:1], name[1:]), (name[1:], next(iter(self.variables)))):
            is_unknown = vectors.nonlinearity(self.declared.get(head))
            if is_unknown and name in (head + tail, "d" + head) and self._is_subscript(tail):
                return f"for a derivative, write {head}_{tail}"
        if len(name) <= 8 and all(letter in self.values for letter in name):
            return f"for a product, write {'*'.join(name)}"
        known = {other.lower(): other for other in (*self.functions, *self.values)}
        close = get_close_matches(name.lower(), known, 1, cutoff=0.75)
        return f"did you mean {known[close[0]]}?" if close else "give it as a parameter or variable"


def _on_scalars(function: Callable[..., Node], *args: Tensor) -> Node:
    return function(*map(vectors.scalar, args))


def _special(name: str, *args: Node) -> Node:
    from qtrefftz.expressions.symbolic import special

    return special(name, args)


def _diff(value: Tensor, first: Any, *others: Any) -> Tensor:
    """diff(f, x, y) and diff(f, x, 2), as in SymPy."""
    names: list[str] = []
    for arg in (first, *others):
        if not np.ndim(arg) and arg.op is Op.VARIABLE:
            names.append(arg.value)
        elif names and not np.ndim(arg) and arg.op is Op.NUMBER and arg.value in _ORDERS:
            names += names[-1:] * (int(arg.value) - 1)
        else:
            raise ValueError("diff takes an expression and variables, each with an optional order")
    return vectors.derivative(value, names)
