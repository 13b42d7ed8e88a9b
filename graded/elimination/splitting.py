"""Inverting a diagonal block, on the user's splitting A = U ⊕ V or on an automatic one."""

from collections.abc import Container, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from graded.arrays import Array, Indices, largest
from graded.blocks import Block, Dense, Measured, as_block, probe, read
from graded.elimination.sparse import invert_exactly
from graded.fields.base import Field
from graded.rounding.inverses import invert
from graded.rounding.policy import Policy
from graded.stage import Stage
from graded.theorems import Equations

# A user's right inverse is checked on at most this many columns, which keeps the check cheap.
_CHECKED_COLUMNS = 64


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


def prepare(equations: Equations, splitting: Splitting | None, policy: Policy) -> Stage:
    """Invert the diagonal block of a grade, on the user's splitting if there is one."""
    if splitting:
        return prescribed(equations, splitting, policy)
    if policy.precision:
        return invert(equations, policy)
    return invert_exactly(equations)


def _alone(block: Block, policy: Policy) -> Stage:
    return prepare(Equations(None, block, {}), None, policy)


def prescribed(equations: Equations, splitting: Splitting, policy: Policy) -> Stage:
    """Check a user's splitting and complete it."""
    block, name = equations.T_star, f"the splitting of grade {equations.label!r}"
    field, (height, width) = block.field, block.shape
    free, coordinates = free_columns(block, splitting.free, name)
    if splitting.inverse is not None:
        inverse = as_block(field, splitting.inverse, (width, height), f"the inverse in {name}")
        _check_right_inverse(block, inverse, policy.tolerance, name)
    else:
        solved = np.delete(np.arange(width), [] if coordinates is None else coordinates)
        matrix = field.zeros((width, height))
        matrix[solved] = _right_inverse(field, block.dense()[:, solved], policy, name)
        inverse = Dense(field, (width, height), matrix)
    if free is None:
        kernel = _alone(block, policy).Y
    else:
        kernel = Dense(field, free.shape, free - inverse @ (block @ free))
        if coordinates is None or splitting.inverse is not None:
            # What is left of a free direction is judged against that direction.
            rows, columns, values = kernel.transposed().triplets
            sizes = np.maximum(
                largest(field.magnitude(free), axis=0)[rows], field.magnitude(values)
            )
            left = Measured(field, free.shape[::-1], rows, columns, values, sizes)
            if _alone(left, policy).deficiency:
                raise ValueError(f"in {name}, U and V overlap or the columns of U are dependent")
    nothing = Dense(field, (0, height), field.zeros((0, height)))
    return Stage(equations.label, block, equations.R, inverse, kernel, nothing, is_prescribed=True)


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


def _right_inverse(field: Field, matrix: Array, policy: Policy, name: str) -> Array:
    rows, columns = np.nonzero(field.magnitude(matrix))
    layers = triangular_layers(rows, columns, len(matrix))
    if layers is None:
        found = _alone(Dense(field, matrix.shape, matrix), policy)
        if found.deficiency:
            raise ValueError(f"in {name}, the diagonal block does not map V onto its grade")
        return found.S.dense()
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
