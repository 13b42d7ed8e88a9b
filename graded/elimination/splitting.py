"""Inverting a diagonal block, on the user's splitting A = U ⊕ V or on an automatic one."""

from collections.abc import Container, Hashable, Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from graded.arrays import Array, Indices, Reals, equilibrating, largest
from graded.blocks import Block, Dense, Product, as_block, probe, read
from graded.fields.base import Field, eliminate
from graded.fields.factors import Factors
from graded.fields.scalars import short_precision

# Rounding errors may eat the other 30% of the digits before they pass for a pivot.
_TRUSTED_DIGITS = 0.7
CANCELLATION_ROUNDINGS = 8
"""Terms that cancel leave up to this many rounding errors, which must not count as an entry."""
# A user's right inverse is checked on at most this many columns, which keeps the check cheap.
_CHECKED_COLUMNS = 64
# A remainder keeps to the coordinates that exact arithmetic picks, unless their pivot is below this
# share of the best one.
_ACCEPTABLE_PIVOT = 1e-3


def default_tolerance(field: Field, data: Iterable[Any] = ()) -> float:
    """The relative size of a pivot that counts as zero."""
    return field.precision and max(field.precision**_TRUSTED_DIGITS, tolerance_of_data(data) or 0)


def tolerance_of_data(data: Iterable[Any]) -> float | None:
    """Arrays in a type shorter than doubles, such as float32, have only that type's digits."""
    short = short_precision(list(data))
    return short**_TRUSTED_DIGITS if short else None


@dataclass(frozen=True)
class Splitting:
    """A choice of A = U ⊕ V for one grade, whose diagonal block D must then be onto.

    Whichever part is left out is found automatically. With a list of coordinates and no inverse,
    V is spanned by the other coordinates.

    Attributes:
        free: Spans U: a list of coordinates within the grade, or a matrix of columns.
        inverse: A block S with D S = I, whose range is V.

    >>> from graded import BlockTriangular
    >>> T = BlockTriangular({(0, 0): [[1, 2]]}, [2], [1], splittings={0: Splitting(free=[0])})
    >>> print(*T.solve([1]))
    0 1/2
    """

    free: Any = None
    inverse: Any = None


def check_splittings(splittings: Any, labels: Container[Hashable]) -> dict[Any, Splitting]:
    try:
        checked = dict(splittings or {})
    except TypeError:
        raise TypeError("splittings must map grades to a graded.Splitting each") from None
    for label, splitting in checked.items():
        if label not in labels:
            raise ValueError(f"there is no grade {label!r}")
        if not isinstance(splitting, Splitting):
            raise TypeError(f"grade {label!r} needs a graded.Splitting, not {splitting!r}")
    return checked


@dataclass(frozen=True)
class Diagonal:
    """A diagonal block, ready for the sweep. See `Factors` for the members."""

    block: Block
    kernel: Array
    inverse: Block
    cokernel: Array
    image: Array | None = None
    """None if the splitting is the user's, which the sweep must not depart from."""
    row_scale: Reals | float = 1.0
    smallest_pivot: float = np.inf


def scaled_factors(field: Field, matrix: Array, sizes: Reals, threshold: float) -> Factors:
    """Factor a matrix after dividing its rows by these sizes, and undo that in the factors."""
    if not field.precision:
        return field._factor(matrix, 0)
    scale = field.convert(equilibrating(sizes))
    found = field._factor(scale[:, None] * matrix, threshold)
    rows = (found.inverse * scale, found.cokernel * scale, found.image * scale)
    return Factors(found.kernel, *rows, found.smallest_pivot, found.preimage)


def inverse_block(field: Field, found: Factors) -> Block:
    """The inverse, applied factor by factor where multiplying them out would lose digits."""
    if found.preimage is None:
        return Dense(field, found.inverse.shape, found.inverse)
    left, right = (Dense(field, part.shape, part) for part in (found.preimage, found.image))
    return Product(field, found.inverse.shape, left, right)


def coordinate_inverse(field: Field, conditions: Array, row_scale: Reals | float) -> Array:
    """A right inverse of independent conditions on equations, on the first ones that serve."""
    if not field.precision:
        return field._factor(conditions, 0).inverse
    sizes = field.convert(np.ones(conditions.shape[1]) / row_scale)
    return sizes[:, None] * eliminate(field, conditions * sizes, 0, _ACCEPTABLE_PIVOT).inverse


def automatic(block: Block, neighbours: Reals, fallback: float, tolerance: float) -> Diagonal:
    """Factor a block whose rows go on, outside it, with entries of the neighbours' sizes."""
    field, matrix, sizes = block.field, block.dense(), neighbours
    if field.precision:
        sizes = largest(field.magnitude(matrix), axis=1)
        rounding = sizes <= min(tolerance, CANCELLATION_ROUNDINGS * field.precision) * neighbours
        matrix = matrix * field.convert(~rounding * 1)[:, None]
        sizes = np.where(rounding, np.where(neighbours > 0, neighbours, fallback), sizes)
        if ((sizes > 0) & (sizes < np.finfo(float).tiny)).any():
            raise ValueError("an equation has no entry above 1e-308, too small to judge its rank")
    found = scaled_factors(field, matrix, sizes, tolerance)
    block, inverse = Dense(field, block.shape, matrix), inverse_block(field, found)
    scale = equilibrating(sizes) if field.precision else 1.0
    return Diagonal(
        block, found.kernel, inverse, found.cokernel, found.image, scale, found.smallest_pivot
    )


