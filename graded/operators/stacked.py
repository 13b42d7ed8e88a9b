"""A batch of block-triangular operators, given as a stack of matrices."""

from collections.abc import Callable, Iterator
from functools import cached_property
from operator import index
from typing import Any

import numpy as np

from graded.arrays import Array, Indices
from graded.batch import Pattern, Solutions
from graded.batch.orthogonal import CLEAR_RANK, DEPENDENT, independent_rows, orthogonal_solutions
from graded.errors import NoSolutionError
from graded.fields import as_field, infer_field
from graded.fields.base import Field
from graded.fields.floating import Doubles
from graded.fields.scalars import short_precision

# Fewer members than this do not repay loading the compiled code.
_COMPILED_FROM = 64
# A member this close to the rank tolerance is left to the single operator, so that both agree.
_MARGIN = 1e3
# Most batches then make one chunk, which needs no copy, and Ctrl-C still acts within a second.
_ENTRIES_AT_ONCE = 2**25
_MEMBERS_NAMED = 10


def is_stack(matrix: Any) -> bool:
    depth = 0
    while isinstance(matrix, list | tuple):
        depth, matrix = depth + 1, matrix[0] if matrix else None
    return depth + getattr(matrix, "ndim", 0) == 3


class OperatorBatch:
    """Operators between the same spaces: what `BlockTriangular.from_matrix` makes of a stack.

    Every argument and result has the members on its first axis. `batch[i]` is member i alone.

    Attributes:
        domain, codomain, field: Those of each member.
        shape: (members, rows, columns).

    >>> from graded import BlockTriangular
    >>> T = BlockTriangular.from_matrix([[[1, 2]], [[1, 3]], [[0, 0]]], [2], [1])
    >>> T.rank().tolist()
    [1, 1, 0]
    >>> T[:2].kernel().astype(int).tolist()
    [[[-2], [1]], [[-3], [1]]]
    """

    def __init__(self, matrices: Any, field: Any, member: Callable[..., Any], split: bool) -> None:
        self.field: Field = infer_field([matrices]) if field is None else as_field(field)
        self._matrices, self._member, self._split = self._read(matrices, "matrix"), member, split
        self._matrices, self.shape = self._matrices.copy(), self._matrices.shape
        self._doubles = isinstance(self.field, Doubles)
        sizes = self._matrices if self._doubles else self.field.magnitude(self._matrices)
        self._occupied = sizes.any(axis=0)
        try:
            union = member(self._occupied.astype(int), field=self.field)
        except ValueError as error:
            if str(error).startswith("not block triangular"):
                for culprit in np.unique((sizes != 0).argmax(axis=0)).tolist():
                    self._alone(culprit, lambda operator: operator)
            raise
        self.domain, self.codomain, self._tolerance = union.domain, union.codomain, union.tolerance

    # NumPy would otherwise read a batch as a sequence of objects.
    __array_ufunc__ = None

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, members: Any) -> Any:
        """One operator for an integer; a batch for a slice, a mask or a list of integers."""
        if isinstance(members, slice) or (np.ndim(members) == 1 and type(members) is not tuple):
            return OperatorBatch(self._matrices[members], self.field, self._member, self._split)
        return self._member(self._matrices[index(members)], field=self.field)

    def to_matrix(self) -> Array:
        """The stack of matrices.

        >>> from graded import BlockTriangular
        >>> T = BlockTriangular.from_matrix([[[2, 4]], [[1, 3]]], [2], [1])
        >>> T.to_matrix().shape
        (2, 1, 2)
        """
        return self._matrices.copy()

    def __matmul__(self, x: Any) -> Array:
        """T x for each member. `x` is shaped as the right-hand side of `solve`."""
        columns, shape = self._read_columns(x, self.shape[2], "x")
        return self.field.matmul(self._matrices, columns).reshape(*self.shape[:2], *shape)

    def rank(self) -> Indices:
        """The rank of each member.

        >>> from graded import BlockTriangular
        >>> T = BlockTriangular.from_matrix([[[2, 4]], [[1, 3]]], [2], [1])
        >>> T.rank().tolist()
        [1, 1]
        """
        ranks = np.zeros(len(self), np.intp)
        for members, rank, _, _ in self._results():
            ranks[members] = rank
        return ranks

    def kernel(self) -> Array:
        """A basis of each kernel, of shape (members, columns, nullity).

        Raises a `ValueError` that names the members if the nullities differ.

        >>> from graded import BlockTriangular
        >>> T = BlockTriangular.from_matrix([[[2, 4]], [[1, 3]]], [2], [1])
        >>> T.kernel().astype(int).tolist()
        [[[-2], [1]], [[-3], [1]]]
        """
        count, height, width = self.shape
        found = Solutions(self.field, count, width, with_rhs=False)
        for members, _, kernels, _ in self._results(with_kernel=True):
            if len(members) == count:
                return kernels
            found.store(members, kernels, None)
        if found.kernel is None:
            return self.field.zeros((0, width, max(width - height, 0)))
        usual = np.bincount(found.nullity).argmax()
        if len(others := np.flatnonzero(found.nullity != usual)):
            raise ValueError(
                f"the kernels differ in dimension: it is {usual} for most, but "
                f"{' or '.join(map(str, np.unique(found.nullity[others])))} for {_named(others)}; "
                "select members of one rank, as in T[T.rank() == r]"
            )
        return found.kernel

    def solve(self, b: Any) -> Array:
        """A solution of T x = b for each member.

        `b` has the shape (members, rows), or (members, rows, k) for k right-hand sides each, or
        (rows,) for one that all share. `NoSolutionError` names the first member without one.

        >>> from graded import BlockTriangular
        >>> T = BlockTriangular.from_matrix([[[2, 4]], [[1, 3]]], [2], [1])
        >>> T.solve([6]).astype(int).tolist()
        [[3, 0], [6, 0]]
        """
        columns, shape = self._read_columns(b, self.shape[1], "b")
        x = self.field.zeros((len(self), self.shape[2], columns.shape[2]))
        for members, _, _, solutions in self._results(columns):
            x[members] = solutions
        return x.reshape(len(self), self.shape[2], *shape)

    def _results(self, b: Array | None = None, with_kernel: bool = False) -> Iterator[Any]:
        """Groups of members with their rank, kernels and solutions: together where that is safe."""
        (count, height, width), left = self.shape, np.ones(len(self), bool)
        b = self.field.zeros((count, height, 0)) if b is None else b
        together = self._doubles and not self._split and self._matrices.size > 0

        def factor(rows: tuple[int, ...] | None) -> Iterator[Any]:
            limits = np.full(count, 1 / max(_MARGIN * self._tolerance, 1 / CLEAR_RANK))
            arrays = (
                self._matrices.reshape(count, -1).T,
                self.field.convert(np.moveaxis(b, 0, -1).copy()),
            )
            for members, kernels, solutions, _ in orthogonal_solutions(
                *(self._pattern, *arrays, np.flatnonzero(left), limits),
                independent=rows,
                compiled=count >= _COMPILED_FROM,
                with_kernel=with_kernel,
                compiled_entries=_ENTRIES_AT_ONCE,
            ):
                if not (finite := np.isfinite(solutions).all(axis=(1, 2))).all():
                    members, kernels, solutions = (
                        members[finite],
                        kernels[finite],
                        solutions[finite],
                    )
                left[members] = False
                yield members, len(rows or range(height)), kernels, solutions

        def solve(one: Any) -> tuple[Any, ...]:
            kernel = one.kernel()[None] if with_kernel else None
            x = one.solve(b[member]) if b.size else self.field.zeros((width, b.shape[2]))
            return one.rank(), kernel, x[None]

        if together and height <= width:
            yield from factor(None)
        for turn, member in enumerate(filter(left.__getitem__, range(count)), 1):
            rank, *results = self._alone(member, solve)
            left[member] = False
            yield np.array([member]), rank, *results
            # Most likely, others have the same redundant rows. Turns 1, 2, 4, 8, ... try that.
            is_model = turn.bit_count() == 1 and self._tolerance >= _MARGIN * DEPENDENT
            if together and is_model and 0 < rank < height and left.any():
                yield from factor(independent_rows(self._matrices[member], rank))

    @cached_property
    def _pattern(self) -> Pattern:
        (rows, columns), terms = np.nonzero(self._occupied), np.flatnonzero(self._occupied)
        return Pattern(self.domain, self.codomain, rows, columns, terms, np.ones_like(terms))

    def _alone(self, member: int, work: Callable[[Any], Any]) -> Any:
        try:
            return work(self[member])
        except NoSolutionError as error:
            raise NoSolutionError(error.grade, f"{error} (member {member})") from None
        except ValueError as error:
            raise ValueError(f"{error} (member {member})") from None

    def _read(self, values: Any, name: str) -> Array:
        array = self.field.convert(values)
        if self.field.precision:
            finite = np.isfinite(self.field.magnitude(array) if array.dtype == object else array)
            if not finite.all():
                where = np.unique(np.nonzero(~finite)[0]) if array.ndim > 1 else None
                place = "" if where is None else f" ({_named(where)})"
                raise ValueError(f"{name} has entries that are NaN or infinite{place}")
        return array

    def _read_columns(self, values: Any, size: int, name: str) -> tuple[Array, tuple[int, ...]]:
        if hasattr(values, "codomain"):
            raise TypeError("a batch acts on arrays; to compose operators, take its members T[i]")
        array, count = self._read(values, name), len(self)
        if self._doubles and short_precision([values]):
            # The type tells a member how many digits of it to trust.
            array = np.asarray(values)
        if array.shape == (size,):
            array = np.broadcast_to(array, (count, size), subok=True)
        if array.ndim > 3 or array.shape[:2] != (count, size):
            shapes = f"({count}, {size}), ({count}, {size}, k) or ({size},)"
            raise ValueError(f"{name} needs shape {shapes}, not {array.shape}")
        return (array if array.ndim == 3 else array[..., None]), array.shape[2:]

    def __repr__(self) -> str:
        count, height, width = self.shape
        return f"<OperatorBatch of {count} BlockTriangular {height} x {width} over {self.field}>"


def _named(members: Indices) -> str:
    rest = len(members) - _MEMBERS_NAMED
    shown = ", ".join(map(str, members[:_MEMBERS_NAMED]))
    return f"member{'s' * (len(members) > 1)} {shown}" + (f" and {rest} more" if rest > 0 else "")
