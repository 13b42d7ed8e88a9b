"""Block-triangular operators between graded spaces."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from graded.arrays import Array, largest
from graded.elimination.blocks import Block, Dense, as_block, probe, read, stored_values
from graded.elimination.entries import Entries, cut_into_blocks, read_entries
from graded.elimination.forward import Stage, Swept, forward
from graded.elimination.splitting import Splitting, automatic, prescribed
from graded.errors import NoSolutionError
from graded.fields import as_field, infer_field
from graded.fields.base import Field
from graded.operators.hypotheses import Hypotheses
from graded.operators.order import dependency_graph, solve_order
from graded.spaces import GradedSpace, SpaceLike, as_spaces

# A substitution that amplifies a right-hand side more than this leaves a visible residual.
_AMPLIFICATION_LIMIT = 1e4


class BlockTriangular:
    """An operator T = T* + R whose diagonal T* keeps each grade and whose remainder R raises it.

    `blocks[k, j]` maps grade j of the domain to grade k of the codomain; missing blocks are zero.
    A block is an array, a SciPy sparse matrix, a dict ``{(row, column): value}``, or a function
    of a matrix of columns.

    `order` is None for the order in which the domain lists its grades, ``"infer"`` for the order
    that the blocks imply, or a partial order: a networkx graph or pairs (lower, higher).
    `splittings` maps grades to a `Splitting`. `tolerance` is the relative size below which an
    inexact field takes a pivot for zero; the default is ``precision ** 0.7``, 1e-11 in doubles.
    """

    def __init__(
        self,
        blocks: Mapping[tuple[Any, Any], Any],
        domain: SpaceLike,
        codomain: SpaceLike,
        field: Any = None,
        *,
        order: Any = None,
        splittings: Mapping[Any, Splitting] | None = None,
        tolerance: float | None = None,
    ) -> None:
        if not isinstance(blocks, Mapping):
            raise TypeError("blocks must map pairs of grades to blocks; from_matrix takes a matrix")
        self.domain, self.codomain = as_spaces(domain, codomain)
        if field is None and any(map(callable, blocks.values())):
            raise TypeError("cannot tell the field of a block that is a function; pass field=")
        values = map(stored_values, blocks.values())
        self.field: Field = infer_field(values) if field is None else as_field(field)
        self._work = self.field._workspace
        if tolerance is not None and not 0 <= tolerance < 1:
            raise ValueError(f"tolerance must be at least 0 and below 1, not {tolerance!r}")
        precision = self.field.precision
        self.tolerance = precision**0.7 if tolerance is None or not precision else tolerance
        self._blocks = {key: self._read_block(key, block) for key, block in blocks.items()}
        self._reads = [(source, target) for target, source in self._blocks if source != target]
        self._order = solve_order(self.domain.labels, self._reads, order)
        self._splittings = dict(splittings or {})
        for label, splitting in self._splittings.items():
            self.domain.indices(label)
            if not isinstance(splitting, Splitting):
                raise TypeError(f"grade {label!r} needs a graded.Splitting, not {splitting!r}")

    def _read_block(self, key: Any, block: Any) -> Block:
        if isinstance(block, Block):
            return block
        if not (isinstance(key, tuple) and len(key) == 2):
            raise TypeError(f"a block's key is a pair (codomain grade, domain grade), not {key!r}")
        return as_block(self._work, block, self._block_shape(*key), f"block {key!r}")

    def _block_shape(self, target: Hashable, source: Hashable) -> tuple[int, int]:
        return len(self.codomain.indices(target)), len(self.domain.indices(source))

    @classmethod
    def from_matrix(
        cls, matrix: Any, domain: SpaceLike, codomain: SpaceLike, field: Any = None, **options: Any
    ) -> Self:
        """Cut a dense or SciPy sparse matrix into blocks. The options are the constructor's."""
        return cls._from_entries(read_entries(matrix, field), domain, codomain, **options)

    @classmethod
    def discover(cls, matrix: Any, field: Any = None, *, tolerance: float | None = None) -> Self:
        """Find a grading for a matrix with shuffled rows and columns, keeping its coordinates."""
        from graded.operators.discovery import discover_grading

        entries = read_entries(matrix, field)
        spaces = discover_grading(entries.rows, entries.columns, entries.shape)
        return cls._from_entries(entries, *spaces, tolerance=tolerance)

    @classmethod
    def _from_entries(
        cls, entries: Entries, domain: SpaceLike, codomain: SpaceLike, **options: Any
    ) -> Self:
        spaces = as_spaces(domain, codomain)
        return cls(cut_into_blocks(entries, *spaces), *spaces, entries.field, **options)

    @property
    def shape(self) -> tuple[int, int]:
        return self.codomain.dimension, self.domain.dimension

    @property
    def dependencies(self) -> Any:
        """A `networkx.DiGraph` with an edge j -> k for each block that maps grade j to grade k."""
        return dependency_graph(self._order, self._reads)

    @cached_property
    def diagonal(self) -> Self:
        """T*, with the same splittings."""
        blocks = {key: block for key, block in self._blocks.items() if key[0] == key[1]}
        return self._with_blocks(blocks, splittings=self._splittings)

    @cached_property
    def remainder(self) -> Self:
        """R = T - T*."""
        blocks = {key: block for key, block in self._blocks.items() if key[0] != key[1]}
        listed = self._order == list(self.domain.labels)
        return self._with_blocks(blocks, order=None if listed else "infer")

    def _with_blocks(self, blocks: Mapping[tuple[Any, Any], Block], **options: Any) -> Self:
        spaces = self.domain, self.codomain
        return type(self)(blocks, *spaces, self.field, tolerance=self.tolerance, **options)

    def block(self, target: Hashable, source: Hashable) -> Array:
        """The dense block from grade `source` of the domain to grade `target` of the codomain."""
        return self._work._export(self._block(target, source).dense()).copy()

    def _block(self, target: Hashable, source: Hashable) -> Block:
        if (target, source) in self._blocks:
            return self._blocks[target, source]
        shape = self._block_shape(target, source)
        return Dense(self._work, shape, self._work.zeros(shape))

    def to_matrix(self) -> Array:
        matrix = self._work.zeros(self.shape)
        for (target, source), block in self._blocks.items():
            places = np.ix_(self.codomain.indices(target), self.domain.indices(source))
            matrix[places] = block.dense()
        return self._work._export(matrix)

    def __matmul__(self, x: Any) -> Array:
        columns, shape = self._read_columns(x, self.domain, "x")
        return self._export(self._apply(columns), shape)

    def _apply(self, columns: Array) -> Array:
        image = self._work.zeros((self.codomain.dimension, columns.shape[1]))
        for (target, source), block in self._blocks.items():
            image[self.codomain.indices(target)] += block @ columns[self.domain.indices(source)]
        return image

    def solve(self, b: Any) -> Array:
        """One solution of T x = b, for a vector or each column; `NoSolutionError` if none."""
        columns, shape = self._read_columns(b, self.codomain, "b")
        return self._export(self._gather(self._sweep(columns, carry=self._must_carry)), shape)

    def right_inverse(self) -> "RightInverse":
        """S with T S = I. Raises `NoSolutionError` if T is not onto."""
        for label in self._redundant:
            message = f"no right inverse: the operator is not onto, from grade {label!r} on"
            raise NoSolutionError(label, message)
        return RightInverse(self)

    def lift(self, y: Any) -> Array:
        """(I - S R) y, which is in the kernel of T for y in the kernel of the diagonal.

        If T is not onto there is no S. Then y may have no lift, which raises `NoSolutionError`.
        """
        columns, shape = self._read_columns(y, self.domain, "y")
        magnitude = self._work.magnitude
        sizes = largest(magnitude(columns), axis=0)
        for label in self._order:
            block = self._block(label, label)
            allowed = self.tolerance and self.tolerance * np.outer(block.row_sizes, sizes)
            if (magnitude(block @ columns[self.domain.indices(label)]) > allowed).any():
                raise ValueError(f"y is not in the kernel of the diagonal, at grade {label!r}")
        carry = self._must_carry and not self._redundant
        correction = self._gather(self._sweep(self.remainder._apply(columns), carry=carry))
        return self._export(columns - correction, shape)

    def kernel(self) -> Array:
        """A basis of the kernel, as the columns of an array of shape (dim A, nullity)."""
        return self._work._export(self._gather(self._sweep(with_kernel=True)))

    def rank(self) -> int:
        return self.codomain.dimension - sum(self._redundant.values())

    def hypotheses(self) -> Hypotheses:
        return Hypotheses(dict(self._deficient), onto=not self._redundant)

    @cached_property
    def _stages(self) -> list[Stage]:
        position = {label: index for index, label in enumerate(self._order)}
        remainders: dict[Hashable, dict[int, Block]] = {label: {} for label in self._order}
        for source, target in self._reads:
            remainders[target][position[source]] = self._blocks[target, source]
        sized = self._blocks.values() if self.field.precision else ()
        overall = max((largest(block.row_sizes) for block in sized), default=0.0)
        stages = []
        for label, blocks in remainders.items():
            block = self._block(label, label)
            if label in self._splittings:
                diagonal = prescribed(block, self._splittings[label], label, self.tolerance)
            else:
                sizes = [other.row_sizes for other in blocks.values() if self.field.precision]
                neighbours = np.max([np.zeros(block.shape[0]), *sizes], axis=0)
                diagonal = automatic(block, neighbours, overall, self.tolerance)
            stages.append(Stage(label, diagonal, blocks))
        return stages

    @cached_property
    def _deficient(self) -> dict[Hashable, int]:
        return {s.label: count for s in self._stages if (count := len(s.diagonal.cokernel))}

    @cached_property
    def _redundant(self) -> dict[Hashable, int]:
        return self._sweep(carry=True).redundant if self._deficient else {}

    @cached_property
    def _must_carry(self) -> bool:
        """Whether solving needs the free components: to meet a condition, or to stay small."""
        if self._deficient or self._splittings or not self.field.precision:
            return bool(self._deficient)
        rhs = self._apply(probe(self._work, self.domain.dimension, 2))
        sizes = [largest(self._work.magnitude(part)) for part in self._sweep(rhs).parts]
        return not all(size <= _AMPLIFICATION_LIMIT for size in sizes)

    def _sweep(self, rhs: Array | None = None, **options: bool) -> Swept:
        if rhs is None:
            rhs = self._work.zeros((self.codomain.dimension, 0))
        parts = [rhs[self.codomain.indices(label)] for label in self._order]
        swept = forward(self._work, self._stages, parts, self.tolerance, **options)
        return swept if parts else swept._replace(parts=[rhs])

    def _gather(self, swept: Swept) -> Array:
        columns = self._work.zeros((self.domain.dimension, swept.parts[0].shape[1]))
        for label, part in zip(self._order, swept.parts, strict=False):
            if self.field.precision and not np.isfinite(self._work.magnitude(part)).all():
                raise ValueError(f"the solution overflows at grade {label!r}")
            columns[self.domain.indices(label)] = part
        return columns

    def _read_columns(
        self, values: Any, space: GradedSpace, name: str
    ) -> tuple[Array, tuple[int, ...]]:
        array = read(self._work, values, name)
        if array.ndim not in (1, 2) or len(array) != space.dimension:
            size = space.dimension
            raise ValueError(f"{name} needs shape ({size},) or ({size}, n), not {array.shape}")
        return (array if array.ndim == 2 else array[:, None]), array.shape[1:]

    def _export(self, columns: Array, shape: tuple[int, ...]) -> Array:
        return self._work._export(columns.reshape(len(columns), *shape))

    def __repr__(self) -> str:
        height, width = self.shape
        return (
            f"<BlockTriangular {height} x {width} in {len(self._order)} grades over {self.field}>"
        )


@dataclass(frozen=True)
class RightInverse:
    """The right inverse of an operator that is onto. Apply it with ``@``."""

    operator: BlockTriangular

    @property
    def shape(self) -> tuple[int, int]:
        return self.operator.shape[::-1]

    def __matmul__(self, b: Any) -> Array:
        return self.operator.solve(b)

    def to_matrix(self) -> Array:
        return self @ self.operator.field.identity(self.shape[1])
