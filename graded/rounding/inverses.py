"""Inverting one diagonal block in an inexact field."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from graded.arrays import Array, Reals, equilibrating, largest
from graded.blocks import Block, Dense, Measured, Product
from graded.fields.base import Field, eliminate
from graded.fields.factors import Factors, qr_factors
from graded.fields.floating import Doubles
from graded.rounding.junk import may_hold_junk
from graded.rounding.policy import Policy
from graded.rounding.reduction import Reduction
from graded.stage import Stage, stage_of
from graded.theorems import Equations

ACCEPTABLE_PIVOT = 1e-3
"""The r of a division b = T x + r lies on the coordinates that exact arithmetic picks, unless their
pivot is below this share of the best one."""


def scaled_factors(field: Field, matrix: Array, sizes: Reals) -> Factors:
    """Factor a matrix after dividing its rows by these sizes, and undo that in the factors."""
    scale = field.convert(equilibrating(sizes))
    found = field._factor(scale[:, None] * matrix)
    in_two = found.inverse_in_two and (found.inverse_in_two[0], found.inverse_in_two[1] * scale)
    inverse, cokernel = found.inverse * scale, found.cokernel * scale
    return Factors(found.kernel, inverse, cokernel, found.smallest_pivot, in_two)


def invert_independent(equations: Equations) -> Stage:
    """For a diagonal block that is known to be onto."""
    block = equations.T_star
    return stage_of(equations, scaled_factors(block.field, block.dense(), block.row_sizes))


def invert_if_clear(equations: Equations, policy: Policy) -> Stage | None:
    """The stage, if the diagonal block is so far from singular that its rank needs no judging."""
    block = equations.T_star
    if block.shape[0] > block.shape[1]:
        return None
    if not isinstance(block, Dense | Measured):
        equations = replace(equations, T_star=Dense(block.field, block.shape, block.dense()))
    sizes = equations.T_star.row_sizes
    if ((sizes > 0) & (sizes < np.finfo(float).tiny)).any():
        raise ValueError("an equation has no entry above 1e-308, too small to judge its rank")
    if not sizes.all() or _cancelled_rows(equations, policy).any():
        return None
    stage = invert_independent(equations)
    return (
        stage
        if not stage.deficiency and stage.smallest_pivot > policy.safe_singular_value
        else None
    )


def invert_together(matrices: Array, beside: float, policy: Policy) -> tuple[Array, Array, Reals]:
    """Kernels, inverses and smallest pivots of a stack of doubles, with 0 for a pivot in doubt.

    `beside` is the largest entry in their equations, of which a row could be a rounding error.
    """
    sizes = largest(np.abs(matrices), axis=2)
    scale = equilibrating(sizes)
    kernels, inverses, pivots = qr_factors(matrices * scale[..., None])
    has_true_rows = sizes.min(axis=1) > max(policy.rounding * beside, np.finfo(float).tiny)
    return (
        kernels,
        inverses * scale[:, None],
        pivots * (has_true_rows & (pivots > policy.safe_singular_value)),
    )


def invert_all_clear(equations: Sequence[Equations], policy: Policy) -> list[Stage | None]:
    """`invert_if_clear` for each. Blocks of doubles that have one shape are factored together."""
    stages: list[Stage | None] = [None] * len(equations)
    alike: dict[tuple[int, int], list[int]] = defaultdict(list)
    for k, one in enumerate(equations):
        height, width = one.T_star.shape
        if isinstance(one.T_star, Dense) and isinstance(one.T_star.field, Doubles):
            alike[height, width] += [k] * (0 < height <= width)
    for members in filter(None, alike.values()):
        matrices = np.array([equations[k].T_star.dense() for k in members])
        rest = [block.row_sizes for k in members for block in equations[k].R.values()]
        kernels, inverses, pivots = invert_together(
            matrices, largest(np.hstack([0, *rest])), policy
        )
        for i in np.flatnonzero(pivots).tolist():
            found = Factors(kernels[i], inverses[i], matrices[0].T[:0], pivots[i])
            stages[members[i]] = stage_of(equations[members[i]], found)
    return [
        stage or invert_if_clear(one, policy) for stage, one in zip(stages, equations, strict=True)
    ]


def invert(equations: Equations, policy: Policy) -> Stage:
    """The stage for any diagonal block, judged on its own."""
    if stage := invert_if_clear(equations, policy):
        return stage
    field, block = equations.T_star.field, equations.T_star
    if (cancelled := _cancelled_rows(equations, policy)).any():
        block = Dense(field, block.shape, block.dense() * field.convert(1 * ~cancelled)[:, None])
    reduction = Reduction(field, policy, [Equations(equations.label, block, {})])
    reduced = invert_independent(reduction.changed[0])

    def combinations(rows: Array) -> Block:
        return Dense(field, (len(rows), block.shape[0]), reduction.combinations(rows).T)

    return Stage(
        equations.label,
        equations.T_star,
        equations.R,
        S=Product(field, block.shape[::-1], reduced.S, combinations(reduction.kept(0))),
        Y=reduced.Y,
        cokernel=combinations(reduction.redundant),
        smallest_pivot=reduced.smallest_pivot,
    )


def _cancelled_rows(equations: Equations, policy: Policy) -> Array:
    """The rows of the diagonal block that are rounding errors beside the rest of their equation."""
    own, rest = equations.T_star.row_sizes, np.zeros(equations.T_star.shape[0])
    for block in () if isinstance(equations.T_star, Measured) else equations.R.values():
        rest = np.maximum(rest, block.row_sizes)
    shares = own / np.maximum(rest, own + np.finfo(float).tiny)
    small = shares <= policy.rounding
    return small & may_hold_junk(policy, shares[:, None]) if small.any() else small


def first_coordinates(field: Field, conditions: Array, row_sizes: Reals) -> Array:
    """A right inverse of the cokernel's rows, on the earliest equations with acceptable pivots."""
    sizes = field.convert(1 / equilibrating(row_sizes))
    scaled = conditions * sizes
    scale = field.convert(equilibrating(largest(field.magnitude(scaled), axis=1)))
    inverse = eliminate(field, scale[:, None] * scaled, ACCEPTABLE_PIVOT).inverse
    return sizes[:, None] * inverse * scale
