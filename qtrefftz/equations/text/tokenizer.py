"""Equation text as tokens, with the many ways to type one symbol reduced to one."""

import re
from collections.abc import Collection, Iterator

from qtrefftz import limits
from qtrefftz.equations.text.latex.commands import translate
from qtrefftz.equations.text.latex.items import is_latex, parse_error
from qtrefftz.equations.text.tokens import Kind, Token, spell_out
from qtrefftz.equations.text.words import Word

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_SPELLINGS = {
    "**": "^", "==": "=", "<=": "<", ">=": ">", "≤": "<", "≥": ">",
    "−": "-", "–": "-", "—": "-", "‐": "-", "‑": "-", "∗": "*", "÷": "/",
    "⋅": "·", "•": "·", "∙": "·", "@": "·", "∇.": "∇·", "𝜕": "∂", "𝛻": "∇", "𝛁": "∇",
    "′": "'", "’": "'", "″": "''", "{": "(", "}": ")", ".^": "^", "./": "/",
}  # fmt: skip
_LETTER = r"[^\W\d_Δ⁰¹²³⁴⁵⁶⁷⁸⁹]"
_TOKEN = re.compile(
    rf"""(?P<space>(?:\s|\\\r?\n|[\ufeff\u200b])+)
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
    | (?P<superscript>⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)
    | (?P<name>(?:{_LETTER}|[Δ∆])(?:{_LETTER}|[0-9]|_(?!\{{))*(?:_\{{\w+\}})?)
    | _(?P<subscript>\{{[^{{}}]*\}}|(?:{_LETTER}|[0-9])+)
    | (?P<symbol>\*\*|\.[*/^]|[=<>]=|∇\.|[-+*/^=<>()\[\]{{}},;&|'×·√∇∂𝜕𝛻𝛁≤≥−–—‐‑∗⋅•∙@÷′’″])
    """,
    re.VERBOSE,
)
_COMMAND = re.compile(r"\\([a-zA-Z]+)")


def tokenize(text: str, declared: Collection[str]) -> list[Token]:
    limits.require(len(text), limits.TEXT_LENGTH, "the length of the text")
    latex = is_latex(text)
    plain, origins = translate(text, declared) if latex else (text, range(len(text)))
    is_typeset = latex or "_{" in text or "^{" in text
    tokens: list[Token] = []
    index, gap = 0, ""
    while index < len(plain):
        if not (match := _TOKEN.match(plain, index)):
            raise parse_error(f"unexpected character {plain[index]!r}", text, origins[index])
        command = found[1] if (found := _COMMAND.match(text, origins[index])) else ""
        if match.lastgroup == "name":
            word = Word(match[0].replace("∆", "Δ"), declared, is_typeset, bool(command))
            parts = list(word.parts())
        else:
            parts = list(_parts(match))
        for kind, spelled, offset in parts:
            tokens.append(Token(kind, spelled, origins[index + offset], gap, command))
            gap = command = ""
        index, gap = match.end(), "" if parts else match[0]
    return [*tokens, Token("end", "", len(text), gap, "")]


def _parts(match: re.Match[str]) -> Iterator[tuple[Kind, str, int]]:
    match match.lastgroup:
        case "number":
            yield "number", match[0].replace("−", "-"), 0
        case "superscript":
            yield "superscript", match[0].translate(_SUPERSCRIPTS), 0
        case "subscript":
            yield "subscript", spell_out(match[0][1:].strip("{}")), 0
        case "symbol":
            spelled = [".*"] if match[0] == ".*" else _SPELLINGS.get(match[0], match[0])
            yield from (("symbol", symbol, 0) for symbol in spelled)
