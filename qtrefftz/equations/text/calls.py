"""The part of the grammar for functions and their arguments, conditions among them."""

from abc import abstractmethod
from typing import Any

from qtrefftz.equations.text import functions
from qtrefftz.equations.text.cursor import has_unknown
from qtrefftz.equations.text.derivatives import Derivatives
from qtrefftz.equations.text.latex.commands import FRACTIONS, THIN_SPACE
from qtrefftz.equations.text.tokens import Token
from qtrefftz.expressions import nodes


class Calls(Derivatives):
    @abstractmethod
    def sum(self) -> Any: ...

    def call(self, token: Token, name: str, *args: Any) -> Any:
        return self.at(token, functions.call, name, self.vocabulary.calculus, *args)

    def called(self, token: Token) -> Any:
        """A function's value. Only LaTeX's commands may go without brackets."""
        name = token.text
        if name == "where" and self.take("("):
            condition = self.condition()
            self.expect(",")
            pieces = self.arguments(")")
            # LaTeX's cases need not cover all points.
            pieces += [nodes.UNDEFINED] * (token.command == "begin" and len(pieces) == 1)
            return self.at(token, functions.where, condition, *pieces)
        if token.command == "gamma":
            raise self.error("unknown name 'gamma'; give it as a parameter", token)
        if name not in functions.NAMES:
            raise self.error(self.vocabulary.unknown_name(name), token)
        has_base = name == "log" and self.next.kind == "subscript" and self.next.text.isdecimal()
        base = [self.at(token, functions.number, self.advance().text)] if has_base else []
        if self.sees("^") and "-" in (self.ahead(1).text, self.ahead(2).text):
            raise self.error(f"{name}^-1 is ambiguous; write arc{name}(x) or 1/{name}(x)")
        # gamma^2 and re^2 are more likely a forgotten parameter and a product.
        takes_power = name in functions.ON_SCALARS and name not in ("gamma", "re", "im")
        exponent = self.repeats() if takes_power else 1
        if self.next.command not in FRACTIONS and self.take("("):
            args = self.arguments(")")
        elif not token.command:
            raise self.error(self.vocabulary.unknown_name(name), token)
        elif name in functions.ON_SCALARS:
            args = [self.bare_argument(token)]
        else:
            args = [self.operand(token, is_gradient=name == "grad")]
        value = self.call(token, name, *args, *base)
        return (
            value if exponent == 1 else self.at(token, nodes.power, value, nodes.number(exponent))
        )

    def arguments(self, closing: str) -> list[Any]:
        items = [self.sum()]
        while self.take(","):
            items.append(self.sum())
        self.expect(closing)
        return items

    def bare_argument(self, function: Token) -> Any:
        r"""One factor, or constants and a variable after them: \sin 2\pi x is sin(2πx)."""
        if self.ahead(1).text == "^" and THIN_SPACE in self.ahead(1).gap:  # As from \sin{x}^2.
            raise self.error("this power is ambiguous; add parentheses", self.ahead(1))
        count = 0
        while self.is_constant(self.ahead(count)) and THIN_SPACE not in self.ahead(count + 1).gap:
            count += 1
        has_variable = self.ahead(count).text in self.vocabulary.variables
        end, value = self.index + count * has_variable, self.signed()
        while self.index <= end:
            self.require_factor(value)
            value = self.at(function, functions.PRODUCTS["*"], value, self.signed())
        what = f"the argument of {function.text}"
        if self.sees("/") or (self.sees(*functions.PRODUCTS) and not has_variable):
            self.open_ends[self.index + 1] = what
        elif not self.vocabulary.is_function(self.next.text) or self.next.command == "sqrt":
            self.open_ends[self.index] = what
        return value

    def is_constant(self, token: Token) -> bool:
        """Whether this is a number, or a name that is no variable or unknown."""
        vocabulary, name = self.vocabulary, token.text
        if token.kind != "name" or name in vocabulary.variables:
            return token.kind == "number"
        return vocabulary.has_value(name) and not has_unknown(vocabulary.declared.get(name))

    def condition(self) -> Any:
        holds = self.conjunction()
        while symbol := self.take("|"):
            holds = self.at(symbol, nodes.either, holds, self.conjunction())
        return holds

    def conjunction(self) -> Any:
        holds = self.comparison()
        while symbol := self.take("&"):
            holds = self.at(symbol, nodes.both, holds, self.comparison())
        return holds

    def comparison(self) -> Any:
        """A chain such as 0 < x < 1, or a condition in parentheses."""
        if self.sees("(") and self.ahead(self.bracket_length()).text in ("&", "|", ",", ")"):
            with self.nested():
                self.advance()
                inner = self.condition()
                self.expect(")")
                return inner
        left, holds = self.sum(), None
        while symbol := self.take("<", ">"):
            right = self.sum()
            link, left = self.at(symbol, functions.compare, symbol.text, left, right), right
            holds = self.at(symbol, nodes.both, holds, link) if holds else link
        if holds is None:
            raise self.error("expected a comparison with < or >")
        return holds
