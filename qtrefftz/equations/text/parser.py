"""A recursive-descent parser for equation text. Nothing here is run as Python.

A value is a tensor or, if it depends on parameters, a step of a formula.
"""

from typing import Any

import numpy as np

from qtrefftz.equations.formulas import current
from qtrefftz.equations.text import functions
from qtrefftz.equations.text.ambiguities import ARGUMENTS
from qtrefftz.equations.text.calls import Calls
from qtrefftz.equations.text.cursor import has_unknown, shape
from qtrefftz.equations.text.functions import PRODUCTS
from qtrefftz.equations.text.latex.commands import BOLD, FRACTIONS
from qtrefftz.equations.text.tokens import Token
from qtrefftz.equations.text.vocabulary import Vocabulary
from qtrefftz.expressions import nodes, vectors


def parse_equations(text: str, vocabulary: Vocabulary, whole_system: bool) -> list[Any]:
    """Left side minus right side, for each of the equations that semicolons separate."""
    parser = _Parser(text, vocabulary)
    # A line that starts with a sign may then continue an equation, or be the next one.
    parser.lines_are_ambiguous = whole_system and all(t.text != ";" for t in parser.tokens)
    equations = [parser.equation()]
    while parser.take(";") and parser.next.kind != "end":
        equations.append(parser.equation())
    parser.finish()
    return equations


def parse_expression(text: str, vocabulary: Vocabulary) -> Any:
    parser = _Parser(text, vocabulary)
    value = parser.sum()
    parser.finish()
    return value


class _Parser(Calls):
    """One method for each level of the grammar, from the loosest binding to the tightest."""

    lines_are_ambiguous = False

    def equation(self) -> Any:
        self.require_no_first_label()
        left = self.sum()
        if equals := self.take("="):
            return self.at(equals, vectors.add, left, self.at(equals, vectors.negate, self.sum()))
        return left

    def sum(self) -> Any:
        start, terms = self.next, [self.product()]
        while self.sees("+", "-"):
            if self.lines_are_ambiguous and not self.nesting and self.on_new_line:
                raise self.error("a new line in a system is ambiguous; end each equation with ';'")
            self.require_no_final_label()
            sign, term = self.advance(), self.product()
            if shape(term) != shape(terms[-1]):
                self.at(sign, vectors.add, terms[-1], term)
            terms.append(term if sign.text == "+" else self.at(sign, vectors.negate, term))
        return self.at(start, vectors.add, *terms) if len(terms) > 1 else terms[0]

    def product(self) -> Any:
        value, divided = self.signed(), False
        while True:
            if symbol := self.take(*PRODUCTS):
                index, right, divided = self.index, self.signed(), symbol.text == "/"
                operation = PRODUCTS[symbol.text]
            elif self.sees_factor():
                self.require_factor(value)
                symbol, operation = self.next, vectors.multiply
                index, right = self.index, self.signed()
                # A factor with an unknown can be in no denominator.
                if divided and not has_unknown(right):
                    raise self.error("a/b c is ambiguous; add parentheses or *", symbol)
            else:
                return value
            self.require_closed_end(index, right)
            value = self.at(symbol, operation, value, right)

    def signed(self) -> Any:
        with self.nested():
            if sign := self.take("+", "-"):
                value = self.signed()
                return value if sign.text == "+" else self.at(sign, vectors.negate, value)
            if root := self.take("√"):
                value = self.signed()
                self.note_open_end("the root")
                return self.call(root, "sqrt", value)
            if self.sees_leibniz():
                return self.leibniz()
            if prefix := self.take("∇", "Δ", "∂"):
                return self.differentiated(prefix)
            return self.power()

    def power(self) -> Any:
        start, base = self.next, self.suffixed()
        is_euler = current(base) is nodes.EULER
        if self.next.kind == "superscript":
            token = self.advance()
            exponent = self.at(token, functions.number, token.text)
        elif caret := self.take("^"):
            if shape(base) and self.take_letter("T"):
                if len(shape(base)) < 2:
                    raise self.error("only a matrix has a transpose, as in (∇u)^T", caret)
                return self.at(caret, np.transpose, base)
            token, exponent = caret, self.signed()
            if self.last.kind == "subscript" or self.last.text == "'":
                raise self.error("a derivative after a power is ambiguous; add parentheses", token)
            if is_euler:
                self.note_open_end("the exponent", not vectors.varies(current(exponent)))
        else:
            return base
        if is_euler and start.text == "E" and not vectors.varies(current(exponent)):
            raise self.error(self.vocabulary.unknown_name("E"), start)
        return self.at(token, functions.power, base, exponent)

    def suffixed(self) -> Any:
        value = self.atom()
        if self.last.kind == "number":
            return value
        start = self.index
        while True:
            token = self.next
            if token.kind == "subscript":
                value = self.at(token, vectors.derivative, value, self.subscript())
            elif self.take("'"):
                if len(variables := self.vocabulary.variables) != 1:
                    raise self.error("a prime is ambiguous with several variables; use u_x", token)
                value = self.at(token, vectors.derivative, value, list(variables.values()))
            elif shape(value) and self.take("["):
                value = self.at(token, functions.entry, value, *self.arguments("]"))
            elif self.index > start and self.sees("(") and self.touching:
                raise self.error(ARGUMENTS)
            else:
                return value

    def atom(self) -> Any:
        token = self.next
        if token.kind == "number":
            return self.number(self.advance())
        if token.kind == "name":
            return self.named(self.advance())
        if token.command in FRACTIONS:  # It arrives as (a)/(b), but is one factor.
            top = self.bracketed()
            self.expect("/")
            return self.at(token, functions.divide, top, self.bracketed())
        if self.sees("|"):
            raise self.error("write an absolute value as abs(x)")
        return self.bracketed()

    def bracketed(self) -> Any:
        if not (opening := self.take("(", "[")):
            found = "the text ends" if self.next.kind == "end" else f"found {self.next.text!r}"
            raise self.error(f"expected a number, a name or '(', but {found}")
        items = self.arguments("]" if opening.text == "[" else ")")
        return items[0] if len(items) == 1 else self.at(opening, functions.stack, *items)

    def number(self, token: Token) -> Any:
        declared, value = self.vocabulary.declared, self.at(token, functions.number, token.text)
        for name in ("e", "E"):
            if name in declared and (f"{name}+" in token.text or f"{name}-" in token.text):
                fix = f"write *{name} for the name, or {name.swapcase()} for a power of ten"
                raise self.error(f"{token.text} is ambiguous; {fix}", token)
        if not (self.touching and self.next.kind == "name" and self.next.text in ("j", "J")):
            return value
        if (name := self.next.text) in declared:
            raise self.error(f"{token.text}{name} is ambiguous; write *{name} or *I", token)
        return self.at(self.advance(), nodes.multiply, value, nodes.IMAGINARY)

    def named(self, token: Token) -> Any:
        name, vocabulary = token.text, self.vocabulary
        if name == "I" and token.command in BOLD and name not in vocabulary.declared:
            return vocabulary.identity()
        if vocabulary.has_value(name):
            self.require_one_reading(token)
            return vocabulary.value(name)
        if name in ("e", "E") and (self.sees("^") or self.next.kind == "superscript"):
            return nodes.EULER
        return self.called(token)
