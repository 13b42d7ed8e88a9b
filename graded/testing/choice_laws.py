"""The laws that pin down what `BlockTriangular` chooses, where many answers would be right."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from graded.arrays import Array, Reals, adjoint, largest
from graded.elimination.splitting import Splitting
from graded.operators.triangular import BlockTriangular
from graded.testing.subject import Subject, refusal

# Up to this amplification, `solve` has no reason to leave V.
_MODEST_GROWTH = 100


def check_parts(s: Subject) -> None:
    T = s.operator
    with s.law("the shape is (dim B, dim A)") as it:
        it.require(T.shape == s.matrix.shape, got=T.shape)
    with s.law("diagonal and remainder split T by its grades") as it:
        it.require(s.same(got := T.diagonal.to_matrix(), s.diagonal), diagonal=got)
        it.require(s.same(got := T.remainder.to_matrix(), s.remainder), remainder=got)
    edges = set(T.dependencies.edges)
    for k, target in enumerate(s.order):
        for j, source in enumerate(s.order):
            with s.law("block is that part of the matrix", target=target, source=source) as it:
                it.require(s.same(got := T.block(target, source), s.block(target, source)), got=got)
            with s.law("dependencies tells which grade reads which", edge=(source, target)) as it:
                reads = j != k and s.field.magnitude(got).any()
                it.require(j < k if (source, target) in edges else not reads)
    for name, size in ("__matmul__", s.width), ("solve", s.height), ("lift", s.width):
        for shape in (size + 1,), (size, 1, 1):
            with s.law(f"{name} refuses an array of another shape", shape=shape) as it:
                it.require(refusal(getattr(T, name), s.field.zeros(shape), kind=ValueError))


def check_stability(s: Subject) -> None:
    T = s.operator
    if not s.field.precision:
        s.require_linear("solve", T.solve, s.matrix)
        return
    b = s.times(s.matrix, truth := s.oracle.generic(s.width, 2))
    with s.law("solve is backward stable", b=b.T) as it:
        it.require(s.is_stable(x := T.solve(b), b, truth), x=x.T)
    if s.diagonal_onto:
        with s.law("divide is backward stable", b=b.T) as it:
            it.require(s.is_stable(got := T.divide(b)[0], b, truth), x=got.T)
        y = s.oracle.kernel(s.diagonal)
        with s.law("lift is backward stable", y=y.T) as it:
            it.require(s.is_stable(got := T.lift(y), s.times(s.diagonal, y), y), got=got.T)
    if s.well_conditioned and not s.splittings:
        with s.law("solve stays small where a solution is", b=b.T) as it:
            it.require((s.oracle.size(x) <= s.oracle.size(truth) * s.conditioning).all(), x=x.T)
        with s.law("the columns of the kernel are far from parallel") as it:
            it.require(s.oracle.independent(got := T.kernel(), 1 / s.conditioning), got=got.T)


def check_bad_splittings(s: Subject) -> None:
    def rank_with(block: Array, splitting: Splitting) -> int:
        (height, width), chosen = block.shape, {0: splitting}
        return BlockTriangular(
            {(0, 0): block}, [width], [height], s.field, splittings=chosen
        ).rank()

    for label in s.order[-1:] if s.diagonal_onto else ():
        block = s.block(label, label)
        (height, width), kernel = block.shape, s.oracle.kernel(block)
        reduced, pivots = s.oracle.reduce(block, 0, s.field.identity(height))
        inverse, in_v = s.field.zeros((width, height)), kernel.copy()
        inverse[pivots] = reduced[:, width:]
        bad = [Splitting(free=list(range(width - height + 1)))]
        if height:
            bad += [Splitting(inverse=inverse - inverse)]
        if height and width > height:
            in_v[:, 0] = inverse[:, 0]
            bad += [
                Splitting(in_v, inverse),
                Splitting(in_v),
                Splitting([width] * (width - height)),
            ]
            bad += [Splitting([pivots[0], *np.delete(range(width), pivots)[1:].tolist()], inverse)]
        for splitting in bad if not s.field.precision else bad[:2]:
            with s.law("a splitting that is none is refused", grade=label, given=splitting) as it:
                it.require(refusal(rank_with, block, splitting, kind=ValueError))


def check_remainder(s: Subject) -> None:
    if not s.well_conditioned:
        return
    units = s.field.identity(s.height) * s.field.reciprocal(s.row_scale)
    used = np.flatnonzero(s.field.magnitude(s.operator.divide(units)[1]).any(axis=1)).tolist()
    with s.law("remainders lie on the first coordinates that complete the range", got=used) as it:
        it.require(len(used) == s.height - s.ranks.most)
        if not s.field.precision:
            # A grade completes the range modulo those above it.
            rows = [row for label in s.order[::-1] for row in s.codomain.indices(label).tolist()]
            pivots = s.oracle.reduce(s.oracle.join(s.matrix, units[:, rows]), 0)[1]
            expected = sorted(rows[column - s.width] for column in pivots if column >= s.width)
            it.require(used == expected, expected=expected)


class Theorems:
    """S* and the kernel of T* as the manual describes them, and S from the Neumann series."""

    def __init__(self, s: Subject) -> None:
        self.subject, field = s, s.field
        self.inverse, kernels = field.zeros((s.width, s.height)), [field.zeros((s.width, 0))]
        given = s.operator.diagonal.right_inverse().to_matrix()
        for label in s.order:
            rows, columns = s.domain.indices(label), s.codomain.indices(label)
            self.inverse[np.ix_(rows, columns)] = inverse = given[np.ix_(rows, columns)]
            with s.law("the diagonal is inverted on V", grade=label, got=inverse) as it:
                it.require(self._is_on_complement(label, inverse))
            free = self._free(label)
            kernels.append(field.zeros((s.width, free.shape[1])))
            kernels[-1][rows] = free - s.times(inverse, s.times(s.block(label, label), free))
        self.kernel = s.oracle.join(*kernels)

    def _splitting(self, label: Hashable) -> tuple[Any, Any]:
        splitting = self.subject.splittings.get(label)
        return (splitting.free, splitting.inverse) if splitting else (None, None)

    def _free(self, label: Hashable) -> Array:
        s, free = self.subject, self._splitting(label)[0]
        if free is None:
            return s.oracle.kernel(s.block(label, label))
        identity = s.field.identity(s.domain.dimensions[label])
        return identity[:, list(free)] if np.ndim(free) == 1 else s.field.convert(free)

    def _is_on_complement(self, label: Hashable, inverse: Array) -> bool:
        s, (free, given) = self.subject, self._splitting(label)
        block, (width, height) = s.block(label, label), inverse.shape
        if given is not None:
            given = BlockTriangular({(0, 0): given}, [height], [width], s.field).to_matrix()
            return s.close(inverse, given)
        if np.ndim(free) == 1:
            return not s.field.magnitude(inverse[list(free)]).any()
        if not s.field.precision:
            others = np.delete(np.arange(width), s.oracle.reduce(block, 0)[1])
            return not s.field.magnitude(inverse[others]).any()
        if s.field.backend not in (float, complex):
            return True
        overlap = adjoint(s.oracle.kernel(block)) @ inverse
        return s.close(overlap, 0 * overlap, s.oracle.size(inverse) * s.conditioning)

    def solve(self, b: Array, sizes: Reals | None = None) -> tuple[Array, Reals]:
        """S* Σ (-R S*)^l b, and the size that each column would have if nothing cancelled."""
        s, magnitude = self.subject, self.subject.field.magnitude
        total = term = s.times(self.inverse, b)
        # An error in one entry of S* is as large as in any other of its block and column.
        inverse = np.zeros(self.inverse.shape)
        for label in s.order if s.field.precision else ():
            places = np.ix_(s.domain.indices(label), s.codomain.indices(label))
            inverse[places] = s.oracle.size(self.inverse[places])
        bound = part = inverse @ (magnitude(b) if sizes is None else sizes)
        for _ in s.order[1:]:
            term = -s.times(self.inverse, s.times(s.remainder, term))
            part = inverse @ (magnitude(s.remainder) @ part)
            total, bound = total + term, bound + part
        return total, largest(bound, axis=0) * s.conditioning**0.5

    def lift(self, y: Array) -> tuple[Array, Reals]:
        s = self.subject
        sizes = np.outer(s.oracle.size(s.remainder.T), s.oracle.size(y))
        correction, bound = self.solve(s.times(s.remainder, y), sizes)
        return y - correction, bound + s.oracle.size(y)


def check_theorems(s: Subject, theorems: Theorems) -> None:
    T, identity = s.operator, s.field.identity(s.height)
    expected, size = theorems.solve(units := identity * s.field.reciprocal(s.row_scale))
    with s.law("S is the Neumann series of the diagonal's inverse", expected=expected) as it:
        inverse = T.right_inverse()
        it.require(inverse.shape == (s.width, s.height), shape=inverse.shape)
        it.require(s.close(got := inverse.to_matrix(), inverse @ identity), got=got)
        modest = largest(s.oracle.size(expected)) <= _MODEST_GROWTH
        if modest or s.splittings or not s.field.precision:
            it.require(s.close(got := T.solve(units), expected, size), got=got)
            it.require(s.close(got := inverse @ units, expected, size), got=got)
    expected, size = theorems.lift(theorems.kernel)
    with s.law("lift is I - S R", y=theorems.kernel.T, expected=expected.T) as it:
        it.require(s.close(got := T.lift(theorems.kernel), expected, size), got=got.T)
    chosen = [s.splittings.get(label) for label in s.order]
    if not s.field.precision or all(one and one.free is not None for one in chosen):
        with s.law("the kernel lifts the free directions in turn", expected=expected.T) as it:
            it.require(s.close(got := T.kernel(), expected, size), got=got.T)


def check_any_lift(s: Subject) -> None:
    """What holds even if the diagonal is not onto."""
    if not (s.well_conditioned and all(ranks.clear for ranks in s.diagonal_ranks.values())):
        return
    T, y = s.operator, s.oracle.kernel(s.diagonal)
    if s.ranks.least == s.height or not refusal(T.lift, y):
        with s.law("lift maps the kernel of the diagonal into the kernel", y=y.T) as it:
            lifted = T.lift(y)
            s.require_solutions(it, y - lifted, s.times(s.remainder, y))
    if s.ranks.least == s.height and not s.field.precision:
        with s.law("lift is I - S R", y=y.T, got=lifted.T) as it:
            it.require(s.close(lifted, y - T.solve(s.times(s.remainder, y))))
    if not s.field.precision:
        outside_v = np.delete(np.arange(s.width), s.oracle.reduce(s.diagonal, 0)[1])
        for column in y.T if s.ranks.most < s.height and not s.splittings else ():
            with s.law("without an S, lift keeps the free components or refuses", y=column) as it:
                it.require(
                    refusal(T.lift, column) or s.close(T.lift(column)[outside_v], column[outside_v])
                )
        y = s.oracle.kernel(s.oracle.join(s.diagonal.T, s.remainder.T).T)
        with s.law("lift keeps what is in the kernel already", y=y.T) as it:
            it.require(s.close(got := T.lift(y), y), got=got.T)
    relative = s.field.magnitude(s.diagonal * s.row_scale)
    for column in np.flatnonzero(largest(relative, axis=0) * s.conditioning > 1)[-1:]:
        y = s.field.identity(s.width)[:, column]
        with s.law("lift refuses y outside the kernel of the diagonal", y=y) as it:
            it.require(refusal(T.lift, y, kind=ValueError))
