"""Block-triangular operators between graded spaces."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

from graded.arrays import Array
from graded.elimination.blocks import Block, as_block, read_columns, stored_values
from graded.elimination.division import divide
from graded.elimination.entries import Entries, cut_into_blocks, read_entries, summed
from graded.elimination.splitting import (
    Splitting,
    check_splittings,
    default_tolerance,
    tolerance_of_data,
)
from graded.elimination.system import TriangularSystem
from graded.errors import NoSolutionError
from graded.fields import as_field, infer_field
from graded.fields.base import Field
from graded.operators.arithmetic import (
    common_field,
    entries,
    multiple,
    product,
    require_same,
)
from graded.operators.hypotheses import Hypotheses
from graded.operators.maps import entries_of_map, tabulate
from graded.operators.order import dependency_graph, solve_order
from graded.operators.relations import Relations, find_relations
from graded.operators.stacked import OperatorBatch, is_stack
from graded.spaces import GradedSpace, SpaceLike, aligned, as_spaces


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
            default is ``precision ** 0.7``, 1e-11 in doubles and 1e-5 for float32 data.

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
        values = list(map(stored_values, blocks.values()))
        self.field: Field = infer_field(values) if field is None else as_field(field)
        self._work = self.field._workspace
        if tolerance is not None and not 0 <= tolerance < 1:
            raise ValueError(f"tolerance must be at least 0 and below 1, not {tolerance!r}")
        chosen = tolerance if self.field.precision else None
        self.tolerance = default_tolerance(self.field, values) if chosen is None else chosen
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
        return self._with_blocks(blocks, order="infer")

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

    @cached_property
    def T(self) -> Self:
        """The dual, whose matrix is the transpose. It reverses the order of the grades.

        >>> BlockTriangular.from_matrix([[1, 0], [2, 3]], [1, 1], [1, 1]).T.domain.labels
        (1, 0)
        """
        return self._dual(entries(self._system))

    def _dual(self, own: Entries) -> Self:
        domain, codomain = (s._relisted(s.labels[::-1]) for s in (self.codomain, self.domain))
        return self._derived(own.transposed(), domain, codomain, [self])

    # NumPy's scalars then leave `scalar * T` to `__rmul__`.
    __array_ufunc__ = None

    def __add__(self, other: "BlockTriangular") -> Self:
        """The sum of two operators between the same spaces."""
        if not isinstance(other, BlockTriangular):
            return NotImplemented
        field = common_field([self.field, other.field], "add")
        require_same(self.domain, other.domain, "cannot add: the domains differ")
        require_same(self.codomain, other.codomain, "cannot add: the codomains differ")
        total = summed(field, self.shape, [entries(T._system)[2:] for T in (self, other)])
        return self._derived(total, self.domain, self.codomain, [self, other])

    def __sub__(self, other: "BlockTriangular") -> Self:
        return self + -other if isinstance(other, BlockTriangular) else NotImplemented

    def __neg__(self) -> Self:
        return -1 * self

    def __mul__(self, scalar: Any) -> Self:
        """The multiple by an element of the field."""
        if isinstance(scalar, BlockTriangular):
            raise TypeError("* multiplies an operator by a scalar; @ composes operators")
        scaled = multiple(scalar, entries(self._system))
        return self._derived(scaled, self.domain, self.codomain, [self])

    __rmul__ = __mul__

    def __matmul__(self, x: Any) -> Any:
        """The image of x, of shape (dim A,) or (dim A, n); or the composition with an operator."""
        if isinstance(x, BlockTriangular):
            common_field([self.field, x.field], "compose")
            require_same(
                self.domain,
                x.codomain,
                "cannot compose: the left domain is not the right codomain",
            )
            return self._derived(
                product(self._system, x._system), x.domain, self.codomain, [self, x]
            )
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

    def divide(self, b: Any) -> tuple[Array, Array]:
        """(x, r) with b = T x + r, where the remainder r depends only on b modulo the range.

        b has shape (dim B,) or (dim B, n). r lies on the first coordinates of each grade that
        complete the range, and is 0 if b is in the range.

        >>> x, r = BlockTriangular.from_matrix([[2.0], [1]], [1, 0], [1, 1]).divide([4, 7])
        >>> x, r
        (array([2.]), array([0., 5.]))
        """
        columns, shape = read_columns(self._work, b, self.codomain.dimension, "b")
        x, remainder, _ = divide(self._system, columns)
        return self._export(x, shape), self._export(remainder, shape)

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
        lift, which raises `NoSolutionError`. If the diagonal is onto, the lift has the same free
        components as y.

        >>> T = BlockTriangular.from_matrix([[1, 1, 0], [2, 3, 1]], [2, 1], [1, 1])
        >>> print(*T.lift([1, -1, 0]))
        1 -1 1
        """
        columns, shape = read_columns(self._work, y, self.domain.dimension, "y")
        return self._export(self._system.lift(columns, self._system.tolerance_for(y)), shape)

    def kernel(self) -> Array:
        """A basis of the kernel, as the columns of an array of shape (dim A, nullity).

        >>> T = BlockTriangular.from_matrix([[1, 1, 0], [2, 3, 1]], [2, 1], [1, 1])
        >>> print(*T.kernel()[:, 0])
        -1 1 -1
        """
        return self._system.kernel()

    def cokernel(self) -> Array:
        """A basis of the c with ``c @ T.to_matrix() == 0``, of shape (dim B, dim B - rank).

        >>> print(*BlockTriangular.from_matrix([[2], [1]], [1, 0], [1, 1]).cokernel()[:, 0])
        -1/2 1
        """
        return self._work._export(self._relations.cokernel())

    def range(self) -> Array:
        """A basis of the range, as the columns of an array of shape (dim B, rank).

        >>> print(*BlockTriangular.from_matrix([[2, 4], [1, 2]], [2, 0], [1, 1]).range()[:, 0])
        2 1
        """
        return self._work._export(self._relations.range())

    @cached_property
    def _relations(self) -> Relations:
        return find_relations(self._system, lambda own: self._dual(own)._system)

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


def _with_tolerance(options: dict[str, Any], data: Any) -> dict[str, Any]:
    """Only the data as given shows how many digits it has."""
    if options.get("tolerance") is not None:
        return options
    return options | {"tolerance": tolerance_of_data([data])}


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
