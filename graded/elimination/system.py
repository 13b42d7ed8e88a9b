"""The blocks of one operator, ready to be solved: what `BlockTriangular` and the batch share."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from graded.arrays import Array, Indices, equilibrating, largest
from graded.blocks import Block, Dense, is_finite
from graded.elimination.order import reads_of, solve_order
from graded.elimination.sparse import Echelon, echelon, is_sparse
from graded.elimination.splitting import Splitting, prepare
from graded.entries import Blocks, Entries, cut_into_blocks, from_blocks, summed
from graded.fields.base import Field
from graded.rounding.policy import Policy
from graded.spaces import GradedSpace
from graded.stage import Stage
from graded.theorems import Equations, Vector

_WIDEST_DENSE = 128
# The numbers in the unit vectors that are solved for at once, to find the matrix of S.
_CHUNK_VALUES = 2**21


@dataclass(frozen=True, eq=False)
class System(ABC):
    """The equations of a grade read only the grades up to it in the `order`.

    All arrays are columns over the field's workspace, in the coordinates of the spaces.
    """

    field: Field
    domain: GradedSpace
    codomain: GradedSpace
    matrix: Blocks | Entries
    order: Sequence[Hashable]
    splittings: Mapping[Hashable, Splitting]
    policy: Policy

    @abstractmethod
    def solve(self, b: Array, tolerance: float) -> Array: ...

    @abstractmethod
    def divide(self, b: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def lift(self, y: Array, tolerance: float) -> Array: ...

    @abstractmethod
    def kernel(self) -> Array: ...

    @abstractmethod
    def cokernel(self) -> Array: ...

    @abstractmethod
    def range(self) -> Array: ...

    @property
    @abstractmethod
    def corank(self) -> int:
        """The number of equations that follow from the others."""

    @abstractmethod
    def first_redundant_grade(self) -> Hashable:
        """That of the first equation that follows from earlier ones. There must be one."""

    @property
    def is_doubtful(self) -> bool:
        """Whether rounding leaves open that the rank is higher."""
        return False

    @cached_property
    def work(self) -> Field:
        return self.field._workspace

    @cached_property
    def blocks(self) -> Blocks:
        if isinstance(self.matrix, Entries):
            return cut_into_blocks(self.matrix, self.domain, self.codomain)
        return self.matrix

    @cached_property
    def entries(self) -> Entries:
        if isinstance(self.matrix, Entries):
            return self.matrix
        return from_blocks(self.work, self.matrix, self.domain, self.codomain)

    @property
    def is_large_and_sparse(self) -> bool:
        """Whether the sweep would meet blocks that are too large to make dense."""
        widest = max((*self.domain.dimensions.values(), *self.codomain.dimensions.values(), 0))
        return widest > _WIDEST_DENSE and is_sparse(self.entries)

    @cached_property
    def equations(self) -> list[Equations]:
        position = {label: index for index, label in enumerate(self.order)}
        remainders: dict[Hashable, dict[int, Block]] = {label: {} for label in self.order}
        for (target, source), block in self.blocks.items():
            if source != target:
                remainders[target][position[source]] = block
        return [Equations(label, self.block(label, label), R) for label, R in remainders.items()]

    @cached_property
    def stages(self) -> list[Stage]:
        return [prepare(one, self.splittings.get(one.label), self.policy) for one in self.equations]

    @cached_property
    def deficient(self) -> dict[Hashable, int]:
        """The grades whose diagonal block is not onto, with the codimension of its range."""
        return {stage.label: stage.deficiency for stage in self.stages if stage.deficiency}

    @cached_property
    def dual(self) -> Self:
        """The transpose, which reverses the order of the grades."""
        blocks = {
            (source, target): block.transposed()
            for (target, source), block in self.blocks.items()
            if len(block.triplets[0])
        }
        A, B = (space._relisted(space.labels[::-1]) for space in (self.codomain, self.domain))
        order = solve_order(reads_of(blocks, A, B), "infer")
        return replace(self, domain=A, codomain=B, matrix=blocks, order=order, splittings={})

    def kernel_echelon(self, with_kernel: bool) -> Echelon:
        """With pivots in the latest grades, so that no vector goes below its free coordinate."""
        grades = self.positions(self.domain)
        return self._echelon(self.entries, np.argsort(-grades, kind="stable"), grades, with_kernel)

    def cokernel_echelon(self, with_kernel: bool) -> Echelon:
        """That of the transpose. Its free columns are the rows on which `divide` leaves its r."""
        grades, entries = -self.positions(self.codomain), self.entries.transposed()
        scale = self.work.convert(np.ones(len(grades), int))
        if self.field.precision:
            # The choice must not depend on the units of the equations.
            sizes = equilibrating(entries.transposed().block().row_sizes)
            scale = self.work.convert(sizes)
            entries = entries._replace(values=entries.values * scale[entries.columns])
        order = np.argsort(grades, kind="stable")[::-1]
        free, kernel, doubt = self._echelon(entries, order, grades, with_kernel)
        if self.field.precision:
            factors = scale[kernel.rows] * self.work.reciprocal(scale[free])[kernel.columns]
            kernel = kernel._replace(values=kernel.values * factors)
        return Echelon(free, kernel, doubt)

    def _echelon(
        self, entries: Entries, order: Indices, grades: Indices, with_kernel: bool
    ) -> Echelon:
        found = echelon(entries.take(columns=order), with_kernel, grades[order], self.policy)
        ascending = np.argsort(order[found.free])
        kernel = found.kernel.take(np.argsort(order), ascending if with_kernel else None)
        return Echelon(order[found.free][ascending], kernel, found.is_doubtful)

    def right_inverse(self) -> Entries:
        """The entries of S."""
        height, width = self.codomain.dimension, self.domain.dimension
        pieces, step = [], max(_CHUNK_VALUES // (height + width + 1), 1)
        for first in range(0, height, step):
            units = self.work.zeros((height, min(step, height - first)))
            units[first : first + step] = self.work.identity(units.shape[1])
            x = self.solve(units, self.policy.tolerance)
            rows, columns, values = Dense(self.work, x.shape, x).triplets
            pieces.append((rows, first + columns, values))
        return summed(self.work, (width, height), pieces)

    def require_in_kernel_of_diagonal(self, y: Array, tolerance: float) -> None:
        sizes = largest(self.work.magnitude(y), axis=0)
        for equations, part in zip(self.equations, self.split(y, self.domain), strict=True):
            block = equations.T_star
            allowed = self.field.precision and tolerance * np.outer(block.row_sizes, sizes)
            if (self.work.magnitude(block @ part) > allowed).any():
                label = equations.label
                raise ValueError(f"y is not in the kernel of the diagonal, at grade {label!r}")

    def block(self, target: Hashable, source: Hashable) -> Block:
        if (target, source) in self.blocks:
            return self.blocks[target, source]
        shape = len(self.codomain.indices(target)), len(self.domain.indices(source))
        return Dense(self.work, shape, self.work.zeros(shape))

    def apply(self, columns: Array) -> Array:
        image = self.work.zeros((self.codomain.dimension, columns.shape[1]))
        for (target, source), block in self.blocks.items():
            image[self.codomain.indices(target)] += block @ columns[self.domain.indices(source)]
        return image

    def split(self, columns: Array, space: GradedSpace) -> list[Array]:
        """The grades, in the order in which they are solved."""
        return [columns[space.indices(label)] for label in self.order]

    def positions(self, space: GradedSpace) -> Indices:
        """For each coordinate, the position of its grade in the order."""
        position = {label: k for k, label in enumerate(self.order)}
        return np.array([position[label] for label in space.labels], np.intp)[space._places[0]]

    def coordinates(self, space: GradedSpace) -> Indices:
        """Those of a space, grade after grade."""
        return np.concatenate([np.zeros(0, np.intp), *map(space.indices, self.order)])

    def join(self, x: Vector, width: int = 0) -> Array:
        """From grades back to the domain. Early grades may lack columns, which are then zero."""
        columns = self.work.zeros((self.domain.dimension, x[-1].shape[1] if x else width))
        for label, part in zip(self.order, x, strict=True):
            if not is_finite(self.work, part):
                raise ValueError(f"the solution overflows at grade {label!r}")
            columns[self.domain.indices(label), : part.shape[1]] = part
        return columns
