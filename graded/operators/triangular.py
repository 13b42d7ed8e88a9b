"""Block-triangular operators between graded spaces: their algebra, and their equations."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from graded.arrays import Array
from graded.blocks import read_columns
from graded.elimination.system import System
from graded.entries import summed
from graded.errors import NoSolutionError, warn_of_rank
from graded.operators.arithmetic import (
    common_field,
    entries,
    multiple,
    product,
    require_same,
)
from graded.operators.hypotheses import Hypotheses
from graded.operators.structure import BlockStructure

_NO_BLOCKS = "a right inverse applies to arrays and does not compose; use to_matrix()"


class BlockTriangular(BlockStructure):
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

    @cached_property
    def T(self) -> Self:
        """The dual, whose matrix is the transpose. It reverses the order of the grades.

        >>> BlockTriangular.from_matrix([[1, 0], [2, 3]], [1, 1], [1, 1]).T.domain.labels
        (1, 0)
        """
        domain, codomain = (s._relisted(s.labels[::-1]) for s in (self.codomain, self.domain))
        return self._derived(entries(self._system).transposed(), domain, codomain, [self])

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
        if isinstance(x, RightInverse):
            raise TypeError(_NO_BLOCKS)
        columns, shape = read_columns(self._work, x, self.domain.dimension, "x")
        return self._export(self._system.apply(columns), shape)

    def solve(self, b: Any) -> Array:
        """One solution of T x = b, for b of shape (dim B,) or for each column of (dim B, n).

        If there is none, a `NoSolutionError` names the first grade that cannot be met.

        >>> T = BlockTriangular.from_matrix([[2.0, 0], [1, 4]], [1, 1], [1, 1])
        >>> T.solve([2, 9])
        array([1., 2.])
        """
        columns, shape = read_columns(self._work, b, self.codomain.dimension, "b")
        return self._export(self._system.solve(columns, self._system.tolerance_for(b)), shape)

    def divide(self, b: Any) -> tuple[Array, Array]:
        """(x, r) with b = T x + r, where the remainder r depends only on b modulo the range.

        b has shape (dim B,) or (dim B, n). r lies on the first coordinates of each grade that
        complete the range, and is 0 if b is in the range.

        >>> x, r = BlockTriangular.from_matrix([[2.0], [1]], [1, 0], [1, 1]).divide([4, 7])
        >>> x, r
        (array([2.]), array([0., 5.]))
        """
        columns, shape = read_columns(self._work, b, self.codomain.dimension, "b")
        x, remainder = self._system.divide(columns)
        return self._export(x, shape), self._export(remainder, shape)

    def right_inverse(self) -> "RightInverse":
        """S with T S = I, applied with ``@``. Raises `NoSolutionError` if T is not onto.

        >>> T = BlockTriangular.from_matrix([[2.0, 0], [1, 4]], [1, 1], [1, 1])
        >>> T.right_inverse() @ [2, 9]
        array([1., 2.])
        """
        if self._judged.corank:
            label = self._system.first_redundant_grade()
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
        tolerance = self._system.tolerance_for(y)
        self._system.require_in_kernel_of_diagonal(columns, tolerance)
        return self._export(self._system.lift(columns, tolerance), shape)

    def kernel(self) -> Array:
        """A basis of the kernel, as the columns of an array of shape (dim A, nullity).

        >>> T = BlockTriangular.from_matrix([[1, 1, 0], [2, 3, 1]], [2, 1], [1, 1])
        >>> print(*T.kernel()[:, 0])
        -1 1 -1
        """
        return self._work._export(self._judged.kernel())

    def cokernel(self) -> Array:
        """A basis of the c with ``c @ T.to_matrix() == 0``, of shape (dim B, dim B - rank).

        >>> print(*BlockTriangular.from_matrix([[2], [1]], [1, 0], [1, 1]).cokernel()[:, 0])
        -1/2 1
        """
        return self._work._export(self._judged.cokernel())

    def range(self) -> Array:
        """A basis of the range, as the columns of an array of shape (dim B, rank).

        >>> print(*BlockTriangular.from_matrix([[2, 4], [1, 2]], [2, 0], [1, 1]).range()[:, 0])
        2 1
        """
        return self._work._export(self._judged.range())

    @property
    def _judged(self) -> System:
        """The system, for a result whose dimension depends on its rank."""
        if self._system.is_doubtful:
            warn_of_rank(self.codomain.dimension - self._system.corank)
        return self._system

    def rank(self) -> int:
        """The dimension of the range.

        >>> BlockTriangular.from_matrix([[1, 0], [2, 0]], [1, 1], [1, 1]).rank()
        1
        """
        return self.codomain.dimension - self._judged.corank

    def hypotheses(self) -> Hypotheses:
        """Whether T and its diagonal are onto. The result prints as a short report.

        >>> BlockTriangular.from_matrix([[1, 0, 0], [0, 1, 0]], [2, 1], [1, 1]).hypotheses()
        Hypotheses(deficient_grades={1: 1}, onto=True)
        """
        return Hypotheses(dict(self._system.deficient), onto=not self._judged.corank)


@dataclass(frozen=True)
class RightInverse:
    """The right inverse of an operator that is onto. Apply it with ``@``.

    >>> S = BlockTriangular.from_matrix([[2.0, 0]], [2], [1]).right_inverse()
    >>> (S @ [6]).tolist()
    [3.0, 0.0]
    """

    operator: BlockTriangular

    @property
    def shape(self) -> tuple[int, int]:
        """(dim A, dim B).

        >>> BlockTriangular.from_matrix([[2, 0]], [2], [1]).right_inverse().shape
        (2, 1)
        """
        return self.operator.shape[::-1]

    def __matmul__(self, b: Any) -> Array:
        if isinstance(b, BlockTriangular | RightInverse):
            raise TypeError(_NO_BLOCKS)
        return self.operator.solve(b)

    def to_matrix(self) -> Array:
        """The dense matrix of S.

        >>> S = BlockTriangular.from_matrix([[2.0, 0]], [2], [1]).right_inverse()
        >>> S.to_matrix().tolist()
        [[0.5], [0.0]]
        """
        return self @ self.operator.field.identity(self.shape[1])
