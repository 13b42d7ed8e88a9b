"""Block-triangular operators between graded spaces."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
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
from graded.operators.stacked import OperatorBatch, is_stack
from graded.spaces import SpaceLike, as_spaces


class BlockTriangular:
    """An operator T = T* + R whose diagonal T* keeps each grade and whose remainder R raises it.

    Args:
        blocks: `blocks[k, j]` maps grade j of the domain to grade k of the codomain; missing
            blocks are zero. A block is an array, a SciPy sparse matrix, a dict
            ``{(row, column): value}``, or a function of a matrix of columns.
        domain, codomain: Each a `GradedSpace`, or the dimensions of its grades.
        field: Anything that `as_field` takes. By default the entries decide.
        order: None for the order in which the domain lists its grades, ``"infer"`` for the order
            that the blocks imply, or a partial order: a networkx graph or pairs (lower, higher).
        splittings: A `Splitting` for any of the grades.
        tolerance: The relative size below which an inexact field takes a pivot for zero. The
            default is ``precision ** 0.7``, 1e-11 in doubles.

    Attributes:
        domain, codomain: The `GradedSpace`s A and B.
        field: The `Field`.
        tolerance: The tolerance in use, 0 in an exact field.

    >>> T = BlockTriangular({(0, 0): [[2]], (1, 0): [[1]], (1, 1): [[1, 1]]}, [1, 2], [1, 1])
    >>> T
    <BlockTriangular 2 x 3 in 2 grades over Fraction>
    >>> print(T @ [1, 2, 3])
    [Fraction(2, 1) Fraction(6, 1)]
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
    ) -> Self | Any:
        """Cut a dense or SciPy sparse matrix of shape (dim B, dim A) into blocks.

        A stack of shape (n, dim B, dim A) gives a batch of n operators. The other arguments are
        the constructor's.

        >>> BlockTriangular.from_matrix([[1, 1, 0], [2, 3, 1]], domain=[2, 1], codomain=[1, 1])
        <BlockTriangular 2 x 3 in 2 grades over Fraction>
        """
        if is_stack(matrix):
            domain, codomain = as_spaces(domain, codomain)
            member = partial(cls.from_matrix, domain=domain, codomain=codomain, **options)
            return OperatorBatch(matrix, field, member, bool(options.get("splittings")))
        return cls._from_entries(read_entries(matrix, field), domain, codomain, **options)

    @classmethod
    def discover(cls, matrix: Any, field: Any = None, *, tolerance: float | None = None) -> Self:
        """Find a grading for a matrix with shuffled rows and columns, keeping its coordinates.

        >>> BlockTriangular.discover([[4, 1, 2], [0, 0, 3], [5, 1, 0]]).domain
        GradedSpace({0: 1, 1: 2})
        """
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
        """(dim B, dim A), the shape of the matrix."""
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
        """The dense block from grade `source` of the domain to grade `target` of the codomain.

        >>> T = BlockTriangular.from_matrix([[2.0, 0], [1, 4]], [1, 1], [1, 1])
        >>> T.block(1, 0)
        array([[1.]])
        """
        return self._work._export(self._system.block(target, source).dense()).copy()

    def to_matrix(self) -> Array:
        """The dense matrix, of shape (dim B, dim A).

        >>> T = BlockTriangular.from_matrix([[2.0, 0], [1, 4]], [1, 1], [1, 1])
        >>> T.remainder.to_matrix().tolist()
        [[0.0, 0.0], [1.0, 0.0]]
        """
        return self._system.to_matrix()

    def __matmul__(self, x: Any) -> Array:
        columns, shape = read_columns(self._work, x, self.domain.dimension, "x")
        return self._export(self._system.apply(columns), shape)

    def solve(self, b: Any) -> Array:
        """One solution of T x = b, for b of shape (dim B,) or for each column of (dim B, n).

        If there is none, a `NoSolutionError` names the first grade that cannot be met.

        >>> T = BlockTriangular.from_matrix([[2.0, 0], [1, 4]], [1, 1], [1, 1])
        >>> T.solve([2, 9])
        array([1., 2.])
        """
        return self._system.solve(b)

    def right_inverse(self) -> "RightInverse":
        """S with T S = I, applied with ``@``. Raises `NoSolutionError` if T is not onto.

        >>> T = BlockTriangular.from_matrix([[2.0, 0], [1, 4]], [1, 1], [1, 1])
        >>> T.right_inverse() @ [2, 9]
        array([1., 2.])
        """
        for label in self._system.redundant:
            message = f"no right inverse: the operator is not onto, from grade {label!r} on"
            raise NoSolutionError(label, message)
        return RightInverse(self)

    def lift(self, y: Any) -> Array:
        """(I - S R) y, which is in the kernel of T for y in the kernel of the diagonal.

        y has shape (dim A,) or (dim A, n). If T is not onto there is no S. Then y may have no
        lift, which raises `NoSolutionError`.

        >>> T = BlockTriangular.from_matrix([[1, 1, 0], [2, 3, 1]], [2, 1], [1, 1])
        >>> print(*T.lift([1, -1, 0]))
        1 -1 1
        """
        columns, shape = read_columns(self._work, y, self.domain.dimension, "y")
        return self._export(self._system.lift(columns), shape)

    def kernel(self) -> Array:
        """A basis of the kernel, as the columns of an array of shape (dim A, nullity).

        >>> T = BlockTriangular.from_matrix([[1, 1, 0], [2, 3, 1]], [2, 1], [1, 1])
        >>> print(*T.kernel()[:, 0])
        -1 1 -1
        """
        return self._system.kernel()

    def rank(self) -> int:
        """The dimension of the range.

        >>> BlockTriangular.from_matrix([[1, 0], [2, 0]], [1, 1], [1, 1]).rank()
        1
        """
        return self.codomain.dimension - sum(self._system.redundant.values())

    def hypotheses(self) -> Hypotheses:
        """Whether T and its diagonal are onto. The result prints as a short report.

        >>> BlockTriangular.from_matrix([[1, 0, 0], [0, 1, 0]], [2, 1], [1, 1]).hypotheses()
        Hypotheses(deficient_grades={1: 1}, onto=True)
        """
        return Hypotheses(dict(self._system.deficient), onto=not self._system.redundant)

    @cached_property
    def _system(self) -> TriangularSystem:
        structure = self.domain, self.codomain, self._blocks, self._order
        return TriangularSystem(self.field, *structure, self._splittings, self.tolerance)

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
        """(dim A, dim B)."""
        return self.operator.shape[::-1]

    def __matmul__(self, b: Any) -> Array:
        return self.operator.solve(b)

    def to_matrix(self) -> Array:
        """The dense matrix of S."""
        return self @ self.operator.field.identity(self.shape[1])
