"""A position in equation text, and errors that point at it."""

from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from typing import Any

from qtrefftz import limits
from qtrefftz.equations.text.tokens import Token, tokenize
from qtrefftz.errors import ParseError
from qtrefftz.expressions import vectors


class Cursor:
    def __init__(self, text: str, declared: Container[str]) -> None:
        self.text, self.tokens = text, tokenize(text, declared)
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
        return not self.text[self.next.position - 1].isspace()

    @property
    def on_new_line(self) -> bool:
        gap = self.text[self.last.position : self.next.position]
        return "\n" in gap and "\\" not in gap

    def advance(self) -> Token:
        self.index += 1
        return self.last

    def sees(self, *symbols: str) -> bool:
        return self.next.kind == "symbol" and self.next.text in symbols

    def take(self, *symbols: str) -> Token | None:
        return self.advance() if self.sees(*symbols) else None

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            raise self.error(f"expected {symbol!r}")

    def after_brackets(self) -> Token:
        """The token that follows the brackets which open here."""
        depth = 0
        for index in range(self.index, len(self.tokens) - 1):
            depth += {"(": 1, ")": -1}.get(self.tokens[index].text, 0)
            if not depth:
                return self.tokens[index + 1]
        return self.tokens[-1]

    def finish(self) -> None:
        if self.next.kind != "end":
            hint = {",": "; separate equations with ';' and write decimals with '.'"}
            found = "_" * (self.next.kind == "subscript") + self.next.text
            raise self.error(f"unexpected {found!r}{hint.get(found, '')}")

    def error(self, reason: str, token: Token | None = None) -> ParseError:
        return ParseError(reason, self.text, (token or self.next).position)

    def at(self, token: Token, operation: Callable[..., Any], *args: Any) -> Any:
        """Apply an operation, blaming this token for what goes wrong."""
        try:
            result = operation(*args)
        except ValueError as error:
            raise self.error(str(error), token) from None
        except TypeError:
            raise self.error(f"{token.text} does not take these arguments", token) from None
        if vectors.nonlinearity(result) > 1:
            raise self.error("the equation is nonlinear in its unknowns", token)
        return result

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.nesting += 1
        self.at(self.next, limits.require, self.nesting, limits.NESTING, "the nesting")
        yield
        self.nesting -= 1
