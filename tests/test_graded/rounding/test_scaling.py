"""The work on a banded operator is linear in the number of grades."""

from collections import Counter

import numpy as np
import pytest
from test_graded.oracles import GF101

from graded import BlockTriangular, Field, as_field


class Counting(Field):
    """Another field's workspace, with a tally of the entries that go through it."""

    def __init__(self, field):
        self.inner, self.work = as_field(field)._workspace, Counter()
        self.precision = self.inner.precision

    def convert(self, values):
        return self.inner.convert(values)

    def zeros(self, shape):
        self.work["allocated"] += np.prod(shape)
        return self.inner.zeros(shape)

    def magnitude(self, values):
        self.work["inspected"] += values.size
        return self.inner.magnitude(values)

    def matmul(self, left, right):
        self.work["multiplied"] += left.size * right.shape[1]
        return self.inner.matmul(left, right)

    def _factor(self, matrix):
        self.work["eliminated"] += matrix.size * min(matrix.shape)
        return self.inner._factor(matrix)


DIAGONALS = {
    "onto": lambda k, grades: 1,
    "every tenth is zero": lambda k, grades: k % 10 != 9,
    "the last is zero": lambda k, grades: k != grades - 1,
    "dominated": lambda k, grades: 1 if k == 0 else -1,
}


def work(field, grades, diagonal):
    rng, field = np.random.default_rng(0), Counting(field)
    blocks = {(k + 1, k): rng.integers(-50, 51, (2, 4)) for k in range(grades - 1)}
    for k in range(grades):
        size = {1: 50, 0: 0, -1: 1}[int(DIAGONALS[diagonal](k, grades))]
        blocks[k, k] = rng.integers(-size, size + 1, (2, 4))
    T = BlockTriangular(blocks, [4] * grades, [2] * grades, field)
    b = T @ rng.integers(-50, 51, 4 * grades)
    assert field.inner.magnitude(T @ T.solve(b) - b).max() < 1e-7
    T.rank()
    T.lift(np.zeros(4 * grades, int))
    return field.work


@pytest.mark.parametrize("field", [float, GF101], ids=["R", "GF101"])
@pytest.mark.parametrize("diagonal", DIAGONALS)
def test_four_times_the_grades_take_four_times_the_work(field, diagonal):
    short, long = work(field, 60, diagonal), work(field, 240, diagonal)
    assert len(short) == 4
    for kind, count in short.items():
        assert long[kind] < 5 * count, kind
