"""A batch of block-triangular operators, given as a stack of matrices."""

from collections.abc import Callable, Iterator
from functools import cached_property
from operator import index
from typing import Any, NamedTuple, TypeVar

import numpy as np

from graded.arrays import Array, Indices, Mask
from graded.batch import Pattern, Solutions
from graded.batch.orthogonal import Factored, orthogonal_solutions
from graded.batch.reduction import reductions
from graded.errors import NoSolutionError, NotTriangularError
from graded.fields import as_field, infer_field
from graded.fields.base import Field
from graded.fields.floating import Doubles
from graded.fields.scalars import short_precision

# Fewer members than this do not repay loading the compiled code.
_COMPILED_FROM = 64
# Most batches then make one chunk, which needs no copy, and Ctrl-C still acts within a second.
_ENTRIES_AT_ONCE = 2**25
_MEMBERS_NAMED = 10

Outcome = TypeVar("Outcome")


class _Result(NamedTuple):
    """For some members of one rank. That is only found if no right-hand side is given."""

    members: Indices
    rank: int
    kernels: Array
    x: Array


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
        except NotTriangularError:
            for culprit in np.unique((sizes != 0).argmax(axis=0)).tolist():
                self._alone(culprit, lambda operator: operator)
            raise
        self.domain, self.codomain, self._policy = union.domain, union.codomain, union._policy
        self._order = union._order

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

    def _results(self, b: Array | None = None, with_kernel: bool = False) -> Iterator[_Result]:
        """Groups of members that cover the batch: together where that is safe, and else alone."""
        (count, height, width), left = self.shape, np.ones(len(self), bool)
        b = self.field.zeros((count, height, 0)) if b is None else b
        if self._doubles and not self._split and self._matrices.size > 0:
            for result in self._together(b, with_kernel, left):
                if not (finite := np.isfinite(result.x).all(axis=(1, 2))).all():
                    members, rank, kernels, x = result
                    result = _Result(members[finite], rank, kernels[finite], x[finite])
                left[result.members] = False
                yield result

        def solve(one: Any) -> _Result:
            kernel = one.kernel() if with_kernel else self.field.zeros((width, 0))
            x = one.solve(b[member]) if b.size else self.field.zeros((width, b.shape[2]))
            return _Result(np.array([member]), 0 if b.size else one.rank(), kernel[None], x[None])

        for member in np.flatnonzero(left).tolist():
            yield self._alone(member, solve)

    def _together(self, b: Array, with_kernel: bool, left: Mask) -> Iterator[_Result]:
        """QR where the rank is clearly full, and QR after row operations for the members `left`."""
        limit = self._policy.safe_condition

        def factor(
            pattern: Pattern, values: Array, rhs: Array, some: Indices
        ) -> Iterator[Factored]:
            return orthogonal_solutions(
                *(pattern, values, rhs, some, np.full(values.shape[1], limit)),
                compiled=values.shape[1] >= _COMPILED_FROM,
                with_kernel=with_kernel,
                compiled_entries=_ENTRIES_AT_ONCE,
            )

        values = self._matrices.reshape(len(self), -1).T
        arrays = self._pattern, values, self.field.convert(np.moveaxis(b, 0, -1).copy())
        for members, kernels, x, _ in factor(*arrays, np.arange(len(self))):
            yield _Result(members, self.shape[1], kernels, x)
        for found in reductions(*arrays, None, np.flatnonzero(left), self.field, self._policy):
            sure = np.flatnonzero(found.solvable & ~found.doubtful)
            for members, kernels, x, _ in factor(found.pattern, found.values, found.rhs, sure):
                yield _Result(found.members[members], found.pattern.shape[0], kernels, x)

    @cached_property
    def _pattern(self) -> Pattern:
        (rows, columns), terms = np.nonzero(self._occupied), np.flatnonzero(self._occupied)
        spaces = (space._relisted(self._order) for space in (self.domain, self.codomain))
        return Pattern(next(spaces), next(spaces), rows, columns, terms, np.ones_like(terms))

    def _alone(self, member: int, work: Callable[[Any], Outcome]) -> Outcome:
        try:
            return work(self[member])
        except NoSolutionError as error:
            error.member = member
            raise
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

    _as_code: Callable[[], str] | None = None

    def __repr__(self) -> str:
        if self._as_code:
            return self._as_code()
        count, height, width = self.shape
        return f"<OperatorBatch of {count} BlockTriangular {height} x {width} over {self.field}>"


def _named(members: Indices) -> str:
    rest = len(members) - _MEMBERS_NAMED
    shown = ", ".join(map(str, members[:_MEMBERS_NAMED]))
    return f"member{'s' * (len(members) > 1)} {shown}" + (f" and {rest} more" if rest > 0 else "")
