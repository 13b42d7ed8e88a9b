"""Printing to consoles whose encoding lacks Greek letters and mathematical signs."""

import codecs
import sys
import unicodedata
from functools import partial
from io import TextIOWrapper

from qtrefftz.equations.text.tokens import spell_out

_SIGNS = {
    "▶": ">>>", "∇": r"\nabla ", "∂": r"\partial ", "·": r"\cdot ", "×": r"\times ", "√": "sqrt",
    "−": "-", "–": "-", "≤": "<=", "≥": ">=", "′": "'", "∞": "inf",
}  # fmt: skip


def spell_what_cannot_be_encoded() -> None:
    """From now on θ prints as theta where it must, which equation text reads as the same name."""
    # In a result Δ is part of a name, and in a message it is the Laplacian.
    for name, signs in ("stdout", _SIGNS), ("stderr", _SIGNS | {"Delta": r"\Delta "}):
        codecs.register_error(f"qtrefftz.{name}", partial(_spelled, signs))
        if isinstance(stream := getattr(sys, name), TextIOWrapper):
            stream.reconfigure(errors=f"qtrefftz.{name}")


def _spelled(signs: dict[str, str], error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter, before = error.object[error.start], error.object[error.start - 1 : error.start]
    # In x²³ and k₁₂, only the first digit needs the mark.
    mark = _script(letter) * (_script(letter) != _script(before))
    text = mark + signs.get(spell_out(letter), spell_out(letter))
    return text.encode("ascii", "backslashreplace").decode(), error.start + 1


def _script(letter: str) -> str:
    kind = letter and unicodedata.decomposition(letter).partition(" ")[0]
    return {"<super>": "^", "<sub>": "_"}.get(kind, "")