def prepare(
    block: Block,
    others: Iterable[Block],
    splitting: Splitting | None,
    label: Hashable,
    fallback: float,
    tolerance: float,
) -> Diagonal:
    """Factor the diagonal block of a grade whose equations also hold the other blocks."""
    if splitting:
        return prescribed(block, splitting, label, tolerance)
    sizes = (other.row_sizes for other in others if block.field.precision)
    return automatic(
        block, reduce(np.maximum, sizes, np.zeros(block.shape[0])), fallback, tolerance
    )


def prescribed(block: Block, splitting: Splitting, label: Hashable, tolerance: float) -> Diagonal:
    """Check a user's splitting and complete it."""
    field, (height, width) = block.field, block.shape
    name = f"the splitting of grade {label!r}"
    free, coordinates = free_columns(block, splitting.free, name)
    if splitting.inverse is not None:
        inverse = as_block(field, splitting.inverse, (width, height), f"the inverse in {name}")
        _check_right_inverse(block, inverse, tolerance, name)
    else:
        solved = np.delete(np.arange(width), [] if coordinates is None else coordinates)
        matrix = field.zeros((width, height))
        matrix[solved] = _right_inverse(field, block.dense()[:, solved], tolerance, name)
        inverse = Dense(field, (width, height), matrix)
    if free is None:
        kernel = automatic(block, np.zeros(height), 1, tolerance).kernel
    else:
        kernel = free - inverse @ (block @ free)
        if coordinates is None or splitting.inverse is not None:
            sizes = largest(field.magnitude(free), axis=0)
            if len(scaled_factors(field, kernel.T, sizes, tolerance).cokernel):
                raise ValueError(f"in {name}, U and V overlap or the columns of U are dependent")
    scale = equilibrating(block.row_sizes) if field.precision else 1.0
    return Diagonal(block, kernel, inverse, field.zeros((0, height)), row_scale=scale)


def free_columns(block: Block, free: Any, name: str) -> tuple[Array | None, Indices | None]:
    field, (height, width) = block.field, block.shape
    if free is None:
        return (field.zeros((width, 0)) if width == height else None), None
    coordinates = None
    if np.ndim(free) == 1:
        if len({index for index in free if index in range(width)}) != len(free):
            raise ValueError(f"{name} needs distinct free coordinates below {width}, not {free}")
        coordinates = np.array(free, np.intp)
        columns = field.zeros((width, len(coordinates)))
        columns[coordinates] = field.identity(len(coordinates))
    else:
        columns = read(field, free, name)
    if columns.shape != (width, width - height):
        raise ValueError(f"{name} needs {width - height} free directions in dimension {width}")
    return columns, coordinates


def _check_right_inverse(block: Block, inverse: Block, tolerance: float, name: str) -> None:
    field, height = block.field, block.shape[0]
    few = height <= _CHECKED_COLUMNS
    columns = field.identity(height) if few else probe(field, height, _CHECKED_COLUMNS)
    solved = inverse @ columns
    allowed = tolerance and tolerance * largest(block.row_sizes) * largest(field.magnitude(solved))
    if largest(field.magnitude(block @ solved - columns)) > allowed:
        raise ValueError(f"the inverse in {name} is not a right inverse of the diagonal block")


def _right_inverse(field: Field, matrix: Array, tolerance: float, name: str) -> Array:
    sizes = field.magnitude(matrix)
    rows, columns = np.nonzero(sizes)
    layers = triangular_layers(rows, columns, len(matrix))
    if layers is None:
        found = scaled_factors(field, matrix, largest(sizes, axis=1), tolerance)
        if len(found.cokernel):
            raise ValueError(f"in {name}, the diagonal block does not map V onto its grade")
        return found.inverse
    inverse, identity = field.zeros(matrix.shape[::-1]), field.identity(len(matrix))
    solved = np.zeros(0, np.intp)
    for rows, columns in layers:
        known = identity[rows] - field.matmul(matrix[rows][:, solved], inverse[solved])
        inverse[columns] = known * field.reciprocal(matrix[rows, columns])[:, None]
        solved = np.concatenate([solved, columns])
    return inverse


def triangular_layers(
    rows: Indices, columns: Indices, height: int
) -> list[tuple[Indices, Indices]] | None:
    """Solve order for a matrix with entries at these distinct places, if it is triangular.

    Each layer pairs rows with the one column that earlier layers leave unknown in them.
    """
    layers, solved = [], 0
    while solved < height:
        ready = np.bincount(rows, minlength=height)[rows] == 1
        uses = np.bincount(columns[ready], minlength=columns.max(initial=0) + 1)
        if uses.max() != 1:
            return None
        layers.append((rows[ready], columns[ready]))
        solved += len(layers[-1][0])
        unknown = uses[columns] == 0
        rows, columns = rows[unknown], columns[unknown]
    return layers
