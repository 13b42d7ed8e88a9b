"""The units of equation text, and the one spelling of a name."""

import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

Kind = Literal["number", "name", "subscript", "superscript", "symbol", "end"]


class Token(NamedTuple):
    kind: Kind
    text: str
    position: int
    """In the user's own text."""
    gap: str
    """The spaces before it."""
    command: str
    """The LaTeX command that it came from, if any."""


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
