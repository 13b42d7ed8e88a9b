"""The `qtrefftz` command: its exit status, its messages and its console."""

import codecs
import os
import sys
import unicodedata
import warnings
from collections.abc import Sequence
from functools import partial
from io import TextIOWrapper

from qtrefftz.cli.arguments import parse_arguments
from qtrefftz.cli.commands import COMMANDS
from qtrefftz.equations.text.tokens import spell_out

_SIGNS = {
    "▶": ">>>", "∇": r"\nabla ", "∂": r"\partial ", "·": r"\cdot ", "×": r"\times ", "√": "sqrt",
    "−": "-", "–": "-", "≤": "<=", "≥": ">=", "′": "'", "∞": "inf",
}  # fmt: skip


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    _spell_what_cannot_be_encoded()
    arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            COMMANDS[arguments.command](arguments)
            sys.stdout.flush()
    except BrokenPipeError:  # The reader has had enough, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return 130
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        _report("error", str(error) or "out of memory")
        return 1
    return 0


def _report(kind: str, message: object) -> None:
    print(f"qtrefftz: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _spell_what_cannot_be_encoded() -> None:
    """On a console that lacks θ, print theta, which equation text reads as the same name."""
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
