"""The laws of a block-triangular operator, checked against its dense matrix."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from graded.arrays import Array, largest
from graded.elimination.blocks import probe
from graded.elimination.splitting import scaled_factors
from graded.errors import NoSolutionError
from graded.fields import as_field
from graded.fields.base import join_columns
from graded.fields.factors import Factors
from graded.operators.triangular import BlockTriangular
from graded.spaces import as_spaces
from graded.testing.laws import Law, agree, law
from graded.testing.strategies import generators


def check_operator(operator: Any, scalars: Sequence[Any] = ()) -> None:
    """Raise an `AssertionError` that names a law which the operator breaks, with a small example.

    It needs `field`, `domain`, `codomain` and ``@`` on a matrix of columns. Those of `rank`,
    `kernel`, `solve`, `right_inverse` and `lift` that it has are checked too. `scalars` are more
    elements to test linearity with. This works inside a Hypothesis test as well as outside.
    """
    subject = _Subject(operator)
    subject.check_linear([-1, 2, *generators(subject.field), *scalars])
    subject.check_triangular()
    for name in ("rank", "kernel", "solve", "right_inverse", "lift"):
        if hasattr(operator, name):
            getattr(subject, f"check_{name}")()


class _Subject:
    def __init__(self, operator: Any) -> None:
        self.operator = operator
        self.field = field = as_field(operator.field)
        self.domain, self.codomain = as_spaces(operator.domain, operator.codomain)
        self.height, self.width = self.codomain.dimension, self.domain.dimension
        self.tolerance = max(field.precision**0.7, getattr(operator, "tolerance", 0))
        self.matrix = field.zeros((self.height, self.width))
        identity = field.identity(self.width)
        for index in range(self.width):
            x = identity[:, index : index + 1].copy()
            with law("T maps columns of the domain to columns of the codomain", x=x.T) as it:
                image = operator @ x
                it.require(image.shape == (self.height, 1), shape=image.shape)
                self.matrix[:, index : index + 1] = image
        self.row_sizes = largest(field.magnitude(self.matrix), axis=1)
        # Rounding leaves a range of defensible ranks. In an exact field it is one number.
        self.coarse = self.factor(self.matrix, self.tolerance**0.5)
        self.least_rank = self.most_rank = len(self.coarse.image)
        if field.precision:
            diagonal = self.factor(self.diagonal(), field.precision)
            fine = self.factor(self.matrix, field.precision)
            self.most_rank = max(len(fine.image), len(diagonal.image))

    def law(self, name: str, **example: Any) -> AbstractContextManager[Law]:
        shown = self.matrix if self.matrix.size <= 200 else self.operator
        grades = {"domain": self.domain, "codomain": self.codomain}
        return law(name, field=self.field, T=shown, **grades, **example)

    def factor(self, matrix: Array, threshold: float) -> Factors:
        sizes = largest(self.field.magnitude(matrix), axis=1)
        return scaled_factors(self.field, matrix, sizes, threshold)

    def diagonal(self) -> Array:
        matrix = self.field.zeros(self.matrix.shape)
        for label in self.domain.labels:
            places = np.ix_(self.codomain.indices(label), self.domain.indices(label))
            matrix[places] = self.matrix[places]
        return matrix

    def maps(self, x: Array, b: Array) -> bool:
        """Whether the matrix maps the columns x to b."""
        if x.shape != (self.width, b.shape[1]):
            return False
        sizes = largest(self.field.magnitude(x), axis=0)
        allowed = self.tolerance * max(self.width, 8) * np.outer(self.row_sizes, sizes)
        return agree(self.field, self.field.matmul(self.matrix, x), b, allowed)

    def require_zero_image(self, it: Law, columns: Array) -> None:
        it.require(columns.ndim == 2, shape=columns.shape)
        for index in range(columns.shape[1]):
            x = columns[:, index : index + 1]
            it.require(self.maps(x, self.field.zeros((self.height, 1))), x=x.T)

    def check_linear(self, scalars: Sequence[Any]) -> None:
        field = self.field

        def fails(x: Array) -> bool:
            return not self.maps(x, self.operator @ x.copy())

        generic = probe(field, self.width, 2)
        ones = field.convert(np.ones((self.width, 1), int))
        multiples = [ones * field.convert([scalar]) for scalar in (0, *scalars)]
        samples = [*multiples, generic[:, :1], generic[:, 1:]]
        for x in samples:
            with self.law("T is linear") as it:
                if fails(x):
                    x = self.sparsest(x, fails)
                    expected = field.matmul(self.matrix, x).T
                    it.require(False, x=x.T, expected=expected, got=(self.operator @ x).T)
        with self.law("T acts on each column alone", columns=generic.T) as it:
            it.require(not fails(generic))

    def sparsest(self, x: Array, fails: Callable[[Array], bool]) -> Array:
        for index in range(len(x)):
            smaller = x.copy()
            smaller[index] = self.field.zeros((1,))
            x = smaller if fails(smaller) else x
        return x

    def check_triangular(self) -> None:
        # A `BlockTriangular` may follow a partial order, which its constructor has checked.
        if isinstance(self.operator, BlockTriangular):
            return
        nonzero, labels = self.field.magnitude(self.matrix) != 0, self.domain.labels
        with self.law("T lowers no grade") as it:
            for position, source in enumerate(labels):
                for target in labels[:position]:
                    places = np.ix_(self.codomain.indices(target), self.domain.indices(source))
                    it.require(not nonzero[places].any(), source=source, target=target)

    def check_rank(self) -> None:
        with self.law("the rank is that of the matrix", expected=self.least_rank) as it:
            rank = self.operator.rank()
            it.require(self.least_rank <= rank <= self.most_rank, got=rank)

    def check_kernel(self) -> None:
        with self.law("T maps its kernel to 0") as it:
            kernel = self.operator.kernel()
            self.require_zero_image(it, kernel)
        with self.law("the columns of the kernel are independent", columns=kernel.T) as it:
            it.require(not len(self.factor(kernel.T, self.tolerance).cokernel))
        with self.law("rank + nullity = dim A", rank=self.least_rank) as it:
            nullity = kernel.shape[1]
            it.require(self.least_rank <= self.width - nullity <= self.most_rank, nullity=nullity)

    def check_solve(self) -> None:
        field = self.field
        # One call for all columns: the law is linear, so they cover the whole range.
        reachable = join_columns(field, self.matrix, field.zeros((self.height, 1)))
        with self.law("T solve(b) = b for b in the range") as it:
            self.require_solutions(it, self.operator.solve(reachable), reachable)
        if self.least_rank == self.most_rank < self.height:
            index = int(field.magnitude(self.coarse.cokernel[0]).argmax())
            size = max(largest(self.row_sizes), 1) if field.precision else 1
            b = field.identity(self.height)[:, index : index + 1] * field.convert([size])
            with self.law("solve refuses b outside the range", b=b.T) as it:
                it.require(_refuses(lambda: self.operator.solve(b)))

    def require_solutions(self, it: Law, x: Array, b: Array) -> None:
        it.require(x.shape == (self.width, b.shape[1]), shape=x.shape)
        for k in range(0 if self.maps(x, b) else b.shape[1]):
            it.require(self.maps(x[:, k : k + 1], b[:, k : k + 1]), b=b[:, k], x=x[:, k])

    def check_right_inverse(self) -> None:
        with self.law("T S = I if T is onto, and there is no S otherwise") as it:
            if self.most_rank < self.height:
                it.require(_refuses(self.operator.right_inverse))
            elif self.least_rank == self.height:
                identity = self.field.identity(self.height)
                self.require_solutions(it, self.operator.right_inverse() @ identity, identity)

    def check_lift(self) -> None:
        diagonal = self.factor(self.diagonal(), self.tolerance**0.5)
        if len(diagonal.cokernel):
            return
        with self.law("lift maps the kernel of the diagonal onto the kernel") as it:
            lifted = self.operator.lift(diagonal.kernel)
            it.require(lifted.shape == diagonal.kernel.shape, shape=lifted.shape)
            self.require_zero_image(it, lifted)
            it.require(not len(self.factor(lifted.T, self.field.precision).cokernel), got=lifted.T)


def _refuses(call: Callable[[], Any]) -> bool:
    try:
        call()
    except NoSolutionError:
        return True
    return False
