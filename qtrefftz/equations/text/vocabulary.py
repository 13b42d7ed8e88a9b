"""What the names in equation text stand for."""

import re
from collections.abc import Container, Mapping
from difflib import get_close_matches
from typing import TypeAlias

from qtrefftz import limits
from qtrefftz.equations.formulas import Step
from qtrefftz.equations.text import functions
from qtrefftz.equations.text.tokens import spell_out
from qtrefftz.expressions import nodes, vectors
from qtrefftz.expressions.vectors import Tensor

Value: TypeAlias = Tensor | Step[Tensor]
"""What a piece of text stands for. It is a step if it depends on parameters."""

TIME = "t"
_CONSTANTS = {"pi": nodes.PI, "i": nodes.IMAGINARY, "I": nodes.IMAGINARY}


class Vocabulary:
    """The user's names, which hide built-in constants and functions of the same name.

    All names have their Greek letters spelled out.
    """

    def __init__(
        self, names: Mapping[str, Tensor], variables: tuple[str, ...], parameters: Container[str]
    ) -> None:
        self.declared, self.parameters = names, parameters
        self.variables = {spell_out(name): name for name in variables}
        self.calculus = vectors.Calculus(tuple(name for name in variables if name != TIME))

    def has_value(self, name: str) -> bool:
        return name in self.declared or name in _CONSTANTS or name == "eye"

    def value(self, name: str) -> Value:
        if name in self.declared:
            value = self.declared[name]
            return Step(value, None, name) if name in self.parameters else value
        return _CONSTANTS.get(name) or self.identity

    @property
    def identity(self) -> Tensor:
        return vectors.diagonal(*[nodes.ONE] * len(self.calculus.space))

    def is_function(self, name: str) -> bool:
        return name in functions.NAMES and name not in self.declared

    def subscript(self, text: str) -> list[str]:
        """The variables that a subscript such as xx, x1x2 or r,theta lists."""
        found = []
        # x_1 is also a way to write the variable x1.
        spellings = {
            re.sub(r"(?<=[^\d_])(?=\d+$)", "_", x): name for x, name in self.variables.items()
        }
        spellings |= self.variables
        for word in spell_out(text).replace(",", " ").split() or [""]:
            limits.require(len(word), 10 * limits.ORDER, "the length of a subscript")
            # readings[k] lists the ways to read the first k letters, of which two are enough.
            readings: list[list[list[str]]] = [[[]], *([] for _ in word)]
            for start in range(len(word)):
                for spelled, name in spellings.items():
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

    def is_unknown(self, name: str) -> bool:
        return vectors.nonlinearity(self.declared.get(name, nodes.ZERO)) > 0

    def may_be_stem(self, name: str) -> bool:
        """Whether k_y or k' is more likely a forgotten parameter than a derivative of k."""
        if not (self.is_given(name) and vectors.varies(self.declared[name])):
            return True
        has_siblings = any(f"{name}_{x}" in self.declared for x in self.variables)
        return has_siblings and not self.is_unknown(name)

    def hides_derivative(self, name: str) -> bool:
        """Whether a given name such as u_x also reads as a derivative of an unknown."""
        head, _, tail = name.partition("_")
        return self.is_unknown(head) and self._is_subscript(tail)

    def _is_subscript(self, text: str) -> bool:
        try:
            return bool(self.subscript(text))
        except ValueError:
            return False

    def unknown_name(self, name: str) -> str:
        if name in functions.NAMES:
            return f"{name} is a function; write {name}(…), or give {name} as a parameter"
        return f"unknown name {name!r}; {self._hint(name)}"

    def _hint(self, name: str) -> str:
        if name in ("e", "E"):
            return "give it as a parameter, or write exp(1) for Euler's number"
        if name in ("in", "on"):
            return "leave out domains and boundary conditions"
        if name[0] == "d" and (name == "d" or name[1:] in self.declared):
            return "give it as a parameter, or write a whole derivative, as du/dx or u_x"
        if self.is_unknown(name[0]) and self._is_subscript(name[1:]):
            return f"for a derivative, write {name[0]}_{name[1:]}"
        if len(name) <= 8 and all(map(self.has_value, name)):
            return f"for a product, write {'*'.join(name)}"
        known = {
            other.lower(): other
            for other in (*sorted(functions.NAMES), *_CONSTANTS, "eye", *self.declared)
        }
        close = get_close_matches(name.lower(), known, 1, cutoff=0.75)
        return f"did you mean {known[close[0]]}?" if close else "give it as a parameter or variable"
