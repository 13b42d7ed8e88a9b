"""Printing to consoles whose encoding lacks Greek letters and mathematical signs."""

import codecs
import sys
import unicodedata
from io import TextIOWrapper

from qtrefftz.equations.text.tokens import spell_out

_SIGNS = {
    "▶": ">>>", "∇": r"\nabla ", "∂": r"\partial ", "·": r"\cdot ", "×": r"\times ", "√": "sqrt",
    "−": "-", "–": "-", "≤": "<=", "≥": ">=", "′": "'", "∞": "inf",
}  # fmt: skip


def spell_what_cannot_be_encoded() -> None:
    """From now on θ prints as theta where it must, which equation text reads as the same name."""
    codecs.register_error("qtrefftz", _spelled)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, TextIOWrapper):
            stream.reconfigure(errors="qtrefftz")


def _spelled(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter, before = error.object[error.start], error.object[error.start - 1 : error.start]
    # In x²³ and k₁₂, only the first digit needs the mark.
    mark = _script(letter) * (_script(letter) != _script(before))
    text = mark + "".join(_SIGNS.get(sign, sign) for sign in spell_out(letter))
    return text.encode("ascii", "backslashreplace").decode(), error.start + 1


def _script(letter: str) -> str:
    kind = letter and unicodedata.decomposition(letter).partition(" ")[0]
    return {"<super>": "^", "<sub>": "_"}.get(kind, "")
