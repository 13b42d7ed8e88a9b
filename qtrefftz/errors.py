"""What qtrefftz raises and warns about, and the messages that several modules share."""

import warnings
from collections.abc import Iterable
from importlib import import_module
from inspect import currentframe
from itertools import takewhile
from traceback import walk_stack
from typing import Any

import numpy as np

from graded import AccuracyWarning as AccuracyWarning


class CellError(ValueError):
    """Something is wrong at some centres.

    Attributes:
        reason: What is wrong.
        cells: The numbers of the cells, of shape (n,), or None at a single centre.

    >>> import qtrefftz as qt
    >>> try:
    ...     qt.basis(qt.Operator.parse("u'' + u/x"), 3, center=[[1], [0]])
    ... except qt.CellError as error:
    ...     print(error.cells)
    [1]
    """

    def __init__(self, reason: str, cells: Iterable[int] | None = None) -> None:
        self.reason = reason
        self.cells = None if cells is None else np.unique(np.asarray(cells, np.intp))
        super().__init__(reason, self.cells)

    def __str__(self) -> str:
        return self.reason + in_cells(self.cells)


class ParseError(ValueError):
    """Equation text is wrong or ambiguous.

    Attributes:
        reason: What is wrong.
        text: The text.
        position: The index in the text at which it is wrong.

    >>> import qtrefftz as qt
    >>> try:
    ...     qt.Operator.parse("u_xx + 1/2x u")
    ... except qt.ParseError as error:
    ...     print(error.text[error.position :])
    x u
    """

    def __init__(self, reason: str, text: str, position: int) -> None:
        super().__init__(reason, text, position)
        self.reason, self.text, self.position = reason, text, position

    def __str__(self) -> str:
        text, position = self.text, self.position
        line = text.count("\n", 0, position) + 1
        column = position - text.rfind("\n", 0, position)
        place = f"line {line}, column {column}" if "\n" in text else f"column {column}"
        marked = text[max(position - 24, 0) : position] + "▶" + text[position : position + 24]
        return f"{self.reason}, at {place}: {' '.join(marked.split())}"


def warn_inaccurate(error: CellError) -> None:
    """Warn at the user's line, however deep inside the package the trouble was found."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(currentframe()))
    inside = takewhile(lambda name: name.startswith("qtrefftz."), modules)
    warnings.warn(str(error), AccuracyWarning, stacklevel=len(list(inside)) + 1)


def in_cells(cells: Any, shown: int = 8) -> str:
    if cells is None:
        return ""
    listed = ", ".join(map(str, cells[:shown]))
    more = f" and {len(cells) - shown} more" if len(cells) > shown else ""
    return f" (cell{'s' * (len(cells) > 1)} {listed}{more})"


def optional(module: str, extra: str) -> Any:
    """Import a module that an extra provides."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(f'this needs {module}: pip install "qtrefftz[{extra}]"') from error
