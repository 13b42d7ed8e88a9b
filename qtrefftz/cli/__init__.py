"""The `qtrefftz` command."""

import os
import sys
import warnings
from collections.abc import Sequence

from qtrefftz.cli.arguments import parse_arguments
from qtrefftz.cli.commands import COMMANDS
from qtrefftz.cli.console import spell_what_cannot_be_encoded


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    spell_what_cannot_be_encoded()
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
