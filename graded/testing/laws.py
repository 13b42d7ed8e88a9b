"""Stating a law, and reporting where it fails."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from graded.arrays import Array
from graded.fields.base import Field


@dataclass(frozen=True)
class Law:
    name: str
    example: dict[str, Any]

    def require(self, holds: Any, **details: Any) -> None:
        if not holds:
            raise AssertionError(self.describe("fails", details))

    def describe(self, outcome: str, details: dict[str, Any]) -> str:
        shown = {**self.example, **details}
        lines = [f"  {key} = {_plain(value)}" for key, value in shown.items()]
        return "\n".join([f"the law '{self.name}' {outcome}", *lines])


def _plain(value: Any) -> str:
    return repr(value.tolist() if isinstance(value, np.ndarray) else value)


@contextmanager
def law(name: str, **example: Any) -> Iterator[Law]:
    """An exception from the code under test goes on as it is, with a note that names the law."""
    stated = Law(name, example)
    try:
        yield stated
    except Exception as error:
        if not str(error).startswith("the law '"):
            error.add_note(stated.describe("raised this", {}))
        raise


def agree(field: Field, left: Array, right: Array, allowed: Any) -> bool:
    """Equality, up to the allowed distance if the field is inexact."""
    if left.shape != right.shape:
        return False
    if field.precision:
        return bool((field.magnitude(left - right) <= allowed).all())
    return bool(np.all(left == right))
