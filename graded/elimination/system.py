"""The blocks of one operator, ready to be solved: what `BlockTriangular` and the batch share."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from graded.arrays import Array, Indices, largest
from graded.blocks import Block, Dense
from graded.elimination.order import solve_order
from graded.elimination.splitting import Splitting, prepare
from graded.fields.base import Field
from graded.rounding.policy import Policy, tolerance_of_data
from graded.spaces import GradedSpace
from graded.stage import Stage
from graded.theorems import Equations, Vector


@dataclass(frozen=True, eq=False)
class System(ABC):
    """`blocks[k, j]` reads only grades j up to k in the `order`.

    All arrays are columns over the field's workspace, in the coordinates of the spaces.
    """

    field: Field
    domain: GradedSpace
    codomain: GradedSpace
    blocks: Mapping[tuple[Hashable, Hashable], Block]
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
        reads = [(source, target) for target, source in blocks if source != target]
        order = solve_order(self.codomain.labels[::-1], reads, "infer")
        spaces = {"domain": self.codomain, "codomain": self.domain}
        return replace(self, **spaces, blocks=blocks, order=order, splittings={})  # type: ignore[arg-type]

    def tolerance_for(self, given: object) -> float:
        """A user's array may have fewer digits than the operator."""
        return max(self.policy.tolerance, tolerance_of_data([given]) or 0)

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

    def to_matrix(self) -> Array:
        matrix = self.work.zeros((self.codomain.dimension, self.domain.dimension))
        for (target, source), block in self.blocks.items():
            places = np.ix_(self.codomain.indices(target), self.domain.indices(source))
            matrix[places] = block.dense()
        return matrix

    def apply(self, columns: Array) -> Array:
        image = self.work.zeros((self.codomain.dimension, columns.shape[1]))
        for (target, source), block in self.blocks.items():
            image[self.codomain.indices(target)] += block @ columns[self.domain.indices(source)]
        return image

    def split(self, columns: Array, space: GradedSpace) -> list[Array]:
        """The grades, in the order in which they are solved."""
        return [columns[space.indices(label)] for label in self.order]

    def coordinates(self, space: GradedSpace) -> Indices:
        """Those of a space, grade after grade."""
        return np.concatenate([np.zeros(0, np.intp), *map(space.indices, self.order)])

    def join(self, x: Vector, width: int = 0) -> Array:
        """From grades back to the domain. Early grades may lack columns, which are then zero."""
        columns = self.work.zeros((self.domain.dimension, x[-1].shape[1] if x else width))
        for label, part in zip(self.order, x, strict=True):
            if self.field.precision and not np.isfinite(self.work.magnitude(part)).all():
                raise ValueError(f"the solution overflows at grade {label!r}")
            columns[self.domain.indices(label), : part.shape[1]] = part
        return columns
