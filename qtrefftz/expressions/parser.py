"""A recursive-descent parser for equation text. Nothing here is run as Python."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from qtrefftz import limits
from qtrefftz.errors import ParseError
from qtrefftz.expressions import nodes, vectors
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.tokens import Token, tokenize
from qtrefftz.expressions.vectors import Tensor
from qtrefftz.expressions.vocabulary import Vocabulary


def parse_equations(text: str, vocabulary: Vocabulary) -> list[Tensor]:
    """Left side minus right side, for each of the equations that semicolons separate."""
    parser = _Parser(text, vocabulary)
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


class _Parser:
    def __init__(self, text: str, vocabulary: Vocabulary) -> None:
        self.text, self.vocabulary = text, vocabulary
        self.tokens, self.index, self.nesting = tokenize(text, vocabulary.declared), 0, 0

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    def advance(self) -> Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def sees(self, *symbols: str) -> bool:
        return self.next.kind == "symbol" and self.next.text in symbols

    def sees_factor(self) -> bool:
        return self.next.kind in ("name", "number") or self.sees("(", "[", "∇", "Δ", "∂", "√")

    def take(self, *symbols: str) -> Token | None:
        return self.advance() if self.sees(*symbols) else None

    def error(self, reason: str, token: Token | None = None) -> ParseError:
        return ParseError(reason, self.text, (token or self.next).position)

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            raise self.error(f"expected {symbol!r}")

    def finish(self) -> None:
        if self.next.kind != "end":
            raise self.error(f"unexpected {self.next.text!r}")

    def at(self, token: Token, operation: Callable[..., Any], *args: Any) -> Any:
        """Apply an operation, blaming this token for what goes wrong."""
        try:
            result = operation(*args)
        except ValueError as error:
            raise self.error(str(error), token) from None
        except TypeError:
            raise self.error(f"{token.text} does not take these arguments", token) from None
        if any(getattr(node, "nonlinearity", 0) > 1 for node in np.ravel(result)):
            raise self.error("the equation is nonlinear in its unknowns", token)
        return result

    def equation(self) -> Tensor:
        left = self.sum()
        if equals := self.take("="):
            return self.at(equals, vectors.add, left, vectors.negate(self.sum()))
        return left

    def sum(self) -> Tensor:
        start, terms = self.next, [self.product()]
        while sign := self.take("+", "-"):
            term = self.product()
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
        before, token = self.tokens[self.index - 1], self.next
        if token.kind == "number" or "\n" in self.text[before.position : token.position]:
            raise self.error("an operator is missing")
        if token.text == "j" and before.kind == "number" and "j" not in self.vocabulary.declared:
            raise self.error("write an imaginary number without a space, as 2j")
        right = self.signed()
        if divided and not _has_unknown(right):
            raise self.error("a/b c is ambiguous; add parentheses or *", token)
        return self.at(token, vectors.multiply, left, right)

    def signed(self) -> Tensor:
        self.nesting += 1
        self.at(self.next, limits.require, self.nesting, limits.NESTING, "the nesting")
        if sign := self.take("+", "-"):
            value = self.signed()
            value = value if sign.text == "+" else self.at(sign, vectors.negate, value)
        elif prefix := self.take("∇", "Δ", "∂", "√"):
            value = self.prefixed(prefix)
        else:
            value = self.power()
        self.nesting -= 1
        return value

    def prefixed(self, prefix: Token) -> Tensor:
        calculus, names = self.vocabulary.calculus, []
        if prefix.text == "∂":
            if self.next.kind != "subscript":
                raise self.error("write a partial derivative as ∂_x u or u_x", prefix)
            names = self.at(self.next, self.vocabulary.subscript, self.advance().text)
        repeats = 1
        if prefix.text != "√" and (self.next.kind == "superscript" or self.take("^")):
            if self.next.text not in map(str, range(1, limits.ORDER + 1)):
                raise self.error("expected a small whole number")
            repeats = int(self.advance().text)
        operation: Callable[[Tensor], Tensor]
        if prefix.text == "∂":
            operation = lambda value: vectors.derivative(value, *names)  # noqa: E731
        elif prefix.text == "√":
            operation = self.vocabulary.functions["sqrt"]
        elif prefix.text == "Δ" or not repeats % 2:
            operation, repeats = calculus.lap, repeats if prefix.text == "Δ" else repeats // 2
        else:
            kind = self.take("·", "×")
            operation = (
                {"·": calculus.div, "×": calculus.curl}[kind.text] if kind else calculus.grad
            )
        # In ∇·a∇u and Δu/2, the operator reaches only as far as the next factor.
        value = self.signed()
        for _ in range(repeats):
            value = self.at(prefix, operation, value)
        if prefix.text != "√" and not _has_unknown(value) and self.sees_factor():
            raise self.error("it is ambiguous how far this derivative reaches; add parentheses")
        return value

    def power(self) -> Tensor:
        base = self.suffixed()
        if self.next.kind == "superscript":
            token = self.advance()
            exponent = self.at(token, _number, token.text)
        elif caret := self.take("^"):
            token, exponent = caret, self.signed()
            last = self.tokens[self.index - 1]
            touching = self.next.position == last.position + len(last.text)
            if base is nodes.EULER and last.text != ")" and touching and self.next.kind == "name":
                raise self.error("it is ambiguous where the exponent ends; add parentheses")
        else:
            return base
        return self.at(token, _power, base, exponent)

    def suffixed(self) -> Tensor:
        value = self.atom()
        while True:
            token = self.next
            if token.kind == "subscript":
                names = self.at(token, self.vocabulary.subscript, self.advance().text)
                value = self.at(token, vectors.derivative, value, *names)
            elif self.take("'"):
                if len(variables := self.vocabulary.variables) != 1:
                    raise self.error("a prime is ambiguous with several variables; use u_x", token)
                value = self.at(token, vectors.derivative, value, *variables.values())
            elif np.ndim(value) and self.take("["):
                value = self.at(token, _entry, value, self.arguments("]"))
            else:
                return value

    def atom(self) -> Tensor:
        token = self.next
        if token.kind == "number":
            value = self.at(token, _number, self.advance().text)
            suffix = Token("name", "j", token.position + len(token.text))
            if self.next == suffix and "j" not in self.vocabulary.declared:
                return self.at(self.advance(), nodes.multiply, value, nodes.IMAGINARY)
            return value
        if token.kind == "name":
            return self.named(self.advance())
        if self.take("(", "["):
            items = self.arguments(")" if token.text == "(" else "]")
            return items[0] if len(items) == 1 else self.at(token, vectors.stack, items)
        found = "the text ends" if token.kind == "end" else f"found {token.text!r}"
        raise self.error(f"expected a number, a name or '(', but {found}")

    def arguments(self, closing: str) -> list[Tensor]:
        items = [self.sum()]
        while self.take(","):
            items.append(self.sum())
        self.expect(closing)
        return items

    def named(self, token: Token) -> Tensor:
        name, vocabulary = token.text, self.vocabulary
        if name in vocabulary.values:
            value = vocabulary.values[name]
            touching = self.sees("(") and not self.text[self.next.position - 1].isspace()
            if touching and name in vocabulary.declared and name not in vocabulary.variables:
                reason = f"{name}(…) is ambiguous; write {name}*(…) or leave out the arguments"
                raise self.error(reason)
            return value
        if name in ("e", "E") and self.sees("^"):
            return nodes.EULER
        if name == "where" and self.take("("):
            condition = self.condition()
            self.expect(",")
            return self.at(token, _where, condition, *self.arguments(")"))
        if name in vocabulary.functions and self.take("("):
            return self.at(token, vocabulary.functions[name], *self.arguments(")"))
        raise self.error(vocabulary.unknown_name(name), token)

    def condition(self) -> Node:
        """Comparisons, which may be chained, joined by & and |."""
        alternatives, condition = [], None
        while True:
            left = self.at(self.next, vectors.scalar, self.sum())
            if not self.sees("<", ">"):
                raise self.error("expected a comparison with < or >")
            while symbol := self.take("<", ">"):
                right = self.at(self.next, vectors.scalar, self.sum())
                sides = (left, right) if symbol.text == ">" else (right, left)
                holds, left = self.at(symbol, nodes.subtract, *sides), right
                condition = self.at(symbol, nodes.both, condition, holds) if condition else holds
            if self.take("|"):
                alternatives, condition = [*alternatives, condition], None
            elif not self.take("&"):
                for other in alternatives:
                    condition = self.at(self.next, nodes.either, other, condition)
                assert condition is not None
                return condition


def _has_unknown(value: Tensor) -> bool:
    return any(node.nonlinearity for node in np.ravel(value))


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
