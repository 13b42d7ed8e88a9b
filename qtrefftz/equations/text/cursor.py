"""A position in equation text, and errors that point at it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from qtrefftz import limits
from qtrefftz.equations.formulas import apply, current
from qtrefftz.equations.text.arguments import without_arguments
from qtrefftz.equations.text.latex import parse_error
from qtrefftz.equations.text.tokens import Token, tokenize
from qtrefftz.equations.text.vocabulary import Value, Vocabulary
from qtrefftz.errors import ParseError
from qtrefftz.expressions import vectors
from qtrefftz.expressions.vectors import Tensor

DEPTHS = {"(": 1, "[": 1, ")": -1, "]": -1}


def has_unknown(value: Value) -> bool:
    return vectors.nonlinearity(current(value)) > 0


def shape(value: Value) -> tuple[int, ...]:
    return current(value).shape


class Cursor:
    def __init__(self, text: str, vocabulary: Vocabulary) -> None:
        self.text, self.vocabulary = text, vocabulary
        self.tokens = without_arguments(tokenize(text, vocabulary.declared), vocabulary)
        self.index = self.nesting = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    @property
    def last(self) -> Token:
        return self.tokens[self.index - 1]

    @property
    def touching(self) -> bool:
        """Whether there is no space before the next token."""
        return not self.next.gap[-1:].isspace()

    @property
    def on_new_line(self) -> bool:
        return "\n" in self.next.gap and "\\" not in self.next.gap

    def ahead(self, offset: int) -> Token:
        return self.tokens[min(self.index + offset, len(self.tokens) - 1)]

    def advance(self) -> Token:
        self.index += 1
        return self.last

    def sees(self, *symbols: str) -> bool:
        return self.next.kind == "symbol" and self.next.text in symbols

    def sees_factor(self) -> bool:
        return self.next.kind in ("name", "number") or self.sees("(", "[", "∇", "Δ", "∂", "√")

    def take(self, *symbols: str) -> Token | None:
        return self.advance() if self.sees(*symbols) else None

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            raise self.error(f"expected {symbol!r}")

    def bracket_length(self) -> int:
        """The number of tokens from the bracket that opens here to its partner, with both."""
        depth = 0
        for index in range(self.index, len(self.tokens) - 1):
            depth += DEPTHS.get(self.tokens[index].text, 0)
            if depth <= 0:
                return index + 1 - self.index
        return len(self.tokens) - 1 - self.index

    def take_letter(self, letter: str) -> bool:
        """Pass over a lone letter, with or without braces."""
        texts = [self.ahead(k).text for k in range(3)]
        length = 3 if texts == ["(", letter, ")"] else int(texts[0] == letter)
        self.index += length
        return length > 0

    def finish(self) -> None:
        if self.next.kind != "end":
            hint = {",": "; separate equations with ';' and write decimals with '.'"}
            found = "_" * (self.next.kind == "subscript") + self.next.text
            raise self.error(f"unexpected {found!r}{hint.get(found, '')}")

    def error(self, reason: str, token: Token | None = None) -> ParseError:
        return parse_error(reason, self.text, (token or self.next).position)

    def at(self, token: Token, operation: Callable[..., Tensor], *args: object) -> Value:
        """Apply an operation, blaming this token for what goes wrong."""
        try:
            result = apply(operation, *args)
        except ValueError as error:
            raise self.error(str(error), token) from None
        except TypeError:
            raise self.error(f"{token.text} does not take these arguments", token) from None
        if vectors.nonlinearity(current(result)) > 1:
            raise self.error("the equation is nonlinear in its unknowns", token)
        return result

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.nesting += 1
        if self.nesting > limits.NESTING:
            raise self.error(f"too large: the nesting is deeper than {limits.NESTING}")
        yield
        self.nesting -= 1
