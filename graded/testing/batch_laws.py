"""The laws of a batch: each member obeys those of one operator."""

from typing import Any

import numpy as np

from graded.arrays import Array
from graded.operators.stacked import OperatorBatch
from graded.testing.laws import agree, law
from graded.testing.operator_laws import check_kernel, check_linear, check_rank, check_solve
from graded.testing.subject import Subject, refusal

# Each member costs several dense eliminations, so a large batch is sampled.
_MEMBERS_CHECKED = 4


def check_batch(batch: OperatorBatch) -> None:
    with law("a batch has one rank for each member", batch=batch) as it:
        it.require((ranks := batch.rank()).shape == (len(batch),) == batch.shape[:1], got=ranks)
    with law("a batch has a kernel exactly if its ranks agree", batch=batch, ranks=ranks) as it:
        it.require(bool(refusal(batch.kernel, kind=ValueError)) == (len(set(ranks)) > 1))
    spread = np.linspace(0, len(batch) - 1, min(len(batch), _MEMBERS_CHECKED)).astype(int)
    for index in sorted({*spread.tolist(), *np.unique(ranks, return_index=True)[1].tolist()}):
        s = Subject(_Member(batch, index, ranks))
        with s.law("batch[i] and to_matrix()[i] are member i", i=index) as it:
            it.require(agree(s.field, batch.to_matrix()[index], s.matrix, 0))
            it.require(agree(s.field, batch[index].to_matrix(), s.matrix, 0))
        s.order, s.splittings = (alone := Subject(batch[index])).order, alone.splittings
        check_linear(s, ())
        for check in check_rank, check_kernel, check_solve:
            check(s)


class _Member:
    """One member, whose answers come from calls on the whole batch."""

    def __init__(self, batch: OperatorBatch, index: int, ranks: Array) -> None:
        self.batch, self.index, self.ranks = batch, index, ranks
        self.field, self.domain, self.codomain = batch.field, batch.domain, batch.codomain
        self.tolerance = batch[index].tolerance

    def _alone(self, columns: Array) -> Array:
        stack = self.field.zeros((len(self.batch), *columns.shape))
        stack[self.index] = columns
        return stack

    def __matmul__(self, x: Array) -> Array:
        return (self.batch @ self._alone(x))[self.index]

    def solve(self, b: Array) -> Array:
        return self.batch.solve(self._alone(b))[self.index]

    def rank(self) -> Any:
        return self.ranks[self.index]

    def kernel(self) -> Array:
        alike = self.ranks == self.rank()
        return (self.batch if alike.all() else self.batch[alike]).kernel()[
            alike[: self.index].sum()
        ]

    def __repr__(self) -> str:
        return f"member {self.index} of {self.batch}"
