"""The one forward sweep: x_k = S_k (b_k - R_k(x_0, ..., x_{k-1})) + a kernel vector of D_k."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from graded.arrays import Array, Reals, largest
from graded.elimination.blocks import Block
from graded.elimination.family import Family
from graded.elimination.splitting import Diagonal, scaled_factors
from graded.errors import NoSolutionError
from graded.fields.base import Field, join_columns

# Columns that grow more than this in one grade are on their way to becoming parallel.
_GROWTH_LIMIT = 32.0


@dataclass(frozen=True)
class Stage:
    """The equations of one grade."""

    label: Hashable
    diagonal: Diagonal
    blocks: Mapping[int, Block]
    """The linear remainder, by the position of the earlier stage that each block reads."""
    nonlinear: Callable[[Sequence[Array]], Array] | None = None


class SweepResult(NamedTuple):
    parts: list[Array]
    redundant: dict[Hashable, int]
    """The number of equations of each grade that depend on earlier ones."""
    smallest_pivot: float
    """The closest call on a rank, relative to the data, in an inexact field."""


def forward(
    field: Field,
    stages: Sequence[Stage],
    rhs: Sequence[Array],
    tolerance: float,
    *,
    carry: bool = False,
    with_kernel: bool = False,
) -> SweepResult:
    """Solve for the columns of `rhs`, and append a basis of the kernel if asked to.

    This is Algorithm 1 of the paper, which proves Theorem 5 (basis by forward substitution), run
    on all free directions at once. `_Sweep.advance` is the body of its loop.

    Unless it is told to `carry` them, the sweep sets the free components to zero. That is enough
    when every diagonal block is onto. Otherwise a later grade can constrain them.
    """
    deficient = any(len(stage.diagonal.cokernel) for stage in stages)
    noise = _Noise(field, stages, rhs) if field.precision and deficient else None
    family = Family(field, rhs[0].shape[-1] if rhs else 0)
    sweep = _Sweep(field, tolerance, family, carry or with_kernel, with_kernel, noise, {})
    last_reader = {j: k for k, stage in enumerate(stages) for j in (k, *stage.blocks)}
    with np.errstate(over="ignore", invalid="ignore"):
        for position, stage in enumerate(stages):
            sweep.advance(stage, rhs[position])
            family.retire(j for j in (position, *stage.blocks) if last_reader[j] == position)
        parts = family.collect(with_kernel)
    return SweepResult(parts, sweep.redundant, sweep.smallest_pivot)


@dataclass
class _Sweep:
    """The state between two grades."""

    field: Field
    tolerance: float
    family: Family
    carry: bool
    with_kernel: bool
    noise: "_Noise | None"
    redundant: dict[Hashable, int]
    smallest_pivot: float = np.inf

    def advance(self, stage: Stage, rhs: Array) -> None:
        field, family, diagonal = self.field, self.family, stage.diagonal
        defect = family.padded(rhs.copy(), family.width)
        for grade, block in stage.blocks.items():
            part = family.parts[grade]
            defect[:, : part.shape[1]] -= block @ part
        if stage.nonlinear:
            defect = defect - stage.nonlinear(family.parts)
        if len(diagonal.cokernel):
            defect = self._cut(stage, family.set_aside_finished(defect))
        elif self.carry and not self.with_kernel:
            # Parameters that pile up would make a banded solve quadratic in the number of grades.
            defect = family.set_aside_finished(defect)
        part = diagonal.inverse @ defect
        adjustable = self.carry and field.precision and diagonal.image is not None
        if adjustable and not largest(field.magnitude(part[:, family.pinned :])) <= _GROWTH_LIMIT:
            part = self._solve_jointly(stage, family.set_aside_finished(defect))
        else:
            self.smallest_pivot = min(self.smallest_pivot, diagonal.smallest_pivot)
            if self.carry:
                part = join_columns(field, part, diagonal.kernel)
        family.append(part)
        if self.noise:
            self.noise.record(stage, part, family.pinned)

    def _cut(self, stage: Stage, defect: Array) -> Array:
        """Keep the solutions whose defect lies in the range of the diagonal block."""
        field, pinned = self.field, self.family.pinned
        conditions = field.matmul(stage.diagonal.cokernel, defect)
        free_size, pinned_sizes = self.noise.of_defect(stage) if self.noise else (0, 0)
        found = field._factor(conditions[:, pinned:], self.tolerance * free_size)
        demands = -conditions[:, :pinned]
        solution = field.matmul(found.inverse, demands)
        if self.noise:
            sizes = largest(field.magnitude(solution), axis=0)
            pinned_sizes = pinned_sizes + free_size * sizes
            self.noise.solution = np.maximum(self.noise.solution, sizes)
            self.smallest_pivot = min(self.smallest_pivot, found.smallest_pivot / (free_size or 1))
        unmet = field.magnitude(field.matmul(found.cokernel, demands))
        if (unmet > self.tolerance * pinned_sizes).any():
            raise NoSolutionError(stage.label)
        if len(found.cokernel):
            self.redundant[stage.label] = len(found.cokernel)
        if not len(found.image):
            return defect
        change = self.family.substitute(join_columns(field, solution, found.kernel))
        return field.matmul(defect, change)

    def _solve_jointly(self, stage: Stage, defect: Array) -> Array:
        """Solve for the free parameters and the new grade together, which cannot grow."""
        field, pinned, diagonal = self.field, self.family.pinned, stage.diagonal
        assert diagonal.image is not None
        free = defect.shape[1] - pinned
        joint = join_columns(field, -defect[:, pinned:], diagonal.block.dense())
        rhs = defect[:, :pinned]
        if len(diagonal.cokernel):
            joint, rhs = field.matmul(diagonal.image, joint), field.matmul(diagonal.image, rhs)
        found = scaled_factors(field, joint, largest(field.magnitude(joint), axis=1), 0)
        if len(found.cokernel):
            # The kernel would gain columns that the rank does not account for.
            raise ValueError(f"rounding hides the rank at grade {stage.label!r}; use more digits")
        self.smallest_pivot = min(self.smallest_pivot, found.smallest_pivot)
        solutions = join_columns(field, field.matmul(found.inverse, rhs), found.kernel)
        self.family.substitute(solutions[:free])
        return solutions[free:]


class _Noise:
    """The sizes against which rounding errors are measured, so that zeros can be told apart.

    A part that cancelled to nothing keeps the size of the terms that made it. A part that is
    small because its terms are small has a small size, and still counts.
    """

    def __init__(self, field: Field, stages: Sequence[Stage], rhs: Sequence[Array]) -> None:
        self.field = field
        self.free: list[float] = []
        self.solution = np.zeros(rhs[0].shape[-1])
        self.rhs = np.zeros_like(self.solution)
        for stage, part in zip(stages, rhs, strict=True):
            scaled = (stage.diagonal.row_scale * field.magnitude(part).T).T
            self.rhs = np.maximum(self.rhs, largest(scaled, axis=0))

    def of_defect(self, stage: Stage) -> tuple[float, Reals]:
        scale = stage.diagonal.row_scale
        reach = {j: largest(scale * block.row_sizes) for j, block in stage.blocks.items()}
        free = sum(size * self.free[j] for j, size in reach.items())
        return free, self.rhs + sum(reach.values()) * self.solution

    def record(self, stage: Stage, part: Array, pinned: int) -> None:
        sizes = self.field.magnitude(part)
        inherited = self.of_defect(stage)[0] / min(stage.diagonal.smallest_pivot, 1)
        self.free.append(max(largest(sizes[:, pinned:]), min(inherited, 1)))
        self.solution = np.maximum(self.solution, largest(sizes[:, :pinned], axis=0))
