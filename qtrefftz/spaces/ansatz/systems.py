"""Correcting vector starts until they solve a linear system, hidden equations included."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from graded import BlockTriangular, NoSolutionError
from qtrefftz.arrays import Array, is_double
from qtrefftz.constraints.solving import split_operator
from qtrefftz.driver.plan import Run, Space
from qtrefftz.expressions.nodes import Node
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.series.cells import Cells
from qtrefftz.spaces.ansatz.lifting import chunk_size, taylor_polynomials
from qtrefftz.spaces.polynomials import INCOMPATIBLE


@dataclass(frozen=True)
class LiftedSystem(Space[Polynomials]):
    starts: Sequence[Sequence[Node]]

    @property
    def count(self) -> int:
        return len(self.starts)

    def build(self, cells: Cells, run: Run) -> Polynomials:
        problem, field = self.problem, self.problem.field
        table = field.zeros((len(cells), len(problem.monomials), self.count))

        def work(chunk: slice) -> None:
            part = cells.take(chunk)
            table[chunk] = taylor_polynomials(problem, self.starts, part)
            for group in problem.groups(part):
                for k, member in enumerate(group.members.tolist()):
                    one, u = group.take(np.array([k])), table[chunk.start + member]
                    D = split_operator(one, field, -1)
                    try:
                        u += self._least(
                            D, D.solve(-(D @ u) if one.rhs is None else one.rhs - D @ u)
                        )
                    except NoSolutionError:
                        raise part.take(one.members).error(INCOMPATIBLE, True) from None

        run(work, chunk_size(table))
        return Polynomials(**self.frame(cells), coefficients=cells.as_given(table))

    def _least(self, D: BlockTriangular, correction: Array) -> Array:
        """The correction that is least in one grade after another, as that of doubles is."""
        field = D.field
        if is_double(field):
            return correction
        inclusion = D.kernel_map()
        kernel = inclusion.to_matrix()
        for label in D.domain.labels:
            vectors, rows = kernel[:, inclusion.domain.indices(label)], D.domain.indices(label)
            tests, size = vectors[rows].T, [vectors.shape[1]]
            with suppress(TypeError):  # In a field without complex numbers.
                tests = self.problem.scalars.conjugate(tests.ravel()).reshape(tests.shape)
            gram = BlockTriangular.from_matrix(
                field.matmul(tests, vectors[rows]), size, size, field
            )
            weights = gram.divide(field.matmul(tests, correction[rows]))[0]
            correction = correction - field.matmul(vectors, weights)
        return correction
