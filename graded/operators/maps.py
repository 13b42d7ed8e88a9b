"""The entries of an operator that is given as one matrix, or by the images of its keys."""

from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from itertools import chain, repeat
from typing import Any

import numpy as np

from graded.blocks import as_block, read, stored_values
from graded.entries import Entries
from graded.errors import NotTriangularError
from graded.fields import FieldLike, as_field, infer_field
from graded.fields.base import Field
from graded.spaces import Element, GradedSpace


def read_entries(matrix: object, field: FieldLike | None) -> tuple[Field, Entries]:
    scalars = infer_field([stored_values(matrix)]) if field is None else as_field(field)
    return scalars, Entries.of(as_block(scalars._workspace, matrix, None, "the matrix"))


def tabulate(function: Callable[[Any], Any], domain: GradedSpace) -> list[dict[Hashable, Any]]:
    """The image of each key."""
    images = []
    for key in domain.keys:
        image = function(key)
        if not isinstance(image, dict | Mapping):
            raise TypeError(f"the image of {key!r} must be {{key: coefficient}}, not {image!r:.60}")
        images.append(dict(image))
    return images


def entries_of_map(
    images: list[dict[Hashable, Any]],
    domain: GradedSpace,
    codomain: GradedSpace,
    given: FieldLike | None,
    truncate: bool,
    keeps_order: bool,
) -> tuple[Field, Entries]:
    """With `keeps_order`, no entry may lower a grade in the order of the domain."""
    keys = list(chain.from_iterable(images))
    coefficients: Any = list(chain.from_iterable(map(dict.values, images)))
    if set(map(type, coefficients)) == {int}:
        with suppress(OverflowError):  # Machine integers convert much faster.
            coefficients = np.array(coefficients, np.int64)
    field = infer_field([coefficients]) if given is None else as_field(given)
    work, position = field._workspace, codomain._positions
    rows = np.fromiter(map(position.get, keys, repeat(-1)), np.intp, len(keys))
    columns = np.repeat(np.arange(len(images)), np.array(list(map(len, images)), np.intp))
    values = read(work, coefficients, "the map")
    if values.shape != rows.shape:
        raise TypeError("the coefficients of the map must be scalars")

    def show(term: int) -> str:
        return f"{domain.keys[columns[term]]!r} maps to {Element(images[columns[term]])!r:.300}"

    nonzero = work.magnitude(values) != 0
    for term in () if truncate else np.flatnonzero(nonzero & (rows < 0)).tolist():
        raise ValueError(
            f"{show(term)}, but {keys[term]!r} is not a key of the codomain; "
            "truncate=True drops such terms"
        )
    kept, labels = np.flatnonzero(nonzero & (rows >= 0)), domain.labels
    if keeps_order:
        rank = {label: k for k, label in enumerate(labels)}
        row_grade = np.array([rank[label] for label in codomain.labels], np.intp)
        target, source = (
            row_grade[codomain._places[0][rows[kept]]],
            domain._places[0][columns[kept]],
        )
        for k in np.flatnonzero(target < source):
            raise NotTriangularError(
                f"not block triangular: the map lowers a grade. {show(kept[k])}, and "
                f"{keys[kept[k]]!r} has grade {labels[target[k]]!r}, which is below "
                f"{labels[source[k]]!r}; shift the grades of the codomain, or reverse both gradings"
            )
    shape = codomain.dimension, domain.dimension
    return field, Entries(work, shape, rows[kept], columns[kept], values[kept])
