"""The nonlinear and the unbounded sweep, run on the blocks of an operator."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from graded.arrays import Array
from graded.elimination.nonlinear import sweep
from graded.elimination.unbounded import solve_by_grade
from graded.testing.choice_laws import Theorems
from graded.testing.subject import Subject, refusal


def _by_position(s: Subject) -> dict[int, Any]:
    return {s.order.index(label): splitting for label, splitting in s.splittings.items()}


def _parts(space: Any, s: Subject, columns: Array) -> list[Array]:
    return [columns[space.indices(label)] for label in s.order]


def _whole(space: Any, s: Subject, parts: Sequence[Array], width: int) -> Array:
    columns = s.field.zeros((space.dimension, width))
    for label, part in zip(s.order, parts, strict=False):
        columns[space.indices(label)] = part
    return columns


def check_unbounded(s: Subject, theorems: Theorems | None) -> None:
    def blocks(k: int) -> dict[int, Array]:
        row = {j: s.block(s.order[k], source) for j, source in enumerate(s.order[: k + 1])}
        return {j: block for j, block in row.items() if j == k or s.field.magnitude(block).any()}

    def run(b: Array, start: Array) -> Array:
        rhs, first = _parts(s.codomain, s, b[:, 0]), _parts(s.domain, s, start[:, 0])
        options: Any = {"start": dict(enumerate(first)), "splittings": _by_position(s)}
        parts = islice(solve_by_grade(blocks, rhs.__getitem__, s.field, **options), len(s.order))
        return _whole(s.domain, s, [part[:, None] for part in parts], 1)

    start = s.oracle.generic(s.width, 1)
    if theorems:
        b = s.oracle.generic(s.height, 1, seed=1) * s.field.reciprocal(s.row_scale)
        sizes = s.field.magnitude(b) + s.row_sizes[:, None] * s.oracle.size(start)
        correction, size = theorems.solve(b - s.times(s.matrix, start), sizes)
        with s.law("solve_by_grade is start + S (b - T start)", b=b.T, start=start.T) as it:
            it.require(s.close(got := run(b, start), start + correction, size + 1), got=got.T)
    elif s.is_plain:
        with s.law("solve_by_grade keeps a start that is a solution", start=start.T) as it:
            got = run(s.times(s.matrix, start), start)
            it.require(s.close(got, start, s.conditioning), got=got.T)
        b = s.oracle.generic(s.height, 1, seed=1) * s.field.reciprocal(s.row_scale)
        if not refusal(run, b, start):
            with s.law("what solve_by_grade yields is a solution", b=b.T, start=start.T) as it:
                s.require_solutions(it, run(b, start), b)


def check_nonlinear(s: Subject, theorems: Theorems | None) -> None:
    """The remainder is that of T, plus the square of the first coordinate once that is known."""
    if not (s.width and s.height and all(ranks.clear for ranks in s.diagonal_ranks.values())):
        return
    start, blocks = s.oracle.generic(s.width, 2), [s.block(label, label) for label in s.order]
    first = next(k for k, label in enumerate(s.order) if s.domain.dimensions[label])
    weights = s.oracle.generic(s.height, 1, seed=1) * s.field.reciprocal(s.row_scale)
    weights[s.rows_until(first)] = s.field.zeros((1,))

    def whole_remainder(x: Array) -> Array:
        lead = x[s.domain.indices(s.order[first])[:1]]
        return s.times(s.remainder, x) + s.times(weights, lead * lead)

    def remainder(k: int, lower: Sequence[Array], *_: Any) -> Array:
        return whole_remainder(_whole(s.domain, s, lower, 2))[s.codomain.indices(s.order[k])]

    def run(blocks: Any, remainder: Any, starts: Any, **options: Any) -> Any:
        return sweep(blocks, remainder, starts, s.field, splittings=_by_position(s), **options)

    starts = _parts(s.domain, s, start)
    if not theorems:
        with s.law("sweep refuses a diagonal that is not onto") as it:
            it.require(refusal(run, blocks, remainder, starts))
        # A resonant sweep takes a block for 0 if it is negligible beside its neighbours.
        alike = (s.row_sizes[s.row_sizes > 0] * s.conditioning >= s.row_sizes.max()).all()
        if s.is_plain and alike:
            with s.law("a resonant sweep divides each remainder by its block", start=start) as it:
                parts, rests = run(blocks, remainder, starts, resonant=True)
                x, r = _whole(s.domain, s, parts, 2), _whole(s.codomain, s, rests, 2)
                size = s.conditioning * (1 + s.oracle.size(b := whole_remainder(x)))
                it.require(s.close(s.times(s.diagonal, x) + b, r, size), x=x, r=r)
                it.require(s.close(r, s.operator.diagonal.divide(b)[1], size), r=r)
        return

    def is_right(x: Array, factor: int = 1) -> bool:
        b = whole_remainder(x) * s.field.reciprocal(s.field.convert([factor]))
        size = s.row_sizes[:, None] * (1 + s.oracle.size(x) + s.oracle.size(start)) ** 2
        size = s.field.magnitude(theorems.inverse) @ size * s.conditioning**0.5
        expected = start - s.times(theorems.inverse, b + s.times(s.diagonal, start))
        return s.close(x, expected, size.max(axis=0) + s.oracle.size(start))

    with s.law("sweep corrects its start in V", start=start) as it:
        it.require(is_right(x := _whole(s.domain, s, run(blocks, remainder, starts), 2)), got=x)
    if s.field.precision and not s.splittings:
        b = s.times(s.diagonal, start)
        with s.law("sweep is backward stable", b=b.T) as it:
            rhs, zeros = _parts(s.codomain, s, -b), _parts(s.domain, s, start - start)
            x = _whole(s.domain, s, run(blocks, lambda k, _: rhs[k], zeros), 2)
            it.require(s.is_stable(x, b + s.times(s.remainder, x), start), got=x)
    if all(splitting.inverse is None for splitting in s.splittings.values()):

        def of_stack(k: int, lower: Sequence[Array]) -> Array:
            return _stack(s, *(remainder(k, [part[i] for part in lower]) for i in (0, 1)))

        with s.law("sweep treats each member of a stack alone", start=start) as it:
            stacked = [_stack(s, block, -block) for block in blocks]
            parts = run(stacked, of_stack, [_stack(s, part, part) for part in starts])
            for i, sign in enumerate((1, -1)):
                x = _whole(s.domain, s, [part[i] for part in parts], 2)
                it.require(is_right(x, sign), member=i, got=x)


def _stack(s: Subject, first: Array, second: Array) -> Array:
    stack = s.field.zeros((2, *np.shape(first)))
    stack[0], stack[1] = first, second
    return stack
