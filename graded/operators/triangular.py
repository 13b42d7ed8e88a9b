"""Block-triangular operators between graded spaces."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from graded.arrays import Array
from graded.elimination.blocks import Block, as_block, read_columns, stored_values
from graded.elimination.entries import Entries, cut_into_blocks, read_entries
from graded.elimination.splitting import Splitting, default_tolerance
from graded.elimination.system import TriangularSystem
from graded.errors import NoSolutionError
from graded.fields import as_field, infer_field
from graded.fields.base import Field
from graded.operators.hypotheses import Hypotheses
from graded.operators.order import dependency_graph, solve_order
from graded.spaces import SpaceLike, as_spaces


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
        chosen = tolerance if self.field.precision else None
        self.tolerance = default_tolerance(self.field) if chosen is None else chosen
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
        return self._work._export(self._system.block(target, source).dense()).copy()

    def to_matrix(self) -> Array:
        return self._system.to_matrix()

    def __matmul__(self, x: Any) -> Array:
        columns, shape = read_columns(self._work, x, self.domain.dimension, "x")
        return self._export(self._system.apply(columns), shape)

    def solve(self, b: Any) -> Array:
        """One solution of T x = b, for a vector or each column; `NoSolutionError` if none."""
        return self._system.solve(b)

    def right_inverse(self) -> "RightInverse":
        """S with T S = I. Raises `NoSolutionError` if T is not onto."""
        for label in self._system.redundant:
            message = f"no right inverse: the operator is not onto, from grade {label!r} on"
            raise NoSolutionError(label, message)
        return RightInverse(self)

    def lift(self, y: Any) -> Array:
        """(I - S R) y, which is in the kernel of T for y in the kernel of the diagonal.

        If T is not onto there is no S. Then y may have no lift, which raises `NoSolutionError`.
        """
        columns, shape = read_columns(self._work, y, self.domain.dimension, "y")
        return self._export(self._system.lift(columns), shape)

    def kernel(self) -> Array:
        """A basis of the kernel, as the columns of an array of shape (dim A, nullity)."""
        return self._system.kernel()

    def rank(self) -> int:
        return self.codomain.dimension - sum(self._system.redundant.values())

    def hypotheses(self) -> Hypotheses:
        return Hypotheses(dict(self._system.deficient), onto=not self._system.redundant)

    @cached_property
    def _system(self) -> TriangularSystem:
        structure = self.domain, self.codomain, self._blocks, self._order
        return TriangularSystem(self.field, *structure, self._splittings, self.tolerance)

    @property
    def _deficient(self) -> Any:
        return self._system.deficient

    def _sweep(self, **options: Any) -> Any:
        return self._system.sweep(**options)

    def _gather(self, result: Any) -> Array:
        return self._system.gather(result)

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
