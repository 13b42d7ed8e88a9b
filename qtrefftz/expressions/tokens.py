"""Equation text as tokens, with the many ways to type one symbol reduced to one."""

import re
import unicodedata
from collections.abc import Container, Iterator
from typing import Literal, NamedTuple

from qtrefftz import limits
from qtrefftz.errors import ParseError

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_SPELLINGS = {
    "**": "^", "==": "=", "<=": "<", ">=": ">", "≤": "<", "≥": ">",
    "−": "-", "–": "-", "∗": "*", "⋅": "·", "•": "·", "∙": "·", "@": "·", "÷": "/", "∆": "Δ",
    "′": "'", "’": "'", "″": "''", "{": "(", "}": ")",
}  # fmt: skip
_LETTER = r"[^\W\d_Δ⁰¹²³⁴⁵⁶⁷⁸⁹]"
_TOKEN = re.compile(
    rf"""(?P<space>(?:\s|\\\r?\n|[\ufeff\u200b])+)
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
    | (?P<superscript>⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)
    | (?P<name>{_LETTER}(?:{_LETTER}|[0-9]|_(?!\{{))*)
    | _(?P<subscript>\{{[^{{}}]*\}}|(?:{_LETTER}|[0-9])+)
    | (?P<symbol>\*\*|[=<>]=|[-+*/^=<>()\[\]{{}},;&|'×·√∇Δ∂≤≥−–∗⋅•∙@÷∆′’″])
    """,
    re.VERBOSE,
)


class Token(NamedTuple):
    kind: Literal["number", "name", "subscript", "superscript", "symbol", "end"]
    text: str
    position: int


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
    tokens, position = [], 0
    while position < len(text):
        if not (match := _TOKEN.match(text, position)):
            raise ParseError(f"unexpected character {text[position]!r}", text, position)
        word = match[0]
        match match.lastgroup:
            case "name":
                tokens.extend(_split_word(word, position, declared))
            case "number":
                tokens.append(Token("number", word.replace("−", "-"), position))
            case "superscript":
                tokens.append(Token("superscript", word.translate(_SUPERSCRIPTS), position))
            case "subscript":
                tokens.append(Token("subscript", word[1:].strip("{}"), position))
            case "symbol":
                spelled = _SPELLINGS.get(word, word)
                tokens.extend(Token("symbol", symbol, position) for symbol in spelled)
        position = match.end()
    return [*tokens, Token("end", "", len(text))]


def _split_word(word: str, position: int, declared: Container[str]) -> Iterator[Token]:
    """Split off subscripts and Greek letters, as in ωu_t, unless they are part of a known name."""
    while word:
        # Names are short, which keeps this linear in the length of the text.
        ends = [match.start() for match in re.finditer(r"_|$", word[:100])]
        known = [end for end in ends if spell_out(word[:end]) in declared]
        greek = re.search(r"[^\x00-\x7f]", word[: ends[0]])
        if word[0] == "_":
            end = len(word.split("_", 2)[1]) + 1
            yield Token("subscript", word[1:end], position)
        else:
            end = known[-1] if known else ends[0]
            if greek and not known:
                end = greek.start() or len(re.split(r"(?<=.)[^0-9]", word, maxsplit=1)[0])
            yield Token("name", spell_out(word[:end]), position)
        word, position = word[end:], position + end
