"""An operator as its blocks: the ways to give them, and to read them back."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any, Self

from graded.arrays import Array
from graded.blocks import Block, as_block, stored_values
from graded.elimination.exact import ExactSystem
from graded.elimination.inexact import InexactSystem
from graded.elimination.order import dependency_graph, solve_order
from graded.elimination.splitting import Splitting, check_splittings
from graded.elimination.system import System
from graded.entries import Entries, cut_into_blocks, read_entries
from graded.fields import as_field, infer_field
from graded.fields.base import Field
from graded.operators.maps import entries_of_map, tabulate
from graded.operators.stacked import OperatorBatch, is_stack
from graded.rounding.policy import read_policy, tolerance_of_data
from graded.spaces import GradedSpace, SpaceLike, aligned, as_spaces


class BlockStructure:
    """The part of `BlockTriangular` that solves nothing."""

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
        values = list(map(stored_values, blocks.values()))
        self.field: Field = infer_field(values) if field is None else as_field(field)
        self._work = self.field._workspace
        self._policy = read_policy(self.field, tolerance, values)
        self.tolerance = self._policy.tolerance
        self._blocks = {key: self._read_block(key, block) for key, block in blocks.items()}
        self._reads = [(source, target) for target, source in self._blocks if source != target]
        self._order = solve_order(self.domain.labels, self._reads, order)
        self._splittings = check_splittings(splittings, self.domain.dimensions)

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

        >>> from graded import BlockTriangular
        >>> BlockTriangular.from_matrix([[1, 1, 0], [2, 3, 1]], domain=[2, 1], codomain=[1, 1])
        <BlockTriangular 2 x 3 in 2 grades over Fraction>
        """
        options = _with_tolerance(options, matrix)
        if is_stack(matrix):
            domain, codomain = as_spaces(domain, codomain)
            member = partial(cls.from_matrix, domain=domain, codomain=codomain, **options)
            return OperatorBatch(matrix, field, member, bool(options.get("splittings")))
        return cls._from_entries(read_entries(matrix, field), domain, codomain, **options)

    @classmethod
    def from_map(
        cls,
        function: Callable[[Any], Mapping[Any, Any]],
        domain: SpaceLike,
        codomain: SpaceLike,
        field: Any = None,
        *,
        truncate: bool = False,
        **options: Any,
    ) -> Self:
        """The linear map that takes each key of the domain to `function(key)`.

        An image is ``{key: coefficient}``. A key outside the codomain is an error, unless
        `truncate` drops it. The other arguments are the constructor's.

        >>> from graded import BlockTriangular
        >>> A = GradedSpace.from_basis(range(3), grade=lambda n: n)
        >>> T = BlockTriangular.from_map(lambda n: {n: 1, n + 1: 2}, A, A, truncate=True)
        >>> A.element(T.solve(A.vector({0: 1})))
        {0: 1, 1: -2, 2: 4}
        """
        source, target = as_spaces(domain, codomain)
        images = tabulate(function, source)
        found = entries_of_map(
            images, source, target, field, truncate, options.get("order") is None
        )
        options = _with_tolerance(options, [list(image.values()) for image in images])
        return cls._from_entries(found, source, target, **options)

    @classmethod
    def discover(cls, matrix: Any, field: Any = None, *, tolerance: float | None = None) -> Self:
        """Find a grading for a matrix with shuffled rows and columns, keeping its coordinates.

        >>> from graded import BlockTriangular
        >>> BlockTriangular.discover([[4, 1, 2], [0, 0, 3], [5, 1, 0]]).domain
        GradedSpace({0: 1, 1: 2})
        """
        from graded.operators.discovery import discover_grading

        found = read_entries(matrix, field)
        spaces = discover_grading(found.rows, found.columns, found.shape)
        return cls._from_entries(
            found, *spaces, **_with_tolerance({"tolerance": tolerance}, matrix)
        )

    @classmethod
    def _from_entries(
        cls, found: Entries, domain: SpaceLike, codomain: SpaceLike, **options: Any
    ) -> Self:
        spaces = as_spaces(domain, codomain)
        return cls(cut_into_blocks(found, *spaces), *spaces, found.field, **options)

    @classmethod
    def _derived(
        cls, found: Entries, domain: GradedSpace, codomain: GradedSpace, operands: Iterable[Any]
    ) -> Self:
        """A result of the algebra. It has no splittings, and the loosest of the tolerances."""
        tolerance = max(operand.tolerance for operand in operands)
        return cls._from_entries(
            found, *aligned(domain, codomain), order="infer", tolerance=tolerance
        )

    @property
    def shape(self) -> tuple[int, int]:
        """(dim B, dim A), the shape of the matrix.

        >>> from graded import BlockTriangular
        >>> BlockTriangular({}, domain=[2, 1], codomain=[1, 1]).shape
        (2, 3)
        """
        return self.codomain.dimension, self.domain.dimension

    @property
    def dependencies(self) -> Any:
        """A `networkx.DiGraph` with an edge j -> k for each block that maps grade j to grade k.

        >>> from graded import BlockTriangular
        >>> T = BlockTriangular.from_matrix([[2.0, 0], [1, 4]], [1, 1], [1, 1])
        >>> list(T.dependencies.edges)
        [(0, 1)]
        """
        return dependency_graph(self._order, self._reads)

    @cached_property
    def diagonal(self) -> Self:
        """T*, with the same splittings.

        >>> from graded import BlockTriangular
        >>> T = BlockTriangular.from_matrix([[2.0, 0], [1, 4]], [1, 1], [1, 1])
        >>> T.diagonal.to_matrix().tolist()
        [[2.0, 0.0], [0.0, 4.0]]
        """
        blocks = {key: block for key, block in self._blocks.items() if key[0] == key[1]}
        return self._with_blocks(blocks, splittings=self._splittings)

    @cached_property
    def remainder(self) -> Self:
        """R = T - T*.

        >>> from graded import BlockTriangular
        >>> T = BlockTriangular.from_matrix([[2.0, 0], [1, 4]], [1, 1], [1, 1])
        >>> T.remainder.to_matrix().tolist()
        [[0.0, 0.0], [1.0, 0.0]]
        """
        blocks = {key: block for key, block in self._blocks.items() if key[0] != key[1]}
        return self._with_blocks(blocks, order="infer")

    def _with_blocks(self, blocks: Mapping[tuple[Any, Any], Block], **options: Any) -> Self:
        spaces = self.domain, self.codomain
        return type(self)(blocks, *spaces, self.field, tolerance=self.tolerance, **options)

    def block(self, target: Hashable, source: Hashable) -> Array:
        """The dense block from grade `source` of the domain to grade `target` of the codomain.

        >>> from graded import BlockTriangular
        >>> T = BlockTriangular.from_matrix([[2.0, 0], [1, 4]], [1, 1], [1, 1])
        >>> T.block(1, 0)
        array([[1.]])
        """
        return self._work._export(self._system.block(target, source).dense()).copy()

    def to_matrix(self) -> Array:
        """The dense matrix, of shape (dim B, dim A).

        >>> from graded import BlockTriangular
        >>> T = BlockTriangular.from_matrix([[2.0, 0], [1, 4]], [1, 1], [1, 1])
        >>> T.to_matrix().tolist()
        [[2.0, 0.0], [1.0, 4.0]]
        """
        return self._work._export(self._system.to_matrix())

    @cached_property
    def _system(self) -> System:
        structure = self.domain, self.codomain, self._blocks, self._order
        kind = InexactSystem if self.field.precision else ExactSystem
        return kind(self.field, *structure, self._splittings, self._policy)

    def _export(self, columns: Array, shape: tuple[int, ...]) -> Array:
        return self._work._export(columns.reshape(len(columns), *shape))

    def __repr__(self) -> str:
        height, width = self.shape
        return (
            f"<BlockTriangular {height} x {width} in {len(self._order)} grades over {self.field}>"
        )


def _with_tolerance(options: dict[str, Any], data: Any) -> dict[str, Any]:
    """Only the data as given shows how many digits it has."""
    if options.get("tolerance") is not None:
        return options
    return options | {"tolerance": tolerance_of_data([data])}
