"""The part of the grammar for derivatives that stand before their operand: ∇, Δ, ∂_x and d/dx."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

from qtrefftz import limits
from qtrefftz.equations.formulas import current
from qtrefftz.equations.text.ambiguities import ARGUMENTS, Checks
from qtrefftz.equations.text.cursor import has_unknown, shape
from qtrefftz.equations.text.functions import PRODUCTS
from qtrefftz.equations.text.latex.commands import FRACTIONS, UPRIGHT
from qtrefftz.equations.text.tokens import Token
from qtrefftz.expressions import vectors
from qtrefftz.expressions.nodes import Op
from qtrefftz.expressions.vectors import Tensor

_Derivative = Callable[[Tensor], Tensor]
_WORD = re.compile(r"\w+")
_ORDERS = {str(order): order for order in range(1, limits.ORDER + 1)}


class Derivatives(Checks, ABC):
    @abstractmethod
    def product(self) -> Any: ...

    @abstractmethod
    def signed(self) -> Any: ...

    @abstractmethod
    def suffixed(self) -> Any: ...

    def differentiated(self, prefix: Token) -> Any:
        read = self.partial_derivative if prefix.text == "∂" else self.nabla
        derivative, repeats = read(prefix)
        first = self.next.text
        value = self.operand(prefix, is_gradient=derivative == self.vocabulary.calculus.grad)
        if prefix.text == "Δ" and not shape(value):
            # Papers write steps and differences so: Δx, and in LaTeX also Δx² or Δp.
            node = current(value)
            is_step = first in self.vocabulary.variables or (first != "(" and not node.varies)
            if node.op is Op.VARIABLE or (prefix.command and is_step):
                name = node.value if node.op is Op.VARIABLE else first
                raise self.error(f"Δ{name} is ambiguous, unless it is a parameter", prefix)
        for _ in range(repeats):
            value = self.at(prefix, derivative, value)
        return value

    def operand(self, prefix: Token, is_gradient: bool = False) -> Any:
        """A derivative reaches as far as the next factor: Δu/2 is (Δu)/2."""
        if not self.sees_factor():
            fix = "multiply out, as Δu + k*u for (Δ + k)u, or b·∇u for (b·∇)u"
            raise self.error(f"{prefix.text} needs its operand right after it; {fix}", prefix)
        value = self.signed()
        # ∇a·∇u has one reading, but ∇·A·∇u has two.
        products = ("*", ".*", "/") if is_gradient else PRODUCTS
        if not has_unknown(value) and (self.sees_factor() or self.sees(*products)):
            raise self.error("it is ambiguous how far this derivative reaches; add parentheses")
        return value

    def partial_derivative(self, prefix: Token) -> tuple[_Derivative, int]:
        variables, repeats = self.subscript(), self.repeats()
        if prefix.command and repeats == len(variables) > 1:
            raise self.error("the order of this derivative is ambiguous; leave out ^", prefix)
        return partial(vectors.derivative, variables=variables), repeats

    def nabla(self, prefix: Token) -> tuple[_Derivative, int]:
        calculus, repeats = self.vocabulary.calculus, self.repeats()
        if prefix.text == "Δ":
            if "Delta" in self.vocabulary.declared:
                raise self.error("Δ is also a given name; write Δ*u or lap(u)", prefix)
            return calculus.lap, repeats
        if not repeats % 2:
            return calculus.lap, repeats // 2
        if repeats > 1:
            raise self.error("an odd power of ∇ is ambiguous; write it with ∇ and Δ", prefix)
        if self.take("·"):
            return calculus.div, 1
        return calculus.curl if self.take("×") else calculus.grad, 1

    def repeats(self) -> int:
        if not (self.next.kind == "superscript" or self.take("^")):
            return 1
        is_braced = self.take("(")
        if self.next.text not in _ORDERS:
            raise self.error("expected a small whole number")
        order = _ORDERS[self.advance().text]
        if is_braced:
            self.expect(")")
        return order

    def subscript(self) -> list[str]:
        return self.at(self.next, self.vocabulary.subscript, self.advance().text)

    def is_differential(self, offset: int) -> bool:
        """Whether the token this far ahead is the d or ∂ of Leibniz's notation."""
        token = self.ahead(offset)
        if token.text == "∂":
            return self.ahead(offset + 1).kind != "subscript"
        is_free = "d" not in self.vocabulary.declared or token.command in UPRIGHT
        return token.kind == "name" and token.text == "d" and is_free

    def sees_leibniz(self) -> bool:
        r"""Whether du/dx or (du)/(dx) comes next. \frac{du}{dx} arrives as the second."""
        if not self.sees("("):
            return self.is_differential(0)
        if (sign := self.ahead(1).text) not in ("d", "∂", "D", "delta"):
            return False
        bar = self.bracket_length()
        below = bar + 1 + (self.ahead(bar + 1).text == "(")
        if self.ahead(bar).text != "/" or self.ahead(below).text != sign:
            return False
        if self.is_differential(1) and self.is_differential(below):
            return True
        if (
            self.next.command in FRACTIONS
            and self.ahead(below + 1).text in self.vocabulary.variables
        ):
            raise self.error(rf"{sign} is ambiguous here; for a derivative, write \mathrm{{d}}")
        return False

    def leibniz(self) -> Any:
        """∂²u/∂x∂y, or ∂²/∂x∂y before its operand."""
        is_bracketed, sign, order = self.take("("), self.advance(), self.repeats()
        value = None
        if self.sees_factor():
            value = self.product() if is_bracketed else self.suffixed()
        if is_bracketed:
            self.expect(")")
        self.require_quotient(sign, self.take("/"))
        variables = self.denominator(sign, order)
        if value is not None and self.sees("(") and self.touching:
            raise self.error(ARGUMENTS)
        operand = self.operand(sign) if value is None else value
        return self.at(sign, vectors.derivative, operand, variables)

    def denominator(self, sign: Token, order: int) -> list[str]:
        is_bracketed, variables = self.take("("), list[str]()
        self.require_quotient(sign, self.is_differential(0))
        while self.is_differential(0) and len(variables) < order:
            self.advance()
            if (name := self.vocabulary.variables.get(self.next.text)) is None:
                listed = " ".join(self.vocabulary.variables.values())
                raise self.error(f"expected one of the variables ({listed})")
            self.advance()
            variables += [name] * self.repeats()
            if len(variables) < order:
                self.take("*", "·")
        if len(variables) != order or (is_bracketed and self.is_differential(0)):
            raise self.error("the orders above and below this derivative differ", sign)
        if is_bracketed:
            self.expect(")")
        return variables

    def require_quotient(self, sign: Token, holds: Any) -> None:
        if holds:
            return
        if sign.text == "∂":
            raise self.error("write a partial derivative as ∂_x u, ∂u/∂x or u_x", sign)
        word = _WORD.match(self.text, sign.position)
        raise self.error(self.vocabulary.unknown_name(word[0] if word else "d"), sign)
