"""A recursive-descent parser for equation text. Nothing here is run as Python."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial

import numpy as np

from qtrefftz import limits
from qtrefftz.equations.text.cursor import Cursor
from qtrefftz.equations.text.tokens import Token
from qtrefftz.equations.text.vocabulary import Vocabulary
from qtrefftz.expressions import nodes, vectors
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.vectors import Tensor

_PREFIXES = "∇", "Δ", "∂", "√"
_ARGUMENTS = "(…) is ambiguous here; write *(…) for a factor, or leave out the arguments"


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
        # By token index, the roots and exponents that the factor there might belong to.
        self.open_ends: dict[int, str] = {}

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
        token, open_end = self.next, self.open_ends.get(self.index)
        if self.on_new_line:
            raise self.error("an operator is missing, or a ';' between equations")
        if token.kind == "number":
            raise self.error("an operator is missing")
        if token.text == "j" and self.last.kind == "number" and "j" not in self.vocabulary.declared:
            raise self.error("write an imaginary number without a space, as 2j")
        may_be_function = vectors.nonlinearity(left) or self.vocabulary.is_given(self.last.text)
        if may_be_function and self.sees_point():
            raise self.error(_ARGUMENTS)
        right = self.signed()
        # A factor with an unknown can be in no denominator, root or exponent.
        if divided and not vectors.nonlinearity(right):
            raise self.error("a/b c is ambiguous; add parentheses or *", token)
        if open_end and not vectors.nonlinearity(right):
            raise self.error(f"it is ambiguous where {open_end} ends; add parentheses", token)
        return self.at(token, vectors.multiply, left, right)

    def sees_point(self) -> bool:
        """Whether something like (x, y) or (0) comes next."""
        if not self.sees("("):
            return False
        index, listed = self.index + 1, (",", *self.vocabulary.variables)
        while (token := self.tokens[index]).kind == "number" or token.text in listed:
            index += 1
        return token.text == ")"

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
        self.note_open_end("the root")
        return self.at(sign, self.vocabulary.functions["sqrt"], value)

    def note_open_end(self, what: str, despite_space: bool = False) -> None:
        """In √2x, e^2x and e^i x, some mean the x to be inside."""
        if self.last.text != ")" and (self.touching or despite_space):
            self.open_ends[self.index] = what

    def differentiated(self, prefix: Token) -> Tensor:
        """A derivative reaches as far as the next factor: Δu/2 is (Δu)/2."""
        read = self.partial_derivative if prefix.text == "∂" else self.nabla
        derivative, repeats = read(prefix)
        if not self.sees_factor():
            fix = "multiply out, as Δu + k*u for (Δ + k)u, or b·∇u for (b·∇)u"
            raise self.error(f"{prefix.text} needs its operand right after it; {fix}", prefix)
        value = self.signed()
        if prefix.text == "Δ" and not np.ndim(value) and value.op is Op.VARIABLE:
            raise self.error(f"Δ{value.value} is ambiguous, unless it is a parameter", prefix)
        # ∇a·∇u has one reading, but ∇·A·∇u has two.
        products = ("*", "/") if derivative == self.vocabulary.calculus.grad else _PRODUCTS
        if not vectors.nonlinearity(value) and (self.sees_factor() or self.sees(*products)):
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
        start, base = self.next, self.suffixed()
        if self.next.kind == "superscript":
            token = self.advance()
            exponent = self.at(token, _number, token.text)
        elif caret := self.take("^"):
            token, exponent = caret, self.signed()
            if self.last.kind == "subscript" or self.last.text == "'":
                raise self.error("a derivative after a power is ambiguous; add parentheses", token)
            if base is nodes.EULER:
                self.note_open_end("the exponent", despite_space=not vectors.varies(exponent))
        else:
            return base
        if base is nodes.EULER and start.text == "E" and not vectors.varies(exponent):
            raise self.error(self.vocabulary.unknown_name("E"), start)
        return self.at(token, _power, base, exponent)

    def suffixed(self) -> Tensor:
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
            elif np.ndim(value) and self.take("["):
                value = self.at(token, _entry, value, self.arguments("]"))
            elif self.index > start and self.sees("(") and self.touching:
                raise self.error(_ARGUMENTS)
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
            self.require_one_reading(token)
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

    def require_one_reading(self, token: Token) -> None:
        name, vocabulary = token.text, self.vocabulary
        if vocabulary.is_given(name) and self.sees("(") and self.touching:
            raise self.error(f"{name}(…) is ambiguous; write {name}*(…) or leave out the arguments")
        if vocabulary.hides_derivative(name):
            raise self.error(f"{name} is both a derivative and a given name; rename it", token)
        if (self.next.kind == "subscript" or self.sees("'")) and vocabulary.may_be_stem(name):
            fix = f"give it as a parameter, or write diff({name}, …) for the derivative"
            raise self.error(f"this may be another name, not a derivative of {name}; {fix}", token)
        if name == "E" and not vectors.nonlinearity(vocabulary.values[name]):
            # Next to Young's modulus, I is the second moment of area.
            factor = self.tokens[self.index + self.sees("*", "·")]
            if factor.text == "I" and "I" not in vocabulary.declared:
                fix = "give I as a parameter, or write i for the imaginary unit"
                raise self.error(f"E*I is ambiguous; {fix}", factor)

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
    if vectors.nonlinearity(base):
        raise ValueError("a power of an unknown is nonlinear; for a derivative, write as in u_xx")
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
