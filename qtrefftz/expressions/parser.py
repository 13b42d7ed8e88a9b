"""A recursive-descent parser for equation text. Nothing here is run as Python."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial

import numpy as np

from qtrefftz import limits
from qtrefftz.expressions import nodes, vectors
from qtrefftz.expressions.cursor import Cursor
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.tokens import Token
from qtrefftz.expressions.vectors import Tensor
from qtrefftz.expressions.vocabulary import Vocabulary

_PREFIXES = "∇", "Δ", "∂", "√"


def parse_equations(text: str, vocabulary: Vocabulary, whole_system: bool) -> list[Tensor]:
    """Left side minus right side, for each of the equations that semicolons separate."""
    parser = _Parser(text, vocabulary)
    # A line that starts with a sign may then continue an equation, or be the next one.
    parser.lines_are_ambiguous = whole_system and ";" not in text
    equations = [parser.equation()]
    while parser.take(";") and parser.next.kind != "end":
        equations.append(parser.equation())
    parser.finish()
    return equations


def parse_expression(text: str, vocabulary: Vocabulary) -> Tensor:
    parser = _Parser(text, vocabulary)
    value = parser.sum()
    parser.finish()
    return value


class _Parser(Cursor):
    """One method for each level of the grammar, from the loosest binding to the tightest."""

    def __init__(self, text: str, vocabulary: Vocabulary) -> None:
        super().__init__(text, vocabulary.declared)
        self.vocabulary, self.lines_are_ambiguous = vocabulary, False

    def sees_factor(self) -> bool:
        return self.next.kind in ("name", "number") or self.sees("(", "[", *_PREFIXES)

    def equation(self) -> Tensor:
        left = self.sum()
        if equals := self.take("="):
            return self.at(equals, vectors.add, left, vectors.negate(self.sum()))
        return left

    def sum(self) -> Tensor:
        start, terms = self.next, [self.product()]
        while self.sees("+", "-"):
            if self.lines_are_ambiguous and not self.nesting and self.on_new_line:
                raise self.error("a new line in a system is ambiguous; end each equation with ';'")
            sign, term = self.advance(), self.product()
            if np.shape(term) != np.shape(terms[-1]):
                self.at(sign, vectors.add, terms[-1], term)
            terms.append(term if sign.text == "+" else self.at(sign, vectors.negate, term))
        return self.at(start, vectors.add, *terms) if len(terms) > 1 else terms[0]

    def product(self) -> Tensor:
        value, divided = self.signed(), False
        while True:
            if symbol := self.take("*", "/", "·", "×"):
                value = self.at(symbol, _PRODUCTS[symbol.text], value, self.signed())
                divided = symbol.text == "/"
            elif self.sees_factor():
                value = self.juxtaposed(value, divided)
            else:
                return value

    def juxtaposed(self, left: Tensor, divided: bool) -> Tensor:
        token = self.next
        if self.on_new_line:
            raise self.error("an operator is missing, or a ';' between equations")
        if token.kind == "number":
            raise self.error("an operator is missing")
        if token.text == "j" and self.last.kind == "number" and "j" not in self.vocabulary.declared:
            raise self.error("write an imaginary number without a space, as 2j")
        right = self.signed()
        if divided and not vectors.nonlinearity(right):
            raise self.error("a/b c is ambiguous; add parentheses or *", token)
        return self.at(token, vectors.multiply, left, right)

    def signed(self) -> Tensor:
        with self.nested():
            if sign := self.take("+", "-"):
                value = self.signed()
                return value if sign.text == "+" else self.at(sign, vectors.negate, value)
            if root := self.take("√"):
                return self.root(root)
            if prefix := self.take("∇", "Δ", "∂"):
                return self.differentiated(prefix)
            return self.power()

    def root(self, sign: Token) -> Tensor:
        value = self.signed()
        self.require_clear_end("the root")
        return self.at(sign, self.vocabulary.functions["sqrt"], value)

    def require_clear_end(self, what: str) -> None:
        """In √2x and e^2x, some mean the x to be inside."""
        if self.last.text != ")" and self.touching and self.next.kind == "name":
            raise self.error(f"it is ambiguous where {what} ends; add parentheses")

    def differentiated(self, prefix: Token) -> Tensor:
        """A derivative reaches as far as the next factor: Δu/2 is (Δu)/2."""
        derivative, repeats = (self.partial_derivative if prefix.text == "∂" else self.nabla)(
            prefix
        )
        value = self.signed()
        if prefix.text == "Δ" and not np.ndim(value) and value.op is Op.VARIABLE:
            raise self.error(f"Δ{value.value} is ambiguous, unless it is a parameter", prefix)
        if not vectors.nonlinearity(value) and (self.sees_factor() or self.sees("*")):
            raise self.error("it is ambiguous how far this derivative reaches; add parentheses")
        for _ in range(repeats):
            value = self.at(prefix, derivative, value)
        return value

    def partial_derivative(self, prefix: Token) -> tuple[Callable[[Tensor], Tensor], int]:
        if self.next.kind != "subscript":
            raise self.error("write a partial derivative as ∂_x u or u_x", prefix)
        return partial(vectors.derivative, variables=self.subscript()), self.repeats()

    def nabla(self, prefix: Token) -> tuple[Callable[[Tensor], Tensor], int]:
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
        if self.next.text not in map(str, range(1, limits.ORDER + 1)):
            raise self.error("expected a small whole number")
        return int(self.advance().text)

    def subscript(self) -> list[str]:
        return self.at(self.next, self.vocabulary.subscript, self.advance().text)

    def power(self) -> Tensor:
        base = self.suffixed()
        if self.next.kind == "superscript":
            token = self.advance()
            exponent = self.at(token, _number, token.text)
        elif caret := self.take("^"):
            token, exponent = caret, self.signed()
            if self.last.kind == "subscript" or self.last.text == "'":
                raise self.error("a derivative after a power is ambiguous; add parentheses", token)
            if base is nodes.EULER:
                self.require_clear_end("the exponent")
        else:
            return base
        return self.at(token, _power, base, exponent)

    def suffixed(self) -> Tensor:
        value = self.atom()
        while True:
            token = self.next
            if self.last.kind == "number":
                return value
            if token.kind == "subscript":
                value = self.at(token, vectors.derivative, value, self.subscript())
            elif self.take("'"):
                if len(variables := self.vocabulary.variables) != 1:
                    raise self.error("a prime is ambiguous with several variables; use u_x", token)
                value = self.at(token, vectors.derivative, value, list(variables.values()))
            elif np.ndim(value) and self.take("["):
                value = self.at(token, _entry, value, self.arguments("]"))
            else:
                return value

    def atom(self) -> Tensor:
        token = self.next
        if token.kind == "number":
            return self.number(self.advance())
        if token.kind == "name":
            return self.named(self.advance())
        if self.take("(", "["):
            items = self.arguments(")" if token.text == "(" else "]")
            return items[0] if len(items) == 1 else self.at(token, vectors.stack, items)
        if self.sees("|"):
            raise self.error("write an absolute value as abs(x)")
        found = "the text ends" if token.kind == "end" else f"found {token.text!r}"
        raise self.error(f"expected a number, a name or '(', but {found}")

    def number(self, token: Token) -> Node:
        declared, value = self.vocabulary.declared, self.at(token, _number, token.text)
        for name in ("e", "E"):
            if name in declared and (f"{name}+" in token.text or f"{name}-" in token.text):
                fix = f"write *{name} for the name, or {name.swapcase()} for a power of ten"
                raise self.error(f"{token.text} is ambiguous; {fix}", token)
        if not (self.touching and self.next.kind == "name" and self.next.text in ("j", "J")):
            return value
        if (name := self.next.text) in declared:
            raise self.error(f"{token.text}{name} is ambiguous; write *{name} or *I", token)
        return self.at(self.advance(), nodes.multiply, value, nodes.IMAGINARY)

    def arguments(self, closing: str) -> list[Tensor]:
        items = [self.sum()]
        while self.take(","):
            items.append(self.sum())
        self.expect(closing)
        return items

    def named(self, token: Token) -> Tensor:
        name, vocabulary = token.text, self.vocabulary
        if name in vocabulary.values:
            is_call = self.sees("(") and self.touching
            if is_call and name in vocabulary.declared and name not in vocabulary.variables:
                reason = f"{name}(…) is ambiguous; write {name}*(…) or leave out the arguments"
                raise self.error(reason)
            if vocabulary.hides_derivative(name):
                raise self.error(f"{name} is both a derivative and a given name; rename it", token)
            return vocabulary.values[name]
        if name in ("e", "E") and (self.sees("^") or self.next.kind == "superscript"):
            return nodes.EULER
        if name == "where" and self.take("("):
            condition = self.condition()
            self.expect(",")
            return self.at(token, _where, condition, *self.arguments(")"))
        if name in vocabulary.functions and self.take("("):
            return self.at(token, vocabulary.functions[name], *self.arguments(")"))
        raise self.error(vocabulary.unknown_name(name), token)

    def condition(self) -> Node:
        holds = self.conjunction()
        while symbol := self.take("|"):
            holds = self.at(symbol, nodes.either, holds, self.conjunction())
        return holds

    def conjunction(self) -> Node:
        holds = self.comparison()
        while symbol := self.take("&"):
            holds = self.at(symbol, nodes.both, holds, self.comparison())
        return holds

    def comparison(self) -> Node:
        """A chain such as 0 < x < 1, or a condition in parentheses."""
        if self.sees("(") and self.after_brackets().text in ("&", "|", ",", ")"):
            with self.nested():
                self.advance()
                inner = self.condition()
                self.expect(")")
                return inner
        left, holds = self.at(self.next, vectors.scalar, self.sum()), None
        while symbol := self.take("<", ">"):
            right = self.at(self.next, vectors.scalar, self.sum())
            link, left = self.at(symbol, nodes.COMPARISONS[symbol.text], left, right), right
            holds = self.at(symbol, nodes.both, holds, link) if holds else link
        if holds is None:
            raise self.error("expected a comparison with < or >")
        return holds


def _number(text: str) -> Node:
    limits.require(len(text), limits.EXPONENT, "the length of a number")
    exponent = text.lower().partition("e")[2]
    limits.require(abs(int(exponent or 0)), limits.EXPONENT, "the exponent of a number")
    return nodes.number(Fraction(text))


def _power(base: Tensor, exponent: Tensor) -> Node:
    return nodes.power(vectors.scalar(base), vectors.scalar(exponent))


def _where(condition: Node, then: Tensor, otherwise: Tensor) -> Tensor:
    if np.shape(then) != np.shape(otherwise):
        raise ValueError("both branches of where need the same shape")
    return vectors.each(nodes.where, condition, then, otherwise)


def _entry(value: Tensor, indices: list[Tensor]) -> Tensor:
    for index in map(vectors.scalar, indices):
        if not np.ndim(value) or index.op is not Op.NUMBER or index.value not in range(len(value)):
            raise ValueError(f"no such entry in {vectors.describe(value)}; indices start at 0")
        value = value[int(index.value)]
    return value


_PRODUCTS: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "*": vectors.multiply,
    "/": lambda a, b: vectors.each(nodes.divide, a, vectors.scalar(b)),
    "·": vectors.dot,
    "×": lambda a, b: (vectors.cross if np.ndim(a) and np.ndim(b) else vectors.multiply)(a, b),
}
