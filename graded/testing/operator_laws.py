"""The laws that any block-triangular operator obeys, whoever wrote it."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from graded.arrays import Array, largest
from graded.testing.strategies import generators
from graded.testing.subject import Subject, refusal

# So many unit vectors outside the range are tried, each of which costs several eliminations.
_REFUSALS_TRIED = 3
# A column with an entry of this size, relative to its equation, is not small.
_FULL_SIZE = 0.5


def check_linear(s: Subject, scalars: Sequence[Any]) -> None:
    def fails(x: Array) -> bool:
        return not s.maps(x, s.operator @ x.copy())

    generic, ones = s.oracle.generic(s.width, 2), s.field.convert(np.ones((s.width, 1), int))
    multiples = [ones * s.field.convert([c]) for c in (0, -1, 2, *generators(s.field), *scalars)]
    for x in [*multiples, generic[:, :1], generic[:, 1:]]:
        with s.law("T is linear") as it:
            if fails(x):
                x = _sparsest(s, x, fails)
                it.require(False, x=x.T, expected=s.times(s.matrix, x).T, got=(s.operator @ x).T)
    with s.law("T acts on each column alone", columns=generic.T) as it:
        it.require(not fails(generic))


def _sparsest(s: Subject, x: Array, fails: Callable[[Array], bool]) -> Array:
    for index in range(len(x)):
        smaller = x.copy()
        smaller[index] = s.field.zeros((1,))
        x = smaller if fails(smaller) else x
    return x


def check_triangular(s: Subject) -> None:
    with s.law("T lowers no grade", order=s.order) as it:
        it.require(len(s.order) == len(s.domain.labels) and set(s.order) == set(s.domain.labels))
        nonzero = s.field.magnitude(s.matrix) != 0
        for position, source in enumerate(s.order):
            for target in s.order[:position]:
                it.require(
                    not nonzero[s.places(target, source)].any(), source=source, target=target
                )


def check_to_matrix(s: Subject) -> None:
    with s.law("to_matrix is a fresh copy of the matrix") as it:
        for _ in range(2):
            it.require(s.same(got := s.operator.to_matrix(), s.matrix), got=got)
            got[...] = s.field.convert([1])


def check_rank(s: Subject) -> None:
    with s.law("the rank is that of the matrix", expected=s.ranks.least) as it:
        it.require(s.ranks.allow(rank := s.operator.rank()), got=rank)


def check_kernel(s: Subject) -> None:
    with s.law("T maps its kernel to 0") as it:
        s.require_solutions(it, kernel := s.operator.kernel())
    with s.law("the columns of the kernel are independent", columns=kernel.T) as it:
        # A splitting fixes the columns, however nearly parallel that makes them.
        it.require(s.oracle.independent(kernel, 0 if s.splittings else None))
    with s.law("rank + nullity = dim A", rank=s.ranks.least) as it:
        it.require(s.ranks.allow(s.width - kernel.shape[1]), nullity=kernel.shape[1])


def check_solve(s: Subject) -> None:
    # One call for all columns: the law is linear, so they cover the whole range.
    reachable = s.oracle.join(s.matrix, s.field.zeros((s.height, 1)))
    if not s.ranks.clear:
        # What the tolerance cuts off may be all there is of a small column.
        reachable = reachable[:, s.oracle.size(reachable * s.row_scale) > _FULL_SIZE]
    with s.law("T solve(b) = b for b in the range") as it:
        s.require_solutions(it, s.operator.solve(reachable.copy()), reachable)
    if not s.well_conditioned or s.ranks.most == s.height:
        return
    units = s.field.identity(s.height) * s.field.reciprocal(s.row_scale)
    outside = (units[:, k : k + 1] for k in np.random.default_rng(0).permutation(s.height))
    unmet = ((b, first) for b in outside if (first := _first_unmet(s, b)) is not None)
    for _, (b, first) in zip(range(_REFUSALS_TRIED), unmet, strict=False):
        b = b + s.times(s.matrix, s.oracle.generic(s.width, 1))
        with s.law("solve refuses b outside the range", b=b.T) as it:
            it.require(error := refusal(s.operator.solve, b))
        with s.law("the error names the first grade that cannot be met", b=b.T) as it:
            it.require(error.grade in first, got=error.grade, expected=first[-1])


def _first_unmet(s: Subject, b: Array) -> list[Hashable] | None:
    """The grades that rounding allows to be the first with an unmet equation, if one surely is."""
    suspects, both = [], s.oracle.join(s.matrix, b)
    if s.ranks_of(both).least <= s.ranks.most:
        return None
    for position, label in enumerate(s.order):
        rows = s.rows_until(position)
        without, with_b = s.ranks_of(s.matrix[rows]), s.ranks_of(both[rows])
        suspects += [label] * (with_b.most > without.least)
        if with_b.least > without.most:
            break
    return suspects


def check_right_inverse(s: Subject) -> None:
    identity = s.field.identity(s.height)
    with s.law("T S = I if T is onto, and there is no S otherwise") as it:
        if s.ranks.most < s.height:
            it.require(error := refusal(s.operator.right_inverse))
        elif s.ranks.least == s.height:
            s.require_solutions(it, (inverse := s.operator.right_inverse()) @ identity, identity)
    if s.ranks.least == s.height:
        s.require_linear("the right inverse", inverse.__matmul__, identity)
    elif s.ranks.most < s.height and s.well_conditioned:
        with s.law("the error names the first grade from which T is not onto") as it:
            it.require(error.grade in s.order, got=error.grade)
            rows = s.rows_until(position := s.order.index(error.grade))
            earlier = rows[: len(rows) - len(s.codomain.indices(s.order[position]))]
            it.require(s.ranks_of(s.matrix[rows]).least < len(rows), got=error.grade)
            it.require(s.ranks_of(s.matrix[earlier]).most == len(earlier), got=error.grade)


def check_lift(s: Subject) -> None:
    if not s.diagonal_onto:
        return
    y = s.oracle.kernel(s.diagonal)
    with s.law("lift maps the kernel of the diagonal into the kernel", y=y.T) as it:
        it.require((lifted := s.operator.lift(y.copy())).shape == y.shape, shape=lifted.shape)
        s.require_solutions(it, lifted)
    with s.law("lift keeps y up to its lowest grade", y=y.T, got=lifted.T) as it:
        untouched = np.ones(y.shape[1], bool)
        for part in map(s.domain.indices, s.order):
            it.require(s.close(lifted[part][:, untouched], y[part][:, untouched], 1))
            untouched &= s.oracle.size(y[part]) == 0
    s.require_linear("lift", s.operator.lift, y)


def check_hypotheses(s: Subject) -> None:
    with s.law("hypotheses() tells the rank of T and of each diagonal block") as it:
        found = s.operator.hypotheses()
        deficient = found.deficient_grades
        it.require(set(deficient) <= set(s.order) and all(deficient.values()), got=found)
        for label, height in s.codomain.dimensions.items():
            it.require(s.diagonal_ranks[label].allow(height - deficient.get(label, 0)), got=found)
        it.require(s.ranks.most == s.height if found.onto else s.ranks.least < s.height, got=found)
        it.require(found.diagonal_onto == (not deficient), got=found)


def check_range(s: Subject) -> None:
    with s.law("the columns of range() are a basis of the range") as it:
        columns = s.operator.range()
        it.require(len(columns) == s.height and s.ranks.allow(columns.shape[1]), got=columns.T)
        if s.well_conditioned:
            columns = _unit_columns(s, columns * s.row_scale)
            it.require(s.oracle.independent(columns), got=columns.T)
            relations = s.oracle.kernel((s.matrix * s.row_scale).T)
            left = s.times(relations.T, columns)
            it.require(s.close(left, left - left, s.conditioning), got=columns.T)


def check_cokernel(s: Subject) -> None:
    with s.law("the columns of cokernel() are a basis of the c with c @ T = 0") as it:
        columns = s.operator.cokernel()
        it.require(len(columns) == s.height, shape=columns.shape)
        it.require(s.ranks.allow(s.height - columns.shape[1]), got=columns.T)
        weighted = columns * s.field.reciprocal(s.row_scale)
        image, size = s.times(s.matrix.T, columns), s.height * s.oracle.size(weighted)
        it.require(s.close(image, s.field.zeros(image.shape), size), got=columns.T)
        it.require(not s.well_conditioned or s.oracle.independent(weighted), got=columns.T)


def _unit_columns(s: Subject, columns: Array) -> Array:
    if not s.field.precision:
        return columns
    return columns * s.field.convert(1 / np.maximum(s.oracle.size(columns), np.finfo(float).tiny))


def check_divide(s: Subject) -> None:
    units = s.field.identity(s.height) * s.field.reciprocal(s.row_scale)
    b = s.oracle.join(units, s.matrix)
    with s.law("divide gives x and r with b = T x + r") as it:
        x, r = s.operator.divide(b.copy())
        it.require(x.shape == (s.width, b.shape[1]) and r.shape == b.shape)
        size = s.width * s.oracle.size(x) + s.oracle.size(r * s.row_scale) + 1
        it.require(s.close((s.times(s.matrix, x) + r - b) * s.row_scale, b - b, size), x=x, r=r)
    if s.well_conditioned:
        with s.law("the remainder of divide is 0 on the range") as it:
            left = r[:, s.height :] * s.row_scale
            it.require(s.close(left, left - left, size[s.height :] + largest(size)), r=left)
        s.require_linear(
            "the remainder of divide",
            lambda b: (s.operator.divide(b)[1].T * s.row_scale[:, 0]).T,
            b,
            floor=1,
        )


LAWS_OF_METHODS = {
    "to_matrix": check_to_matrix,
    "rank": check_rank,
    "kernel": check_kernel,
    "solve": check_solve,
    "right_inverse": check_right_inverse,
    "lift": check_lift,
    "hypotheses": check_hypotheses,
    "range": check_range,
    "cokernel": check_cokernel,
    "divide": check_divide,
}
