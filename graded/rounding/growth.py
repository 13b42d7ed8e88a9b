"""A sweep whose vectors stay apart where substitution would make them nearly parallel."""

from collections.abc import Sequence

import numpy as np

from graded.arrays import Array, largest
from graded.blocks import Dense, Measured
from graded.family import Family
from graded.fields.base import Field, join_columns
from graded.rounding.inverses import invert, invert_if_clear
from graded.rounding.policy import Policy
from graded.stage import Stage
from graded.theorems import Equations

# Free columns start with entries of about 1. With one above this, they are becoming parallel.
_GROWTH_LIMIT = 32.0


class Guarded(Family):
    """Algorithm 1, but a grade that would grow is solved together with the free parameters."""

    def __init__(
        self, field: Field, stages: Sequence[Stage], policy: Policy, with_kernel: bool = False
    ) -> None:
        super().__init__(field, stages, with_kernel)
        self.policy = policy
        self.smallest_pivot = np.inf

    def advance(self, stage: Stage, defect: Array) -> Array:
        if not self.with_kernel:
            # Parameters that pile up would make a banded solve quadratic in the number of grades.
            defect = self.set_aside_finished(defect)
        part = stage.S @ defect
        growth = largest(self.field.magnitude(part[:, self.pinned :]))
        if not (stage.is_prescribed or growth <= _GROWTH_LIMIT):
            return self.solve_jointly(stage, self.set_aside_finished(defect))
        self.smallest_pivot = min(self.smallest_pivot, stage.smallest_pivot)
        return self.with_new_parameters(stage, part)

    def solve_jointly(self, stage: Equations, defect: Array) -> Array:
        """Solve for the free parameters and the new grade together, which cannot grow."""
        field, pinned = self.field, self.pinned
        matrix = join_columns(field, -defect[:, pinned:], stage.T_star.dense())
        block = Dense(field, matrix.shape, matrix)
        if not np.isfinite(block.row_sizes).all():
            raise ValueError(f"the solution overflows at grade {stage.label!r}")
        joint = invert_if_clear(Equations(stage.label, block, {}), self.policy)
        if joint is None:
            # The diagonal block may be tiny beside the defect, and must not pass for junk.
            sizes = field.magnitude(block.triplets[2])
            measured = Measured(field, block.shape, *block.triplets, sizes)
            joint = invert(Equations(stage.label, measured, {}), self.policy)
        if joint.deficiency:
            # The kernel would gain columns that the rank does not account for.
            raise ValueError(f"rounding hides the rank at grade {stage.label!r}; use more digits")
        self.smallest_pivot = min(self.smallest_pivot, joint.smallest_pivot)
        solutions = join_columns(field, joint.S @ defect[:, :pinned], joint.Y.dense())
        free = defect.shape[1] - pinned
        self.change_parameters(solutions[:free])
        return solutions[free:]
