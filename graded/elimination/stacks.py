"""Inverting a stack of diagonal blocks: all at once in doubles, otherwise one by one."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from graded.arrays import Array, Reals, adjoint, equilibrating, largest
from graded.blocks import Block, Dense
from graded.elimination.splitting import Splitting, free_columns, prepare
from graded.errors import NoSolutionError
from graded.fields.base import Field
from graded.fields.floating import Doubles
from graded.rounding.inverses import first_coordinates
from graded.rounding.policy import Policy
from graded.stage import Stage
from graded.theorems import Equations

# Up to this many rows, the overhead of a LAPACK call for each member exceeds the arithmetic.
_FEW_ROWS = 8
# An inverse with entries this large, beside the block's, leaves a residual worth correcting.
_ILL_CONDITIONED = 1e2
# Each correction gains the digits that the default tolerance leaves, three tenths of them.
_CORRECTIONS = 3


@dataclass(frozen=True, eq=False)
class _Corrected(Block):
    """An explicit inverse, made backward stable by iterative refinement."""

    inverse: Block
    block: Block

    def __matmul__(self, columns: Array) -> Array:
        x = self.inverse @ columns
        for _ in range(_CORRECTIONS):
            x = x + self.inverse @ (columns - self.block @ x)
        return x


def invert_stack(
    block: Dense, splitting: Splitting | None, label: int, policy: Policy, nearby: Reals | None
) -> tuple[Block, Array]:
    """Right inverses of a stack of blocks, and the projectors on what their ranges miss.

    Blocks may fail to be onto only if the size of the `nearby` entries is given, to judge it by.
    """
    field, blocks = block.field, block.matrix
    *stack, height, width = blocks.shape
    inverse, projector = None, field.zeros((height, height))
    if isinstance(field, Doubles) and nearby is None and 0 < height <= width:
        inverse = _invert_together(block, splitting, label, policy)
    if inverse is None:
        inverse = field.zeros((*stack, width, height))
        projector = field.zeros((*stack, height, height))
        for index in np.ndindex(*stack):
            matrix = blocks[index]
            if nearby is not None and field.precision and not splitting:
                counts = largest(field.magnitude(matrix), axis=1) > policy.rounding * nearby[index]
                matrix = matrix * field.convert(1 * counts)[:, None]
            member = Equations(label, Dense(field, (height, width), matrix), {})
            found = prepare(member, splitting, policy)
            inverse[index] = found.S.dense()
            if found.deficiency and nearby is None:
                raise NoSolutionError(label, f"the diagonal block of grade {label} is not onto")
            if found.deficiency:
                projector[index] = _projector(field, found)
    solver: Block = Dense(field, (width, height), inverse)
    if field.precision and inverse.size:
        sizes = np.einsum("...ij->...i", field.magnitude(blocks))[..., None, :]
        growth = largest(field.magnitude(inverse) * sizes)
        # Past the tolerance, the corrections themselves would be noise.
        if growth > _ILL_CONDITIONED and growth * policy.tolerance < 1:
            solver = _Corrected(field, solver.shape, solver, block)
    return solver, projector


def _projector(field: Field, stage: Stage) -> Array:
    """Along the range, on the first coordinates that complete it."""
    conditions = stage.cokernel.dense()
    if not field.precision:
        return field.matmul(field._factor(conditions).inverse, conditions)
    sizes = stage.T_star.row_sizes
    complement = first_coordinates(field, conditions, np.where(sizes > 0, sizes, largest(sizes)))
    return field.matmul(complement, conditions)


def _invert_together(
    block: Block, splitting: Splitting | None, label: int, policy: Policy
) -> Array | None:
    """Least-norm inverses on the coordinates that are not free. None if that is in doubt."""
    height, width = block.shape
    solved = np.arange(width)
    if splitting:
        free = free_columns(block, splitting.free, f"the splitting of grade {label}")[1]
        if free is None or splitting.inverse is not None:
            return None
        solved = np.delete(solved, free)
    blocks = block.dense()[..., solved]
    scale = equilibrating(largest(np.abs(blocks), axis=-1))[..., None]
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        found = _least_norm(blocks * scale)
        if largest(np.abs(found)) * policy.safe_singular_value < 1:
            inverse = block.field.zeros((*blocks.shape[:-2], width, height))
            inverse[..., solved, :] = found * adjoint(scale)
            return inverse
    return None


def _least_norm(blocks: Array) -> Array:
    *stack, height, width = blocks.shape
    if height == width:
        return np.linalg.inv(blocks)
    if height > _FEW_ROWS or not stack:
        q, r = np.linalg.qr(adjoint(blocks))
        return adjoint(np.linalg.solve(r, adjoint(q)))
    # Gram-Schmidt, twice, turns the rows [D | I] into [Q | L], and Q^H L is the inverse.
    rows = np.zeros((height, width + height, *stack), blocks.dtype)
    rows[:, :width] = np.moveaxis(blocks, (-2, -1), (0, 1))
    for i, row in enumerate(rows):
        row[width + i] = 1
        for earlier in [*rows[:i]] * 2:
            row -= (earlier[:width].conj() * row[:width]).sum(axis=0) * earlier
        row *= 1 / np.linalg.norm(row[:width], axis=0)
    return np.einsum("iw...,ih...->...wh", rows[:, :width].conj(), rows[:, width:])
