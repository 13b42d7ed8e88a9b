"""Block-triangular operators between graded spaces: their equations, kernels and inverses."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import index
from typing import Any, Self, overload

import numpy as np

from graded.arrays import Array
from graded.elimination.sparse import Echelon
from graded.elimination.system import System
from graded.errors import NoSolutionError, warn_of_rank
from graded.operators.algebra import Algebra
from graded.operators.hypotheses import Hypotheses
from graded.operators.operands import require_same
from graded.operators.structure import Columns
from graded.spaces import Element, GradedSpace


class BlockTriangular(Algebra):
    """An operator T = T* + R whose diagonal T* keeps each grade and whose remainder R raises it.

    Its methods take a vector as an array of shape (dim,), several as the columns of an array
    (dim, n), or one as a dict ``{key: coefficient}``. They answer in the same form.

    Args:
        blocks: `blocks[k, j]` maps grade j of the domain to grade k of the codomain; missing
            blocks are zero. A block is an array, a matrix of SciPy, SymPy or FLINT, a dict
            ``{(row, column): value}``, or a function of a matrix of columns.
        domain, codomain: Each a `GradedSpace`, or the dimensions of its grades.
        field: Anything that `as_field` takes. By default the entries decide.
        order: None for the order in which the domain lists its grades, ``"infer"`` for the order
            that the blocks imply, or a partial order: a networkx graph or pairs (lower, higher).
        splittings: A `Splitting` for any of the grades.
        tolerance: An inexact field takes a pivot for zero up to this share of the terms that made
            it. The default is ``precision ** 0.7``, 1e-11 in doubles and 1e-5 for float32 data.

    Attributes:
        domain, codomain: The `GradedSpace`s A and B.
        field: The `Field`.
        tolerance: The tolerance in use, 0 in an exact field.

    >>> T = BlockTriangular({(0, 0): [[2]], (1, 0): [[1]], (1, 1): [[1, 1]]}, [1, 2], [1, 1])
    >>> T
    <BlockTriangular 2 x 3 in 2 grades over Fraction>
    >>> print(T @ [1, 2, 3], T @ {0: 1})
    [Fraction(2, 1) Fraction(6, 1)] {0: 2, 1: 1}
    """

    @overload
    def solve(self, b: Mapping[Any, object]) -> Element: ...
    @overload
    def solve(self, b: Columns) -> Array: ...
    def solve(self, b: Any) -> Element | Array:
        """One solution of T x = b.

        If there is none, a `NoSolutionError` names the first grade that cannot be met.

        >>> T = BlockTriangular.from_matrix([[2.0, 0], [1, 4]], [1, 1], [1, 1])
        >>> T.solve([2, 9])
        array([1., 2.])
        """
        x = self._system.solve(self._read(b, self.codomain, "b"), self._tolerance_for(b))
        return self._like(b, x, self.domain)

    @overload
    def divide(self, b: Mapping[Any, object]) -> tuple[Element, Element]: ...
    @overload
    def divide(self, b: Columns) -> tuple[Array, Array]: ...
    def divide(self, b: Any) -> tuple[Element | Array, Element | Array]:
        """(x, r) with b = T x + r, where the remainder r depends only on b modulo the range.

        r lies on the first coordinates of each grade that complete the range, and is 0 if b is in
        the range.

        >>> x, r = BlockTriangular.from_matrix([[2.0], [1]], [1, 0], [1, 1]).divide([4, 7])
        >>> x, r
        (array([2.]), array([0., 5.]))
        """
        x, remainder = self._system.divide(self._read(b, self.codomain, "b"))
        return self._like(b, x, self.domain), self._like(b, remainder, self.codomain)

    @overload
    def lift(self, y: Mapping[Any, object]) -> Element: ...
    @overload
    def lift(self, y: Columns) -> Array: ...
    def lift(self, y: Any) -> Element | Array:
        """(I - S R) y, which is in the kernel of T for y in the kernel of the diagonal.

        If T is not onto there is no S. Then y may have no lift, which raises `NoSolutionError`.
        If the diagonal is onto, the lift has the same free components as y.

        >>> T = BlockTriangular.from_matrix([[1, 1, 0], [2, 3, 1]], [2, 1], [1, 1])
        >>> print(*T.lift([1, -1, 0]))
        1 -1 1
        """
        columns, tolerance = self._read(y, self.domain, "y"), self._tolerance_for(y)
        self._system.require_in_kernel_of_diagonal(columns, tolerance)
        return self._like(y, self._system.lift(columns, tolerance), self.domain)

    def right_inverse(self) -> "RightInverse":
        """S with T S = I. Raises `NoSolutionError` if T is not onto.

        >>> T = BlockTriangular.from_matrix([[2.0, 0], [1, 4]], [1, 1], [1, 1])
        >>> T.right_inverse() @ [2, 9]
        array([1., 2.])
        """
        if self._judged.corank:
            label = self._system.first_redundant_grade()
            message = f"no right inverse: the operator is not onto, from grade {label!r} on"
            raise NoSolutionError(label, message)
        return RightInverse(self)

    def inverse(self) -> "BlockTriangular":
        """The inverse, as an operator. Raises a `ValueError` if it has none that is triangular.

        >>> T = BlockTriangular.from_matrix([[2, 0], [1, 4]], [1, 1], [1, 1])
        >>> T.inverse() @ {0: 1}
        {0: 1/2, 1: -1/8}
        """
        if self.shape[0] != self.shape[1]:
            raise ValueError(f"no inverse: the operator is not square, but of shape {self.shape}")
        return self.right_inverse()._composable

    def __pow__(self, exponent: int) -> "BlockTriangular":
        count = index(exponent)
        require_same(self.domain, self.codomain, "cannot take a power: the two spaces differ")
        return (self if count >= 0 else self.inverse())._power(abs(count))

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

    def kernel_map(self) -> Self:
        """The inclusion K -> A of the kernel, as a sparse operator.

        The keys of K are keys of A. The vector of a key has the coefficient 1 there, 0 at the
        other keys of K, and nothing in lower grades. So `K.dimensions` is the Hilbert function.

        >>> Z = BlockTriangular.from_matrix([[1, 1, 0], [2, 3, 1]], [2, 1], [1, 1]).kernel_map()
        >>> Z.domain.dimensions, Z @ {1: 1}
        ({0: 1, 1: 0}, {0: -1, 1: 1, 2: -1})
        """
        free, kernel, _ = self._checked(self._system.kernel_echelon(True), self.shape[1])
        return self._derived(kernel, self.domain._part(free), self.domain, [self])

    def cokernel_map(self) -> Self:
        """The projection B -> Q along the range, as a sparse operator.

        It takes b to the remainder of `divide`, and Q has the keys of B on which those lie.

        >>> P = BlockTriangular.from_matrix([[2], [1]], [1, 0], [1, 1]).cokernel_map()
        >>> P.codomain.keys, P @ {0: 4, 1: 7}
        ((1,), {1: 5})
        """
        free, relations, _ = self._checked(self._system.cokernel_echelon(True), self.shape[0])
        return self._derived(
            relations.transposed(), self.codomain, self.codomain._part(free), [self]
        )

    @staticmethod
    def _checked(found: Echelon, dimension: int) -> Echelon:
        if found.is_doubtful:
            warn_of_rank(dimension - len(found.free))
        return found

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
        if self._system.is_large_and_sparse:
            found = self._checked(self._system.kernel_echelon(False), self.shape[1])
            return self.shape[1] - len(found.free)
        return self.shape[0] - self._judged.corank

    def hypotheses(self) -> Hypotheses:
        """Whether T and its diagonal are onto. The result prints as a short report.

        >>> BlockTriangular.from_matrix([[1, 0, 0], [0, 1, 0]], [2, 1], [1, 1]).hypotheses()
        Hypotheses(deficient_grades={1: 1}, onto=True)
        """
        return Hypotheses(dict(self._system.deficient), onto=not self._judged.corank)


@dataclass(frozen=True, eq=False)
class RightInverse:
    """The right inverse S of an operator that is onto. ``S @ b`` solves.

    Where the diagonal is onto, S is block triangular, and takes part in the algebra of operators.

    >>> T = BlockTriangular.from_matrix([[2.0, 0]], [2], [1])
    >>> (T.right_inverse() @ [6]).tolist(), (T @ T.right_inverse()).to_matrix().tolist()
    ([3.0, 0.0], [[1.0]])
    """

    operator: BlockTriangular

    @property
    def shape(self) -> tuple[int, int]:
        """(dim A, dim B).

        >>> BlockTriangular.from_matrix([[2, 0]], [2], [1]).right_inverse().shape
        (2, 1)
        """
        return self.operator.shape[::-1]

    @property
    def domain(self) -> GradedSpace:
        """B, the codomain of the operator."""
        return self.operator.codomain

    @property
    def codomain(self) -> GradedSpace:
        """A, the domain of the operator."""
        return self.operator.domain

    def to_matrix(self) -> Array:
        """The dense matrix of S.

        >>> S = BlockTriangular.from_matrix([[2.0, 0]], [2], [1]).right_inverse()
        >>> S.to_matrix().tolist()
        [[0.5], [0.0]]
        """
        return self @ self.operator.field.identity(self.shape[1])

    @cached_property
    def _composable(self) -> BlockTriangular:
        T, system = self.operator, self.operator._system
        for label in system.deficient:
            raise ValueError(
                f"the right inverse is not block triangular, since the diagonal is not onto at "
                f"grade {label!r}; it applies to vectors, and has to_matrix()"
            )
        entries = system.right_inverse()
        grades = (
            system.positions(T.domain)[entries.rows],
            system.positions(T.codomain)[entries.columns],
        )
        if np.less(*grades).any():
            raise ValueError(
                "the right inverse is not block triangular, since it changes lower grades to keep "
                "rounding errors small; splittings= or an exact field make it keep to them"
            )
        return T._derived(entries, T.codomain, T.domain, [T])

    __array_ufunc__ = None

    @overload
    def __matmul__(self, b: "Algebra | RightInverse") -> BlockTriangular: ...
    @overload
    def __matmul__(self, b: Mapping[Any, object]) -> Element: ...
    @overload
    def __matmul__(self, b: Columns) -> Array: ...
    def __matmul__(self, b: Any) -> BlockTriangular | Element | Array:
        if isinstance(b, Algebra | RightInverse):
            return self._composable @ _composable(b)
        return self.operator.solve(b)

    def __rmatmul__(self, other: BlockTriangular) -> BlockTriangular:
        return other @ self._composable if isinstance(other, Algebra) else NotImplemented

    def __add__(self, other: "BlockTriangular | RightInverse") -> BlockTriangular:
        return self._composable + _composable(other)

    __radd__ = __add__

    def __mul__(self, scalar: object) -> BlockTriangular:
        return self._composable * scalar

    __rmul__ = __mul__

    def __truediv__(self, scalar: object) -> BlockTriangular:
        return self._composable / scalar

    def __neg__(self) -> BlockTriangular:
        return -self._composable

    def __sub__(self, other: "BlockTriangular | RightInverse") -> BlockTriangular:
        return self + -other

    def __rsub__(self, other: BlockTriangular) -> BlockTriangular:
        return -self + other

    def __pow__(self, exponent: int) -> BlockTriangular:
        return self._composable**exponent

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Algebra | RightInverse):
            return NotImplemented
        if isinstance(other, RightInverse) and other.operator is self.operator:
            return True
        if (self.domain, self.codomain) != (other.domain, other.codomain):
            return False
        return np.array_equal(self.to_matrix(), other.to_matrix())

    def __hash__(self) -> int:
        return hash((self.domain, self.codomain))


def _composable(operand: Any) -> Any:
    return operand._composable if isinstance(operand, RightInverse) else operand
