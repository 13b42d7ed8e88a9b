"""A recursive-descent parser for equation text. Nothing here is run as Python."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from qtrefftz import limits
from qtrefftz.equations.formulas import current
from qtrefftz.equations.text import ambiguities, functions
from qtrefftz.equations.text.ambiguities import ARGUMENTS
from qtrefftz.equations.text.cursor import Cursor, has_unknown, shape
from qtrefftz.equations.text.functions import PRODUCTS
from qtrefftz.equations.text.latex import BOLD, FRACTIONS, THIN_SPACE, UPRIGHT
from qtrefftz.equations.text.tokens import Token
from qtrefftz.equations.text.vocabulary import Value, Vocabulary
from qtrefftz.expressions import nodes, vectors
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.vectors import Tensor

_WORD = re.compile(r"\w+")
_ORDERS = {str(order): order for order in range(1, limits.ORDER + 1)}


def parse_equations(text: str, vocabulary: Vocabulary, whole_system: bool) -> list[Value]:
    """Left side minus right side, for each of the equations that semicolons separate."""
    parser = _Parser(text, vocabulary)
    # In a system without semicolons, a line that starts with a sign may be the next equation.
    parser.lines_are_ambiguous = whole_system and all(t.text != ";" for t in parser.tokens)
    equations = [parser.equation()]
    while parser.take(";") and parser.next.kind != "end":
        equations.append(parser.equation())
    parser.finish()
    return equations


def parse_expression(text: str, vocabulary: Vocabulary) -> Value:
    parser = _Parser(text, vocabulary)
    value = parser.sum()
    parser.finish()
    return value


class _Parser(Cursor):
    """One method for each level of the grammar, from the loosest binding to the tightest."""

    def __init__(self, text: str, vocabulary: Vocabulary) -> None:
        super().__init__(text, vocabulary)
        self.lines_are_ambiguous = False
        # The root, exponent or argument that ends before a token, and might be meant to go on.
        self.open_ends: dict[int, str] = {}
        # By the token that they end before: derivatives whose operand might go on, and whether
        # they are written as d/dx.
        self.reaches: dict[int, bool] = {}
        # The values of ∇v, and of ∇²u for a scalar, whose products have special readings.
        self.gradients: list[Value] = []
        self.squares: list[Value] = []
        # Whether each name was first written in bold, and whether as a variant such as \varphi.
        self.faces: dict[str, tuple[bool, bool]] = {}

    def equation(self) -> Value:
        ambiguities.require_no_first_label(self)
        left = self.sum()
        return self.at(self.last, vectors.subtract, left, self.sum()) if self.take("=") else left

    def sum(self) -> Value:
        start, terms = self.next, [self.product()]
        while self.sees("+", "-"):
            if self.lines_are_ambiguous and not self.nesting and self.on_new_line:
                raise self.error("a new line in a system is ambiguous; end each equation with ';'")
            ambiguities.require_no_final_label(self)
            if self.next.text == self.ahead(1).text == "-" and "\n" in self.ahead(1).gap:
                raise self.error("a sign that the next line repeats is ambiguous; write it once")
            sign, term = self.advance(), self.product()
            if shape(term) != shape(terms[-1]):
                self.at(sign, vectors.add, terms[-1], term)
            terms.append(term if sign.text == "+" else self.at(sign, vectors.negate, term))
        return self.at(start, vectors.add, *terms) if len(terms) > 1 else terms[0]

    def product(self) -> Value:
        value, divided, reach = self.signed(), False, None
        while True:
            symbol, reach = self.next, self.reaches.get(self.index, reach)
            if self.take(*PRODUCTS):
                index, right, divided = self.index, self.signed(), symbol.text == "/"
                operation = PRODUCTS[symbol.text]
            elif self.sees_factor():
                ambiguities.require_factor(self, value)
                index, right, operation = self.index, self.signed(), vectors.multiply
                # The equation is linear, so an unknown is in no denominator, root or exponent.
                if divided and not has_unknown(right):
                    raise self.error("a/b c is ambiguous; add parentheses or *", symbol)
            else:
                return value
            if index in self.open_ends and not has_unknown(right):
                reason = f"it is ambiguous where {self.open_ends[index]} ends; add parentheses"
                raise self.error(reason, self.tokens[index])
            if reach is not None and vectors.varies(current(right)):
                ambiguities.require_beyond_reach(self, symbol, self.tokens[index], reach)
            value = self.multiplied(
                symbol, operation, value, right, self.tokens[index : self.index]
            )

    def multiplied(
        self,
        symbol: Token,
        operation: Callable[..., Tensor],
        left: Value,
        right: Value,
        right_tokens: list[Token],
    ) -> Value:
        is_square = any(x is left or x is right for x in self.squares)
        if is_square and (shape(left) or shape(right)):
            raise self.error(
                "∇² is ambiguous here; write Δ, or grad(grad(u)) for the Hessian", symbol
            )
        if symbol.text == "·" and (len(shape(left)), len(shape(right))) == (1, 2):
            if any(x is right for x in self.gradients):  # b·∇v is the derivative of v along b.
                left, right = right, left
            elif any(token.text in ("∇", "grad") for token in right_tokens):
                raise self.error(
                    "a vector times gradients is ambiguous; put the matrix first", symbol
                )
        value = self.at(symbol, operation, left, right)
        self.squares += [value] * is_square
        return value

    def note_open_end(self, what: str, despite_space: bool = False) -> None:
        """In √2x, e^2x and e^i x, some mean the x to be inside."""
        if self.last.text != ")" and (self.touching or despite_space):
            self.open_ends[self.index] = what

    def signed(self) -> Value:
        with self.nested():
            token = self.next
            if self.take("+", "-"):
                value = self.signed()
                return value if token.text == "+" else self.at(token, vectors.negate, value)
            if self.take("√"):
                value = self.signed()
                self.note_open_end("the root")
                return self.call(token, "sqrt", value)
            if self.sees_leibniz():
                return self.leibniz()
            return self.differentiated(token) if self.take("∇", "Δ", "∂") else self.power()

    def power(self) -> Value:
        start, base = self.next, self.suffixed()
        token, is_euler = self.next, current(base) is nodes.EULER
        if token.kind == "superscript":
            exponent = self.at(token, functions.number, self.advance().text)
        elif self.sees_order(start):
            return self.derivative_of_order(start, base)
        elif self.take("^"):
            if shape(base) and self.take_letter("T"):
                if len(shape(base)) < 2:
                    raise self.error("only a matrix has a transpose, as in (∇u)^T", token)
                return self.at(token, np.transpose, base)
            exponent = self.signed()
            if self.last.kind == "subscript" or self.last.text == "'":
                raise self.error("a derivative after a power is ambiguous; add parentheses", token)
            if is_euler:
                self.note_open_end("the exponent", not vectors.varies(current(exponent)))
        else:
            return base
        ambiguities.require_no_arguments(self, start)
        if is_euler and start.text == "E" and not vectors.varies(current(exponent)):
            raise self.error(self.vocabulary.unknown_name("E"), start)
        return self.at(token, functions.power, base, exponent)

    def sees_order(self, name: Token) -> bool:
        """Whether ^{(3)} comes next, after a given name."""
        texts = [self.ahead(k).text for k in (0, 1, 2, 4, 5)]
        return texts == [*"^(())"] and self.vocabulary.is_given(name.text)

    def derivative_of_order(self, name: Token, base: Value) -> Value:
        token, order = self.next, _ORDERS.get(self.ahead(3).text)
        variables = list(self.vocabulary.variables.values())
        if not order or len(variables) != 1 or self.vocabulary.may_be_stem(name.text):
            raise self.error("this may be a power or a derivative; write ^3, or as in u_xxx")
        self.index += 6
        ambiguities.require_no_arguments(self, name)
        return self.at(token, vectors.derivative, base, variables * order)

    def suffixed(self) -> Value:
        value = self.atom()
        if self.last.kind == "number":
            return value
        start = self.index
        while True:
            token = self.next
            if token.kind == "subscript":
                variables = self.subscript()
                ambiguities.require_no_component(self, variables)
                value = self.at(token, vectors.derivative, value, variables)
            elif self.take("'"):
                variables = list(self.vocabulary.variables.values())
                if len(variables) != 1:
                    raise self.error("a prime is ambiguous with several variables; use u_x", token)
                value = self.at(token, vectors.derivative, value, variables)
            elif shape(value) and self.take("["):
                value = self.at(token, functions.entry, value, *self.arguments("]"))
            elif self.index > start and self.sees("(") and self.touching:
                raise self.error(ARGUMENTS)
            else:
                return value

    def atom(self) -> Value:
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

    def bracketed(self) -> Value:
        opening = self.next
        if not self.take("(", "["):
            found = "the text ends" if self.next.kind == "end" else f"found {self.next.text!r}"
            raise self.error(f"expected a number, a name or '(', but {found}")
        items = self.arguments("]" if opening.text == "[" else ")")
        return items[0] if len(items) == 1 else self.at(opening, vectors.stack, *items)

    def number(self, token: Token) -> Value:
        declared, value = self.vocabulary.declared, self.at(token, functions.number, token.text)
        for name in ("e", "E"):
            if name in declared and (f"{name}+" in token.text or f"{name}-" in token.text):
                fix = f"write *{name} for the name, or {name.swapcase()} for a power of ten"
                raise self.error(f"{token.text} is ambiguous; {fix}", token)
        name = self.next.text
        if not (self.touching and self.next.kind == "name" and name in ("j", "J")):
            return value
        if name in declared:
            raise self.error(f"{token.text}{name} is ambiguous; write *{name} or *I", token)
        return self.at(self.advance(), nodes.multiply, value, nodes.IMAGINARY)

    def named(self, token: Token) -> Value:
        name, vocabulary = token.text, self.vocabulary
        if name == "I" and token.command in BOLD and name not in vocabulary.declared:
            return vocabulary.identity
        if vocabulary.has_value(name):
            ambiguities.require_one_reading(self, token)
            face = token.command in BOLD, token.command.startswith("var")
            if self.faces.setdefault(name, face) != face:
                reason = f"{name} is written in two ways, which is ambiguous; use one"
                raise self.error(reason, token)
            return vocabulary.value(name)
        if name in ("e", "E") and (self.sees("^") or self.next.kind == "superscript"):
            return nodes.EULER
        return self.called(token)

    # Functions and their arguments.

    def call(self, token: Token, name: str, *args: Value) -> Value:
        value = self.at(token, functions.call, name, self.vocabulary.calculus, *args)
        self.gradients += [value] * (name == "grad")
        return value

    def called(self, token: Token) -> Value:
        """A function's value. Only LaTeX's commands may go without brackets."""
        name = token.text
        if name == "where" and self.take("("):
            condition = self.condition()
            self.expect(",")
            pieces = self.arguments(")")
            if token.command == "begin" and len(pieces) == 1:  # Cases need not cover all points.
                pieces.append(nodes.UNDEFINED)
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
        if exponent == 1:
            return value
        return self.at(token, nodes.power, value, nodes.number(exponent))

    def arguments(self, closing: str) -> list[Value]:
        items = [self.sum()]
        while self.take(","):
            items.append(self.sum())
        self.expect(closing)
        return items

    def bare_argument(self, function: Token) -> Value:
        r"""One factor, or constants and a variable after them: \sin 2\pi x is sin(2πx)."""
        if self.ahead(1).text == "^" and THIN_SPACE in self.ahead(1).gap:  # It was \sin{x}^2.
            raise self.error("this power is ambiguous; add parentheses", self.ahead(1))
        count = 0
        while self.is_constant(self.ahead(count)) and THIN_SPACE not in self.ahead(count + 1).gap:
            count += 1
        has_variable = self.ahead(count).text in self.vocabulary.variables
        end, value = self.index + count * has_variable, self.signed()
        while self.index <= end:
            ambiguities.require_factor(self, value)
            value = self.at(function, PRODUCTS["*"], value, self.signed())
        what = f"the argument of {function.text}"
        if self.sees("/") or (self.sees(*PRODUCTS) and not has_variable):
            self.open_ends[self.index + 1] = what
        elif not self.vocabulary.is_function(self.next.text) or self.next.command == "sqrt":
            self.open_ends[self.index] = what
        return value

    def is_constant(self, token: Token) -> bool:
        """Whether this is a number, or a name that is no variable or unknown."""
        vocabulary, name = self.vocabulary, token.text
        if token.kind != "name" or name in vocabulary.variables:
            return token.kind == "number"
        return vocabulary.has_value(name) and not vocabulary.is_unknown(name)

    def condition(self) -> Value:
        holds = self.conjunction()
        while self.take("|"):
            holds = self.at(self.last, nodes.either, holds, self.conjunction())
        return holds

    def conjunction(self) -> Value:
        holds = self.comparison()
        while self.take("&"):
            holds = self.at(self.last, nodes.both, holds, self.comparison())
        return holds

    def comparison(self) -> Value:
        """A chain such as 0 < x < 1, or a condition in parentheses."""
        if self.sees("(") and self.ahead(self.bracket_length()).text in ("&", "|", ",", ")"):
            with self.nested():
                self.advance()
                inner = self.condition()
                self.expect(")")
                return inner
        left, holds = self.sum(), None
        while self.sees("<", ">"):
            symbol, right = self.advance(), self.sum()
            link, left = self.at(symbol, functions.compare, symbol.text, left, right), right
            holds = self.at(symbol, nodes.both, holds, link) if holds else link
        if holds is None:
            raise self.error("expected a comparison with < or >")
        return holds

    # Derivatives that stand before their operand: ∇, Δ, ∂_x and d/dx.

    def differentiated(self, prefix: Token) -> Value:
        derivative, repeats = self.derivative(prefix)
        first = self.next.text
        value = self.operand(prefix, is_gradient=derivative == self.vocabulary.calculus.grad)
        node = current(value)
        if prefix.text == "Δ" and isinstance(node, Node):
            # Papers also write a step or a difference so, as in Δx, Δx² or Δp.
            is_step = first in self.vocabulary.variables or (first != "(" and not node.varies)
            if node.op is Op.VARIABLE or (prefix.command and is_step):
                name = node.value if node.op is Op.VARIABLE else first
                raise self.error(f"Δ{name} is ambiguous, unless it is a parameter", prefix)
        for _ in range(repeats):
            value = self.at(prefix, derivative, value)
        if derivative == self.vocabulary.calculus.grad:
            self.gradients.append(value)
        elif prefix.text == "∇" and derivative == self.vocabulary.calculus.lap and not shape(value):
            self.squares.append(value)
        return value

    def operand(self, prefix: Token, is_gradient: bool = False, is_leibniz: bool = False) -> Value:
        """A derivative reaches as far as the next factor: Δu/2 is (Δu)/2."""
        if self.next.kind == "subscript":
            raise self.error(f"a subscript on {prefix.text} is ambiguous; without one it omits t")
        if not self.sees_factor():
            fix = "multiply out, as Δu + k*u for (Δ + k)u, or b·∇u for (b·∇)u"
            raise self.error(f"{prefix.text} needs its operand right after it; {fix}", prefix)
        value = self.signed()
        # ∇a·∇u has one reading, but ∇·A·∇u has two.
        products = ("*", ".*", "/") if is_gradient else PRODUCTS
        if not has_unknown(value) and (self.sees_factor() or self.sees(*products)):
            raise self.error("it is ambiguous how far this derivative reaches; add parentheses")
        if is_leibniz or self.last.text != ")":
            self.reaches[self.index] = is_leibniz
        return value

    def derivative(self, prefix: Token) -> tuple[Callable[[Tensor], Tensor], int]:
        """What ∂_x, Δ or ∇ and the signs after it do to their operand, and how many times."""
        variables = self.subscript() if prefix.text == "∂" else []
        calculus, repeats = self.vocabulary.calculus, self.repeats()
        if prefix.command and repeats == len(variables) > 1:
            raise self.error("the order of this derivative is ambiguous; leave out ^", prefix)
        if variables:
            return partial(vectors.derivative, variables=variables), repeats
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
        try:
            return self.vocabulary.subscript(self.advance().text)
        except ValueError as error:
            raise self.error(str(error), self.last) from None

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
        sign = self.ahead(1).text
        if sign not in ("d", "∂", "D", "delta"):
            return False
        bar = self.bracket_length()
        below = bar + 1 + (self.ahead(bar + 1).text == "(")
        if self.ahead(bar).text != "/" or self.ahead(below).text != sign:
            return False
        if self.is_differential(1) and self.is_differential(below):
            return True
        is_by_variable = self.ahead(below + 1).text in self.vocabulary.variables
        if self.next.command in FRACTIONS and is_by_variable:
            raise self.error(rf"{sign} is ambiguous here; for a derivative, write \mathrm{{d}}")
        return False

    def leibniz(self) -> Value:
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
        operand = self.operand(sign, is_leibniz=True) if value is None else value
        return self.at(sign, vectors.derivative, operand, variables)

    def denominator(self, sign: Token, order: int) -> list[str]:
        is_bracketed, variables = self.take("("), list[str]()
        self.require_quotient(sign, self.is_differential(0))
        while self.is_differential(0) and len(variables) < order:
            self.advance()
            if self.next.text not in self.vocabulary.variables:
                listed = " ".join(self.vocabulary.variables.values())
                raise self.error(f"expected one of the variables ({listed})")
            if self.next.command in BOLD and len(self.vocabulary.calculus.space) > 1:
                raise self.error("a derivative by a bold x is ambiguous; write ∇ or Δ")
            variables += [self.vocabulary.variables[self.advance().text]] * self.repeats()
            if len(variables) < order:
                self.take("*", "·")
        if len(variables) != order or (is_bracketed and self.is_differential(0)):
            raise self.error("the orders above and below this derivative differ", sign)
        if is_bracketed:
            self.expect(")")
        return variables

    def require_quotient(self, sign: Token, holds: object) -> None:
        if holds:
            return
        if sign.text == "∂":
            raise self.error("write a partial derivative as ∂_x u, ∂u/∂x or u_x", sign)
        word = _WORD.match(self.text, sign.position)
        raise self.error(self.vocabulary.unknown_name(word[0] if word else "d"), sign)
