"""Stating a law, and reporting where it fails."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from graded.arrays import Array, Reals
from graded.fields.base import Field


class BrokenLaw(AssertionError):
    """Its message already names the law."""


@dataclass(frozen=True)
class Law:
    name: str
    example: dict[str, object]

    def require(self, holds: object, **details: object) -> None:
        if not holds:
            raise BrokenLaw(self.describe("fails", details))

    def describe(self, outcome: str, details: dict[str, object]) -> str:
        shown = {**self.example, **details}
        lines = [f"  {key} = {_plain(value)}" for key, value in shown.items()]
        return "\n".join([f"the law '{self.name}' {outcome}", *lines])


def _plain(value: object) -> str:
    return repr(value.tolist() if isinstance(value, np.ndarray) else value)


@contextmanager
def law(name: str, **example: object) -> Iterator[Law]:
    """An exception from the code under test goes on as it is, with a note that names the law."""
    stated = Law(name, example)
    try:
        yield stated
    except BrokenLaw:
        raise
    except Exception as error:
        error.add_note(stated.describe("raised this", {}))
        raise


def agree(field: Field, left: Array, right: Array, allowed: Reals | float) -> bool:
    """Equality, up to the allowed distance if the field is inexact."""
    if left.shape != right.shape:
        return False
    if field.precision:
        return bool((field.magnitude(left - right) <= allowed).all())
    return bool(np.all(left == right))
