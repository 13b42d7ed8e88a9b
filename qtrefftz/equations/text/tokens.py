"""Equation text as tokens, with the many ways to type one symbol reduced to one."""

import re
import unicodedata
from collections.abc import Container, Iterator
from functools import lru_cache
from typing import Literal, NamedTuple

from qtrefftz import limits
from qtrefftz.errors import ParseError

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_SPELLINGS = {
    "**": "^", "==": "=", "<=": "<", ">=": ">", "≤": "<", "≥": ">",
    "−": "-", "–": "-", "—": "-", "‐": "-", "‑": "-", "∗": "*", "÷": "/",
    "⋅": "·", "•": "·", "∙": "·", "@": "·", "∇.": "∇·",
    "′": "'", "’": "'", "″": "''", "{": "(", "}": ")",
}  # fmt: skip
_LOWERED = "ₓᵧₜᵣₛ"
_SUBSCRIPTS = str.maketrans(_LOWERED, "xytrs")
_LETTER = r"[^\W\d_Δ⁰¹²³⁴⁵⁶⁷⁸⁹]"
_TOKEN = re.compile(
    rf"""(?P<space>(?:\s|\\\r?\n|[\ufeff\u200b])+)
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
    | (?P<superscript>⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)
    | (?P<name>(?:{_LETTER}|[Δ∆])(?:{_LETTER}|[0-9]|_(?!\{{))*(?:_\{{\w+\}})?)
    | _(?P<subscript>\{{[^{{}}]*\}}|(?:{_LETTER}|[0-9])+)
    | (?P<symbol>\*\*|[=<>]=|∇\.|[-+*/^=<>()\[\]{{}},;&|'×·√∇∂≤≥−–—‐‑∗⋅•∙@÷′’″])
    """,
    re.VERBOSE,
)
_SUBSCRIPT = re.compile(f"[{_LOWERED}]+|_[^_]*")
# A run of ASCII, or one other letter with its digits.
_UNKNOWN_NAME = re.compile(r"[A-Za-z0-9]+|.[0-9₀-₉]*")
_NAME_LENGTH = 100


class Token(NamedTuple):
    kind: Literal["number", "name", "subscript", "superscript", "symbol", "end"]
    text: str
    position: int


@lru_cache(maxsize=4096)
def spell_out(name: str) -> str:
    """Greek letters by their names, so that κ and kappa are one parameter."""
    letters = []
    for letter in unicodedata.normalize("NFKC", name):
        words = unicodedata.name(letter, "").replace("LAMDA", "LAMBDA").split()
        if words[:1] == ["GREEK"]:
            letter = words[-1].lower() if "SMALL" in words else words[-1].capitalize()
        letters.append(letter)
    return "".join(letters)


def tokenize(text: str, declared: Container[str]) -> list[Token]:
    limits.require(len(text), limits.TEXT_LENGTH, "the length of the text")
    tokens: list[Token] = []
    position = 0
    while position < len(text):
        if not (match := _TOKEN.match(text, position)):
            raise ParseError(f"unexpected character {text[position]!r}", text, position)
        word = match[0]
        match match.lastgroup:
            case "name":
                tokens.extend(_split_word(word.replace("∆", "Δ"), position, declared))
            case "number":
                tokens.append(Token("number", word.replace("−", "-"), position))
            case "superscript":
                tokens.append(Token("superscript", word.translate(_SUPERSCRIPTS), position))
            case "subscript":
                tokens.append(Token("subscript", spell_out(word[1:].strip("{}")), position))
            case "symbol":
                spelled = _SPELLINGS.get(word, word)
                tokens.extend(Token("symbol", symbol, position) for symbol in spelled)
        position = match.end()
    return [*tokens, Token("end", "", len(text))]


def _split_word(word: str, position: int, declared: Container[str]) -> Iterator[Token]:
    """Split off subscripts and Greek letters, as in ωu_t, unless they are part of a known name."""
    while word:
        # Names are short, which keeps this linear in the length of the text.
        head = word[:_NAME_LENGTH]
        if subscript := _SUBSCRIPT.match(head):
            end = subscript.end()
            letters = spell_out(head[:end].translate(_SUBSCRIPTS)).strip("_{}")
            yield Token("subscript", letters, position)
        elif end := _known_length(head, declared):
            yield Token("name", _unbraced(head[:end]), position)
        elif head[0] == "Δ":
            end = 1
            yield Token("symbol", "Δ", position)
        else:
            end = _UNKNOWN_NAME.match(head).end()  # type: ignore[union-attr]
            yield Token("name", spell_out(head[:end]), position)
        word, position = word[end:], position + end


def _known_length(word: str, declared: Container[str]) -> int:
    """The length of the longest declared name that the word starts with, before a subscript."""
    ends = (match.start() for match in re.finditer(f"[_{_LOWERED}]|$", word))
    return max((end for end in ends if _unbraced(word[:end]) in declared), default=0)


def _unbraced(name: str) -> str:
    return spell_out(name).replace("{", "").replace("}", "")
