"""The one forward sweep: x_k = S_k (b_k - R_k(x_0, ..., x_{k-1})) + a kernel vector of D_k."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from graded.arrays import Array, Reals, largest
from graded.blocks import Block
from graded.elimination.family import Family
from graded.elimination.splitting import Diagonal, coordinate_inverse, inverse_block, scaled_factors
from graded.errors import NoSolutionError
from graded.fields.base import Field, join_columns
from graded.fields.factors import Factors

# Columns that grow more than this in one grade are on their way to becoming parallel.
_GROWTH_LIMIT = 32.0
# A pivot less than this far above an earlier zero may be that zero's rounding error, amplified.
_CLEAR_GAP = 1e4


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
    unmet: dict[int, Array]
    """By the position of a stage, a mask: of the columns that it noted, or the rows it divided."""
    doubtful: list[Hashable]
    """The grade of each condition that removed a free parameter, but may be a rounding error."""


def forward(
    field: Field, stages: Sequence[Stage], rhs: Sequence[Array], tolerance: float, **options: Any
) -> SweepResult:
    """Solve for the columns of `rhs`. The options are those of `Sweep`.

    This is Algorithm 1 of the paper, which proves Theorem 5 (basis by forward substitution), run
    on all free directions at once. `Sweep.advance` is the body of its loop.
    """
    family = Family(field, rhs[0].shape[-1] if rhs else 0)
    sweep = Sweep(field, tolerance, family, **options)
    if field.precision and any(len(stage.diagonal.cokernel) for stage in stages):
        sweep.noise = Noise(field, family.pinned)
        for stage, part in zip(stages, rhs, strict=True):
            sweep.noise.note_rhs(stage.diagonal, part)
    last_reader = {j: k for k, stage in enumerate(stages) for j in (k, *stage.blocks)}
    with np.errstate(over="ignore", invalid="ignore"):
        for position, stage in enumerate(stages):
            sweep.advance(stage, rhs[position])
            family.retire(j for j in (position, *stage.blocks) if last_reader[j] == position)
        parts = family.collect(sweep.with_kernel)
    return SweepResult(parts, sweep.redundant, sweep.smallest_pivot, sweep.unmet, sweep.doubtful)


@dataclass
class Sweep:
    """The state between two grades."""

    field: Field
    tolerance: float
    family: Family
    carry: bool = False
    """Whether free components stay free, for a later grade to constrain. If not, they are 0."""
    with_kernel: bool = False
    """Whether to carry them to the end, and append a basis of the kernel to the solutions."""
    growth_limit: float = _GROWTH_LIMIT
    if_unmet: Literal["raise", "note", "divide"] = "raise"
    """What to do about a right-hand side outside the range. "divide" takes off a remainder."""
    noise: "Noise | None" = None

    def __post_init__(self) -> None:
        self.carry |= self.with_kernel
        self.redundant: dict[Hashable, int] = {}
        self.unmet: dict[int, Any] = {}
        self.doubtful: list[Hashable] = []
        self.smallest_pivot, self.largest_zero = np.inf, 0.0

    def advance(self, stage: Stage, rhs: Array, offset: Array | None = None) -> None:
        """Solve one more grade, and add an offset from the kernel of its diagonal block."""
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
        if (
            adjustable
            and not largest(field.magnitude(part[:, family.pinned :])) <= self.growth_limit
        ):
            part = self._solve_jointly(stage, family.set_aside_finished(defect))
        else:
            self.smallest_pivot = min(self.smallest_pivot, diagonal.smallest_pivot)
            if self.carry:
                part = join_columns(field, part, diagonal.kernel)
        if offset is not None:
            part = part + offset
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
        position = len(self.family.parts)
        if self.if_unmet == "divide" and len(found.cokernel):
            relations = field.matmul(found.cokernel, stage.diagonal.cokernel)
            complement = coordinate_inverse(field, relations, stage.diagonal.row_scale)
            self.unmet[position] = field.magnitude(complement).any(axis=1)
            defect[:, :pinned] += field.matmul(complement, field.matmul(found.cokernel, demands))
            demands = -field.matmul(stage.diagonal.cokernel, defect[:, :pinned])
        solution = inverse_block(field, found) @ demands
        if self.noise:
            sizes = largest(field.magnitude(solution), axis=0)
            pinned_sizes = pinned_sizes + free_size * sizes
            self.noise.solution = np.maximum(self.noise.solution, sizes)
            self._weigh(stage, conditions[:, pinned:], found, free_size or 1)
        gaps = field.magnitude(field.matmul(found.cokernel, demands))
        if (unmet := (gaps > self.tolerance * pinned_sizes).any(axis=0)).any():
            if self.if_unmet == "raise":
                raise NoSolutionError(stage.label)
            self.unmet.setdefault(position, unmet)
        if len(found.cokernel):
            self.redundant[stage.label] = len(found.cokernel)
        if not len(found.image):
            return defect
        change = self.family.substitute(join_columns(field, solution, found.kernel))
        return field.matmul(defect, change)

    def _weigh(self, stage: Stage, conditions: Array, found: Factors, size: float) -> None:
        """Note how clearly the pivots of these conditions stand out from what counted as zero."""
        zeros = self.field.magnitude(self.field.matmul(found.cokernel, conditions))
        self.largest_zero = max(self.largest_zero, largest(zeros) / size)
        self.smallest_pivot = min(self.smallest_pivot, pivot := found.smallest_pivot / size)
        if pivot < _CLEAR_GAP * self.largest_zero:
            self.doubtful += [stage.label] * len(found.image)

    def _solve_jointly(self, stage: Stage, defect: Array) -> Array:
        """Solve for the free parameters and the new grade together, which cannot grow."""
        field, pinned, diagonal = self.field, self.family.pinned, stage.diagonal
        assert diagonal.image is not None
        free = defect.shape[1] - pinned
        joint = join_columns(field, -defect[:, pinned:], diagonal.block.dense())
        rhs = defect[:, :pinned]
        if len(diagonal.cokernel):
            joint, rhs = field.matmul(diagonal.image, joint), field.matmul(diagonal.image, rhs)
        if np.isnan(sizes := largest(field.magnitude(joint), axis=1)).any():
            raise ValueError(f"the solution overflows at grade {stage.label!r}")
        found = scaled_factors(field, joint, sizes, 0)
        if len(found.cokernel):
            # The kernel would gain columns that the rank does not account for.
            raise ValueError(f"rounding hides the rank at grade {stage.label!r}; use more digits")
        self.smallest_pivot = min(self.smallest_pivot, found.smallest_pivot)
        solutions = join_columns(field, inverse_block(field, found) @ rhs, found.kernel)
        self.family.substitute(solutions[:free])
        return solutions[free:]


class Noise:
    """The sizes against which rounding errors are measured, so that zeros can be told apart.

    A part that cancelled to nothing keeps the size of the terms that made it. A part that is
    small because its terms are small has a small size, and still counts.
    """

    def __init__(self, field: Field, columns: int) -> None:
        self.field = field
        self.free: list[float] = []
        self.solution, self.rhs = np.zeros((2, columns))

    def note_rhs(self, diagonal: Diagonal, rhs: Array) -> None:
        with np.errstate(over="ignore"):
            scaled = diagonal.row_scale * self.field.magnitude(rhs).T
        self.rhs = np.maximum(self.rhs, largest(scaled, axis=1))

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
