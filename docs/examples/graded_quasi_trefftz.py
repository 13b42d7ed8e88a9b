"""The paper's quasi-Trefftz basis from `graded` alone, for Tricomi's equation u_xx + x u_yy = 0."""

from math import perm

import graded

DEGREE, ORDER = 4, 2


def monomials(degree):
    """The key (i, j) stands for x^i y^j."""
    return [(i, n - i) for n in range(degree + 1) for i in range(n + 1)]


def tricomi(key):
    i, j = key
    return {(i - 2, j): perm(i, 2), (i + 1, j - 2): perm(j, 2)}


# With the images shifted by the order, the principal part at 0 keeps the grade; the rest raises it.
A = graded.GradedSpace.from_basis(monomials(DEGREE), grade=sum)
B = graded.GradedSpace.from_basis(monomials(DEGREE - ORDER), grade=lambda key: sum(key) + ORDER)
T = graded.BlockTriangular.from_map(tricomi, A, B, truncate=True)

basis = [A.element(column) for column in T.kernel().T]

if __name__ == "__main__":
    print(T.hypotheses(), *basis, sep="\n")
