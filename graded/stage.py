"""A grade whose diagonal block need not be onto."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from graded.arrays import Array, Reals, largest
from graded.blocks import Block, Dense, Product
from graded.errors import NoSolutionError
from graded.fields.factors import Factors
from graded.theorems import Equations, Grade, Vector, algorithm_1


@dataclass(frozen=True, eq=False)
class Stage(Grade):
    """Here S inverts T* on its range only: T* S b = b holds for the b with `cokernel @ b == 0`."""

    cokernel: Block
    is_prescribed: bool = False
    """Whether the user chose S and Y, so that no step may depart from them."""
    smallest_pivot: float = np.inf
    """In an inexact field, how far the scaled block is from one of lower rank."""

    @property
    def deficiency(self) -> int:
        """The codimension of the range of T*."""
        return self.cokernel.shape[0]


def stage_of(equations: Equations, found: Factors) -> Stage:
    def block(matrix: Array) -> Block:
        return Dense(equations.T_star.field, matrix.shape, matrix)

    inverse = block(found.inverse)
    if found.inverse_in_two is not None:
        inverse = Product(inverse.field, inverse.shape, *map(block, found.inverse_in_two))
    return Stage(
        equations.label,
        equations.T_star,
        equations.R,
        S=inverse,
        Y=block(found.kernel),
        cokernel=block(found.cokernel),
        smallest_pivot=found.smallest_pivot,
    )


def blocks_of(equations: Equations) -> Iterator[Block]:
    yield equations.T_star
    yield from equations.R.values()


def row_sizes(equations: Equations) -> Reals:
    """About the largest entry of each equation."""
    return np.sum([block.row_sizes for block in blocks_of(equations)], axis=0)


@dataclass
class Checked:
    """The step of Algorithm 1 where T* may not be onto: it raises if the equations stay unmet.

    In an inexact field they are met if the residual is within the `tolerance` of the largest
    entry of the equation times the largest entry of x, or of b over its row's size, in the grades
    so far. So each sweep needs an instance of its own.
    """

    tolerance: float
    _largest_entry: float = 0.0
    _largest_number: Reals | float = 0.0

    def __call__(self, stage: Stage, x: Vector, b: Array, y: Array | None = None) -> Array:
        """`y` is a vector of the kernel of T*, to be added."""
        field, part, allowed = stage.T_star.field, algorithm_1(stage, x, b), np.zeros(b.shape)
        part = part if y is None else part + y
        if field.precision:
            sizes = row_sizes(stage)
            self._largest_entry = max(self._largest_entry, largest(sizes))
            sizes = np.where(sizes > 0, sizes, self._largest_entry or 1)[:, None]
            numbers = np.concatenate([field.magnitude(part), field.magnitude(b) / sizes])
            self._largest_number = np.maximum(self._largest_number, largest(numbers, axis=0))
            allowed = self.tolerance * sizes * self._largest_number
        if stage.deficiency:
            residual = stage.defect(x, b) - stage.T_star @ part
            if (field.magnitude(residual) > allowed).any():
                raise NoSolutionError(stage.label)
        return part
