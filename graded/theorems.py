"""The three general theorems of the paper, and the one algorithm behind them.

The paper is L.-M. Imbert-Gérard, "Local Taylor-based polynomial quasi-Trefftz spaces for scalar
linear equations", arXiv:2505.18480. It treats a linear map T = T* + R from A = A_0 ⊕ A_1 ⊕ ... to
B = B_0 ⊕ B_1 ⊕ ..., under three hypotheses:

1a. The diagonal T* maps each grade A_k to B_k. Call that block T*_k.
1b. Each T*_k is onto, so it has a right inverse S_k.
2.  The remainder R raises the grade: its block R_kj, from A_j to B_k, is zero unless j < k.

Grade k of the equation T x = b then reads

    T*_k x_k = b_k - Σ_{j<k} R_kj x_j,

and its right-hand side is known once the lower grades of x are. All the rest follows from that.

Here a vector is the list of its grades. Each grade is a matrix, whose columns belong to different
vectors, so that all of them are computed at once.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from graded.arrays import Array
from graded.blocks import Block
from graded.fields.base import join_columns

Vector: TypeAlias = Sequence[Array]


@dataclass(frozen=True, eq=False)
class Equations:
    """One block row of T: the equations of grade k."""

    label: Hashable
    T_star: Block
    R: Mapping[int, Block]
    """The blocks R_kj that are not zero, by j."""

    def defect(self, x: Vector, b: Array) -> Array:
        """b_k - Σ_{j<k} R_kj x_j. A grade of x may lack its last columns, which are then zero."""
        defect = b.copy()
        for j, block in self.R.items():
            defect[:, : x[j].shape[1]] -= block @ x[j]
        return defect

    def zeros(self, columns: int) -> Array:
        """The zero of B_k."""
        return self.T_star.field.zeros((self.T_star.shape[0], columns))


@dataclass(frozen=True, eq=False)
class Grade(Equations):
    """The equations of grade k, with what hypothesis 1b provides."""

    S: Block
    """S_k, a right inverse of T*_k. Its range is the paper's V_k."""
    Y: Block
    """Its columns are a basis of the kernel of T*_k."""


def sweep(
    step: Callable[..., Array], grades: Iterable[Equations], *given: Iterable[Array]
) -> Iterator[Array]:
    """Yield x_0, x_1, ..., where x_k = step(grade k, [x_0, ..., x_{k-1}], given_k, ...).

    This is the library's only forward substitution. What goes beyond the paper is another step.
    """
    x: list[Array] = []
    for grade, *parts in zip(grades, *given, strict=True):
        x.append(step(grade, x, *parts))
        yield x[-1]


def algorithm_1(grade: Grade, x: Vector, b: Array) -> Array:
    """The step of Algorithm 1: x_k = S_k (b_k - Σ_{j<k} R_kj x_j).

    It meets the equations of grade k, because T*_k S_k = I. So does x_k + Y_k c, for any c.
    """
    return grade.S @ grade.defect(x, b)


def right_inverse(grades: Sequence[Grade], b: Vector) -> list[Array]:
    """Theorem 1: T is onto. The sweep is its right inverse S, so x = S b solves T x = b.

    With S* made of the blocks S_k, the sweep solves x = S* (b - R x). Since R raises the grade,
    S* R is nilpotent, and S is the paper's finite series S* Σ_l (-R S*)^l.
    """
    return list(sweep(algorithm_1, grades, b))


def lift(grades: Sequence[Grade], y: Vector) -> list[Array]:
    """Theorem 3: I - S R maps the kernel of T* one to one onto the kernel of T.

    If T* y = 0, then T y = R y, and so T (y - S R y) = R y - R y = 0. The correction S R y lies
    in V = V_0 ⊕ V_1 ⊕ ..., which meets ker T* only in 0, so different y have different lifts.
    """
    correction = right_inverse(grades, remainder(grades, y))
    return [y_k - correction_k for y_k, correction_k in zip(y, correction, strict=True)]


def remainder(grades: Sequence[Equations], y: Vector) -> list[Array]:
    """R y."""
    return [-grade.defect(y, grade.zeros(y[0].shape[1])) for grade in grades]


def basis(grades: Sequence[Grade]) -> list[Array]:
    """Theorem 5: the lifts of the columns of Y_0, Y_1, ... are a basis of the kernel of T.

    The lift of a column of Y_k is zero below grade k, is that column at grade k, and goes on by
    Algorithm 1 with b = 0. So each grade continues the vectors that have begun, and begins its
    own. It has no columns yet for those that begin later.
    """

    def step(grade: Grade, x: Vector) -> Array:
        begun = x[-1].shape[1] if x else 0
        continued = algorithm_1(grade, x, grade.zeros(begun))
        return join_columns(grade.T_star.field, continued, grade.Y.dense())

    return list(sweep(step, grades))
