"""Equation text as tokens, with the many ways to type one symbol or name reduced to one."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import Literal, NamedTuple

from qtrefftz import limits
from qtrefftz.equations.text import functions
from qtrefftz.equations.text.latex import is_latex, parse_error, translate

Kind = Literal["number", "name", "subscript", "superscript", "symbol", "end"]

_DIGITS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻−", "0123456789--")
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
_COMMAND = re.compile(r"\\[a-zA-Z]+")
_LOWERED = "ₓᵧₜᵣₛ"
_SUBSCRIPTS = str.maketrans(_LOWERED, "xytrs")
_SUBSCRIPT = re.compile(rf"[{_LOWERED}]+|_\{{.*|_[^_]*")
# An undeclared name is a run of ASCII, or one other letter with its digits.
_UNKNOWN_NAME = re.compile(r"[A-Za-z0-9]+[₀-₉]*|.[0-9₀-₉]*")
_NAME_LENGTH = 100


class Token(NamedTuple):
    kind: Kind
    text: str
    position: int  # Its index in the user's own text.
    gap: str  # The spaces before it.
    command: str  # The LaTeX command that it came from, if any.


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


def tokenize(text: str, declared: Collection[str]) -> list[Token]:
    limits.require(len(text), limits.TEXT_LENGTH, "the length of the text")
    latex = is_latex(text)
    plain, origins = translate(text, declared) if latex else (text, range(len(text)))
    is_typeset = latex or "_{" in text or "^{" in text
    tokens: list[Token] = []
    index, gap = 0, ""
    while index < len(plain):
        match = _TOKEN.match(plain, index)
        if not match:
            raise parse_error(f"unexpected character {plain[index]!r}", text, origins[index])
        written = _COMMAND.match(text, origins[index])
        command = written[0][1:] if written else ""
        if match.lastgroup == "name":
            word = _Word(match[0].replace("∆", "Δ"), declared, is_typeset, bool(command))
            parts = list(word.parts())
        else:
            parts = _parts(match.lastgroup, match[0])
        for kind, spelled, offset in parts:
            tokens.append(Token(kind, spelled, origins[index + offset], gap, command))
            gap = command = ""
        index, gap = match.end(), "" if parts else match[0]
    return [*tokens, Token("end", "", len(text), gap, "")]


def _parts(kind: str | None, text: str) -> list[tuple[Kind, str, int]]:
    if kind == "symbol":
        spelled = [text] if text == ".*" else _SPELLINGS.get(text, text)
        return [("symbol", symbol, 0) for symbol in spelled]
    if kind == "subscript":
        return [("subscript", spell_out(text[1:].strip("{}")), 0)]
    digits = text.translate(_DIGITS)
    return [] if kind == "space" else [("number" if kind == "number" else "superscript", digits, 0)]


class _Word(NamedTuple):
    """Letters, digits and subscripts without a space, such as ωu_t, dxdy or LaTeX's ik_0u."""

    text: str
    declared: Collection[str]
    is_typeset: bool
    """Whether the text is LaTeX, where letters in a row are a product."""
    starts_with_command: bool
    r"""Whether it starts as \mathrm{Re} does, whose letters are one name and no product."""

    def parts(self) -> Iterator[tuple[Kind, str, int]]:
        """Each token with its offset. A declared name is never taken apart."""
        start = 0
        while start < len(self.text):
            # Looking only one name ahead keeps the time linear in the length of the text.
            head = self.text[start : start + _NAME_LENGTH]
            kind: Kind = "name"
            subscript, end = _SUBSCRIPT.match(head), self.known_length(head)
            if subscript:
                kind, written = "subscript", [subscript[0]]
            elif end:
                written = [head[:end]]
            elif head[0] == "Δ":
                kind, written = "symbol", ["Δ"]
            else:
                is_command = self.starts_with_command and not start
                written = self.names(head, may_be_product=self.is_typeset and not is_command)
            for part in written:
                yield kind, self.spelled(kind, part), start
                start += len(part)

    def spelled(self, kind: Kind, part: str) -> str:
        if kind == "subscript":
            return spell_out(part.translate(_SUBSCRIPTS)).strip("_{}")
        return part if kind == "symbol" else self.known(part) or spell_out(part)

    def known(self, written: str) -> str | None:
        """The declared name that this stands for. k₀, k_0 and k_{0} may be k0 or k_0."""
        name = re.sub("[{}]", "", spell_out(written))
        if name in self.declared:
            return name
        lowered = spell_out(re.sub("(?<=[^_₀-ₜᵢ-ᵪ])(?=[₀-ₜᵢ-ᵪ])", "_", written))
        joined = re.sub(r"_(?=\d)", "", name)
        return next((other for other in (lowered, joined) if other in self.declared), None)

    def known_length(self, head: str, before: str = "") -> int:
        """The length of the longest declared name at the start, before a subscript."""
        ends = [match.start() for match in re.finditer(f"[_{_LOWERED}{before}]|$", head)]
        if self.is_typeset:  # In LaTeX, a subscript without braces ends after one character.
            ends += [match.end() for match in re.finditer("_[^{]", head)]
        return max((end for end in ends if self.known(head[:end])), default=0)

    def names(self, head: str, may_be_product: bool) -> list[str]:
        """The first name or names, where none is declared as it stands."""
        run = _UNKNOWN_NAME.findall(head)[0]
        if run in functions.NAMES or run in ("pi", "eye", "where") or self.known(run):
            return [run]
        if head[0] == "d" and "d" not in self.declared:  # It may be a differential, as in dxdy.
            length = self.known_length(head[1:], before="dΑ-ω")
            if length:
                return ["d", head[1 : 1 + length]]
        letters = run.rstrip("0123456789")
        return list(letters[:-1]) if may_be_product and self.is_product(head, letters) else [run]

    def is_product(self, head: str, letters: str) -> bool:
        """Whether these are two or more names of one letter, and can be read in no other way."""
        are_names = [letter in self.declared or letter in "ie" for letter in letters]
        if len(letters) < 2 or not all(are_names[:-1]):
            return False
        runs = (letters[a:b] for b in range(len(letters) + 1) for a in range(b - 1))
        is_last_a_name = are_names[-1] or self.known_length(head[len(letters) - 1 :]) > 0
        return is_last_a_name and not any(run in self.declared for run in runs)
