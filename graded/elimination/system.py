"""The blocks of one operator, factored and swept: what `BlockTriangular` and the batch share."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from graded.arrays import Array, largest
from graded.blocks import Block, Dense, probe, read_columns
from graded.elimination.forward import Stage, SweepResult, forward
from graded.elimination.refinement import Refinement
from graded.elimination.splitting import Splitting, prepare, tolerance_of_data
from graded.errors import NoSolutionError
from graded.fields.base import Field, join_columns
from graded.spaces import GradedSpace

# A substitution that amplifies a right-hand side more than this leaves a visible residual.
_AMPLIFICATION_LIMIT = 1e4


@dataclass(frozen=True, eq=False)
class TriangularSystem:
    """`blocks[k, j]`, over the field's workspace, reads only grades j up to k in the `order`.

    `solve`, `kernel` and `to_matrix` speak the field itself; the other methods, its workspace.
    """

    field: Field
    domain: GradedSpace
    codomain: GradedSpace
    blocks: Mapping[tuple[Hashable, Hashable], Block]
    order: Sequence[Hashable]
    splittings: Mapping[Hashable, Splitting]
    tolerance: float

    @cached_property
    def work(self) -> Field:
        return self.field._workspace

    def solve(self, b: Any) -> Array:
        """Theorem 1 (surjectivity): S = S* Σ (-R S*)^l. The sweep sums that series by grades."""
        columns, shape = read_columns(self.work, b, self.codomain.dimension, "b")
        x = self.solve_columns(columns, self.tolerance_for(b))
        return self.work._export(x.reshape(len(x), *shape))

    def tolerance_for(self, given: Any) -> float:
        """A user's array may have fewer digits than the operator."""
        return max(self.tolerance, tolerance_of_data([given]) or 0)

    def solve_columns(self, b: Array, tolerance: float) -> Array:
        if not (self.field.precision and b.size):
            return self.gather(self.sweep(b, carry=self.must_carry))
        return self._place(self._refinement.solve(self._split(b), tolerance, self.must_carry))

    def lift(self, y: Array, tolerance: float) -> Array:
        """Theorem 3 (kernel lifting): I - S R maps the kernel of the diagonal onto that of T."""
        sizes = largest(self.work.magnitude(y), axis=0)
        for label in self.order:
            block = self.block(label, label)
            allowed = self.field.precision and tolerance * np.outer(block.row_sizes, sizes)
            if (self.work.magnitude(block @ y[self.domain.indices(label)]) > allowed).any():
                raise ValueError(f"y is not in the kernel of the diagonal, at grade {label!r}")
        b, carry = self.apply(y, diagonal=False), bool(self.deficient) and not self.redundant
        try:
            # Free components move only where an equation demands it, however large x grows.
            return y - self.gather(self.refined_sweep(b, carry=carry, growth_limit=np.inf))
        except NoSolutionError:
            if self.redundant:
                raise
            # T is onto, so it was that growth which hid a condition.
            return y - self.solve_columns(b, tolerance)

    def refined_sweep(self, b: Array, **options: Any) -> SweepResult:
        result = self.sweep(b, **options)
        if self.field.precision and b.size:
            return result._replace(parts=self._refinement.polish(self._split(b), result, options))
        return result

    def kernel(self) -> Array:
        """Theorem 5 (basis by forward substitution), whose Algorithm 1 is `forward`."""
        return self.work._export(self.gather(self.kernel_sweep()))

    def kernel_sweep(self) -> SweepResult:
        """With the vectors that rounding made the sweep lose, whose grades stay `doubtful`."""
        result = self.sweep(with_kernel=True)
        if not result.doubtful:
            return result
        more = self._refinement.beyond(result.parts, len(result.doubtful))
        lost = result.doubtful[: more[0].shape[1]]
        return result._replace(
            parts=[join_columns(self.work, *pair) for pair in zip(result.parts, more, strict=True)],
            redundant=Counter(result.redundant) + Counter(lost),
            doubtful=lost,
        )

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
        return self.work._export(matrix)

    def apply(self, columns: Array, diagonal: bool = True) -> Array:
        image = self.work.zeros((self.codomain.dimension, columns.shape[1]))
        for (target, source), block in self.blocks.items():
            if diagonal or target != source:
                image[self.codomain.indices(target)] += block @ columns[self.domain.indices(source)]
        return image

    @cached_property
    def stages(self) -> list[Stage]:
        position = {label: index for index, label in enumerate(self.order)}
        remainders: dict[Hashable, dict[int, Block]] = {label: {} for label in self.order}
        for (target, source), block in self.blocks.items():
            if source != target:
                remainders[target][position[source]] = block
        sized = self.blocks.values() if self.field.precision else ()
        overall = max((largest(block.row_sizes) for block in sized), default=0.0)
        stages = []
        for label, blocks in remainders.items():
            block, splitting = self.block(label, label), self.splittings.get(label)
            diagonal = prepare(block, blocks.values(), splitting, label, overall, self.tolerance)
            stages.append(Stage(label, diagonal, blocks))
        return stages

    @cached_property
    def deficient(self) -> dict[Hashable, int]:
        """The grades whose diagonal block is not onto, with the codimension of its range."""
        return {s.label: count for s in self.stages if (count := len(s.diagonal.cokernel))}

    @cached_property
    def redundant(self) -> dict[Hashable, int]:
        """The number of equations of each grade that depend on earlier ones."""
        if not self.deficient:
            return {}
        result = self.sweep(carry=True)
        return (self.kernel_sweep() if result.doubtful else result).redundant

    @cached_property
    def must_carry(self) -> bool:
        """Whether solving needs the free components: to meet a condition, or to stay small."""
        if self.deficient or self.splittings or not self.field.precision:
            return bool(self.deficient)
        rhs = self.apply(probe(self.work, self.domain.dimension, 2))
        sizes = [largest(self.work.magnitude(part)) for part in self.sweep(rhs).parts]
        return not all(size <= _AMPLIFICATION_LIMIT for size in sizes)

    @cached_property
    def _refinement(self) -> Refinement:
        return Refinement(self.work, self.stages, self.tolerance)

    def sweep(self, rhs: Array | None = None, **options: Any) -> SweepResult:
        if rhs is None:
            rhs = self.work.zeros((self.codomain.dimension, 0))
        result = forward(self.work, self.stages, self._split(rhs), self.tolerance, **options)
        return result if self.order else result._replace(parts=[rhs])

    def gather(self, result: SweepResult) -> Array:
        """The parts of a sweep, in the coordinates of the domain."""
        return self._place(result.parts)

    def _split(self, rhs: Array) -> list[Array]:
        return [rhs[self.codomain.indices(label)] for label in self.order]

    def _place(self, parts: Sequence[Array]) -> Array:
        columns = self.work.zeros((self.domain.dimension, parts[0].shape[1]))
        for label, part in zip(self.order, parts, strict=False):
            if self.field.precision and not np.isfinite(self.work.magnitude(part)).all():
                raise ValueError(f"the solution overflows at grade {label!r}")
            columns[self.domain.indices(label)] = part
        return columns
