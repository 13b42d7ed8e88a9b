"""An operator as its blocks: the ways to give them, and to read them back."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np

from graded.arrays import Array
from graded.blocks import Block, as_block, read, stored_values, unpacked
from graded.elimination.exact import ExactSystem
from graded.elimination.inexact import InexactSystem
from graded.elimination.order import dependency_graph, reads_of, solve_order
from graded.elimination.splitting import Splitting, check_splittings
from graded.elimination.system import System
from graded.entries import Blocks, Entries
from graded.fields import FieldLike, as_field, infer_field
from graded.fields.base import Field
from graded.operators.maps import entries_of_map, read_entries, tabulate
from graded.operators.stacked import OperatorBatch, is_stack
from graded.rounding.policy import read_policy, tolerance_of_data
from graded.spaces import Element, GradedSpace, SpaceLike, aligned, as_spaces

if TYPE_CHECKING:
    from networkx import DiGraph

Columns: TypeAlias = Array | Sequence[object]


class BlockStructure:
    """The part of `BlockTriangular` that solves nothing."""

    def __init__(
        self,
        blocks: Mapping[tuple[Any, Any], object] | Entries,
        domain: SpaceLike,
        codomain: SpaceLike,
        field: FieldLike | None = None,
        *,
        order: object = None,
        splittings: Mapping[Any, Splitting] | None = None,
        tolerance: float | None = None,
    ) -> None:
        if not isinstance(blocks, Mapping | Entries):
            raise TypeError("blocks must map pairs of grades to blocks; from_matrix takes a matrix")
        self.domain, self.codomain = as_spaces(domain, codomain)
        given = [] if isinstance(blocks, Entries) else list(blocks.values())
        if field is None and any(map(callable, given)):
            raise TypeError("cannot tell the field of a block that is a function; pass field=")
        values = list(map(stored_values, given))
        self.field: Field = infer_field(values) if field is None else as_field(field)
        self._work = self.field._workspace
        self._policy = read_policy(self.field, tolerance, values)
        self.tolerance = self._policy.tolerance
        # An operator with thousands of tiny blocks is cut into them only if a sweep needs that.
        self._matrix: Blocks | Entries
        if not isinstance(blocks, Entries):
            self._matrix = {key: self._read_block(key, block) for key, block in blocks.items()}
        elif blocks.shape != self.shape:
            raise ValueError(
                f"the matrix has shape {blocks.shape}, but the grades need {self.shape}"
            )
        else:
            self._matrix = blocks
        self._order = solve_order(reads_of(self._matrix, self.domain, self.codomain), order)
        self._splittings = check_splittings(splittings, self.domain.dimensions)

    def _read_block(self, key: object, block: object) -> Block:
        if isinstance(block, Block):
            return block
        if not (isinstance(key, tuple) and len(key) == 2):
            raise TypeError(f"a block's key is a pair (codomain grade, domain grade), not {key!r}")
        return as_block(self._work, block, self._block_shape(*key), f"block {key!r}")

    def _block_shape(self, target: Hashable, source: Hashable) -> tuple[int, int]:
        return len(self.codomain.indices(target)), len(self.domain.indices(source))

    @classmethod
    def from_matrix(
        cls,
        matrix: object,
        domain: SpaceLike,
        codomain: SpaceLike,
        field: FieldLike | None = None,
        **options: Any,
    ) -> Self | Any:
        """From an array, or a matrix of SciPy, SymPy or FLINT, of shape (dim B, dim A).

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
        field, entries = read_entries(matrix, field)
        return cls(entries, domain, codomain, field, **options)

    @classmethod
    def from_map(
        cls,
        function: Callable[[Any], Mapping[Any, Any]],
        domain: SpaceLike,
        codomain: SpaceLike,
        field: FieldLike | None = None,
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
        >>> T.solve({0: 1})
        {0: 1, 1: -2, 2: 4}
        """
        source, target = as_spaces(domain, codomain)
        images = tabulate(function, source)
        field, found = entries_of_map(
            images, source, target, field, truncate, options.get("order") is None
        )
        if field.precision:
            options = _with_tolerance(options, [list(image.values()) for image in images])
        return cls(found, source, target, field, **options)

    @classmethod
    def discover(
        cls, matrix: object, field: FieldLike | None = None, *, tolerance: float | None = None
    ) -> Self:
        """Find a grading for a matrix with shuffled rows and columns, keeping its coordinates.

        >>> from graded import BlockTriangular
        >>> BlockTriangular.discover([[4, 1, 2], [0, 0, 3], [5, 1, 0]]).domain
        GradedSpace({0: 1, 1: 2})
        """
        from graded.operators.discovery import discover_grading

        field, found = read_entries(matrix, field)
        spaces = discover_grading(found.rows, found.columns, found.shape)
        return cls(found, *spaces, field, **_with_tolerance({"tolerance": tolerance}, matrix))

    @classmethod
    def _derived(
        cls,
        found: Entries,
        domain: GradedSpace,
        codomain: GradedSpace,
        operands: Sequence["BlockStructure"],
    ) -> Self:
        """A result of the algebra. It has no splittings, and the loosest of the tolerances."""
        tolerance = max(operand.tolerance for operand in operands)
        spaces = aligned(domain, codomain)
        return cls(found, *spaces, operands[0].field, order="infer", tolerance=tolerance)

    @property
    def shape(self) -> tuple[int, int]:
        """(dim B, dim A), the shape of the matrix.

        >>> from graded import BlockTriangular
        >>> BlockTriangular({}, domain=[2, 1], codomain=[1, 1]).shape
        (2, 3)
        """
        return self.codomain.dimension, self.domain.dimension

    @property
    def dependencies(self) -> "DiGraph":
        """A `networkx.DiGraph` with an edge j -> k for each block that maps grade j to grade k.

        >>> from graded import BlockTriangular
        >>> T = BlockTriangular.from_matrix([[2.0, 0], [1, 4]], [1, 1], [1, 1])
        >>> list(T.dependencies.edges)
        [(0, 1)]
        """
        return dependency_graph(
            self._order, reads_of(self._matrix, self.domain, self.codomain).edges()
        )

    @cached_property
    def diagonal(self) -> Self:
        """T*, with the same splittings.

        >>> from graded import BlockTriangular
        >>> T = BlockTriangular.from_matrix([[2.0, 0], [1, 4]], [1, 1], [1, 1])
        >>> T.diagonal.to_matrix().tolist()
        [[2.0, 0.0], [0.0, 4.0]]
        """
        blocks = {key: block for key, block in self._system.blocks.items() if key[0] == key[1]}
        return self._with_blocks(blocks, splittings=self._splittings)

    @cached_property
    def remainder(self) -> Self:
        """R = T - T*.

        >>> from graded import BlockTriangular
        >>> T = BlockTriangular.from_matrix([[2.0, 0], [1, 4]], [1, 1], [1, 1])
        >>> T.remainder.to_matrix().tolist()
        [[0.0, 0.0], [1.0, 0.0]]
        """
        blocks = {key: block for key, block in self._system.blocks.items() if key[0] != key[1]}
        return self._with_blocks(blocks, order="infer")

    def _with_blocks(self, blocks: Blocks, **options: Any) -> Self:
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
        return self._work._export(self._entries.dense())

    @cached_property
    def _system(self) -> System:
        structure = self.domain, self.codomain, self._matrix, self._order
        kind = InexactSystem if self.field.precision else ExactSystem
        return kind(self.field, *structure, self._splittings, self._policy)

    @property
    def _entries(self) -> Entries:
        return self._system.entries

    def _read(self, given: object, space: GradedSpace, name: str) -> Array:
        """A user's vector, columns or dict, as columns."""
        vectors = space.vector(given, self.field) if isinstance(given, Mapping) else unpacked(given)
        array, size = read(self._work, vectors, name), space.dimension
        if array.ndim not in (1, 2) or len(array) != size:
            raise ValueError(f"{name} needs shape ({size},) or ({size}, n), not {array.shape}")
        return array if array.ndim == 2 else array[:, None]

    def _like(self, given: Any, columns: Array, space: GradedSpace) -> Element | Array:
        """A result in the form in which the user gave the argument."""
        result = self._work._export(columns)
        if isinstance(given, Mapping):
            return space.element(result[:, 0])
        is_vector = result.shape[1] == 1 and np.ndim(unpacked(given)) == 1
        return result[:, 0] if is_vector else result

    def _tolerance_for(self, given: object) -> float:
        """A user's array may have fewer digits than the operator."""
        data = list(given.values()) if isinstance(given, Mapping) else given
        return max(self.tolerance, tolerance_of_data([data]) or 0)

    _as_code: Callable[[], str] | None = None
    """The strategies set this, so that a failing example can be pasted."""

    def __repr__(self) -> str:
        if self._as_code:
            return self._as_code()
        height, width = self.shape
        return (
            f"<BlockTriangular {height} x {width} in {len(self._order)} grades over {self.field}>"
        )


def _with_tolerance(options: dict[str, Any], data: object) -> dict[str, Any]:
    """Only the data as given shows how many digits it has."""
    if options.get("tolerance") is not None:
        return options
    return options | {"tolerance": tolerance_of_data([data])}
