"""An operator over an inexact field: reduced until the theorems apply, then guarded and refined."""

from bisect import bisect_left
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np

from graded import theorems
from graded.arrays import Array, Mask, equilibrating, largest
from graded.blocks import Dense, probe
from graded.elimination.levels import inverse_of_diagonal, levels_of
from graded.elimination.splitting import prescribed
from graded.elimination.system import System
from graded.errors import NoSolutionError
from graded.fields.base import join_columns
from graded.fields.floating import Doubles
from graded.rounding.growth import Guarded
from graded.rounding.inverses import invert, invert_all_clear, invert_independent
from graded.rounding.reduction import Reduction
from graded.rounding.refinement import Refinement
from graded.spaces import GradedSpace
from graded.stage import Checked, Stage

# A substitution that amplifies a right-hand side more than this leaves a visible residual.
_AMPLIFICATION_LIMIT = 1e4
# Generic vectors of the range, which show what a solve or a division does to rounding errors.
_PROBES = 2
# The remainder r of a division b = T x + r that is this far above those errors has some digits.
_CLEAR_REMAINDER = 1e3
# From this many grades on, looking for those that can be solved together pays.
_MANY_GRADES = 64


class InexactSystem(System):
    @cached_property
    def _clear(self) -> dict[int, Stage]:
        """The stages whose diagonal block is onto beyond doubt."""
        automatic = [one for one in self.equations if one.label not in self.splittings]
        inverted = iter(invert_all_clear(automatic, self.policy))
        found = (
            prescribed(one, self.splittings[one.label], self.policy)
            if one.label in self.splittings
            else next(inverted)
            for one in self.equations
        )
        return {k: stage for k, stage in enumerate(found) if stage}

    @cached_property
    def stages(self) -> list[Stage]:
        return [
            self._clear.get(k) or invert(one, self.policy) for k, one in enumerate(self.equations)
        ]

    @cached_property
    def _reduction(self) -> Reduction:
        return Reduction(self.work, self.policy, self.equations, self._clear)

    @cached_property
    def _reduced(self) -> list[Stage]:
        """Independent equations with the same kernel, whose diagonal is onto."""
        new = self._reduction.changed
        found = zip(new, invert_all_clear(list(new.values()), self.policy), strict=True)
        changed = {k: stage or invert_independent(new[k]) for k, stage in found}
        return [changed.get(k) or self._clear[k] for k, _ in enumerate(self.equations)]

    @cached_property
    def _refinement(self) -> Refinement:
        return Refinement(self.work, self.equations)

    @property
    def corank(self) -> int:
        return len(self._reduction.redundant)

    @property
    def is_doubtful(self) -> bool:
        return self._reduction.is_doubtful

    def first_redundant_grade(self) -> Hashable:
        def is_redundant(k: int) -> bool:
            return bool(len(replace(self._reduction, equations=self.equations[: k + 1]).redundant))

        return self.order[bisect_left(range(len(self.order) - 1), True, key=is_redundant)]

    def kernel(self) -> Array:
        return self.kernel_and_pivot()[0]

    def kernel_and_pivot(self) -> tuple[Array, float]:
        """With the smallest pivot on the way, whose reciprocal is how much errors have grown."""
        guarded = Guarded(self.work, self._reduced, self.policy, with_kernel=True)
        kernel = self.join(guarded.run([stage.zeros(0) for stage in self._reduced]))
        return kernel, guarded.smallest_pivot

    def cokernel(self) -> Array:
        relations = self._reduction.combinations(self._reduction.redundant)
        sizes = largest(self.work.magnitude(relations) * self._refinement.row_sizes[:, None], 0)
        relations = relations * self.work.convert(equilibrating(sizes))
        return relations[np.argsort(self.coordinates(self.codomain))]

    def range(self) -> Array:
        order = np.argsort(self.coordinates(self.codomain))
        sizes = self.work.convert(1 / equilibrating(self._refinement.row_sizes[order]))[:, None]
        return sizes * self.work._factor((sizes * self.cokernel()).T).kernel

    def solve(self, b: Array, tolerance: float) -> Array:
        if not b.size:
            return self.work.zeros((self.domain.dimension, b.shape[1]))
        if (x := self._solve_by_levels(b)) is not None:
            return x
        refinement, b = self._refinement, b[self.coordinates(self.codomain)]
        with np.errstate(all="ignore"):
            if self.corank:
                x = refinement.solve(b, self._substitute, self._suspect(b, tolerance), tolerance)
                return self.join(refinement.split(x, 1))
            parts = self._sweep(b)
            if not refinement.is_settled(refinement.split(b, 0), parts):
                x = refinement.correct(b, np.concatenate(parts), self._substitute)[0]
                parts = refinement.split(x, 1)
        return self.join(parts)

    def _solve_by_levels(self, b: Array) -> Array | None:
        """The plain sweep on fewer and larger grades, if that is all that this b needs."""
        if self._levels is None:
            return None
        levels, grades = self._levels
        parts = levels.split(b, levels.codomain)
        with np.errstate(all="ignore"):
            x = theorems.right_inverse(grades, parts)
            return levels.join(x) if levels._refinement.is_settled(parts, x) else None

    @cached_property
    def _levels(self) -> "tuple[InexactSystem, list[theorems.Grade]] | None":
        """It serves square blocks of doubles, where the solution is unique and needs no guard."""
        count, is_square = len(self.order), self.domain.dimensions == self.codomain.dimensions
        if (
            count < _MANY_GRADES
            or self.splittings
            or not (is_square and isinstance(self.work, Doubles))
        ):
            return None
        rows, columns = self.positions(self.codomain), self.positions(self.domain)
        level = levels_of(self.entries, rows, columns, count)
        spaces = self.domain, self.codomain._relisted(self.domain.labels)
        inverse = inverse_of_diagonal(self.entries, *spaces, self.policy)
        if inverse is None:
            return None
        order = range(level.max() + 1)
        A, B = (GradedSpace.from_grades(level[own].tolist(), order) for own in (columns, rows))
        levels = replace(self, domain=A, codomain=B, matrix=self.entries, order=order)
        S = replace(levels, domain=B, codomain=A, matrix=inverse).block
        nothing = Dense(self.work, (0, 0), np.eye(0))  # The kernel of a square block.
        return levels, [
            theorems.Grade(k, one.T_star, one.R, S(k, k), nothing)
            for k, one in enumerate(levels.equations)
        ]

    def _suspect(self, b: Array, tolerance: float) -> Mask:
        """The columns that do not vanish with the redundant rows."""
        sizes, magnitude = self._refinement.row_sizes[:, None], self.work.magnitude
        left = magnitude(self._reduction.apply(b)[1]) / sizes[self._reduction.redundant]
        return ~(largest(left, axis=0) <= tolerance * largest(magnitude(b) / sizes, axis=0))

    def _sweep(self, b: Array) -> list[Array]:
        parts = self._reduction.apply(b)[0]
        if self._grows:
            return Guarded(self.work, self._reduced, self.policy).run(parts)
        return theorems.right_inverse(self._reduced, parts)

    def _substitute(self, b: Array) -> Array:
        return np.concatenate(self._sweep(b))

    @cached_property
    def _grows(self) -> bool:
        """Whether a solution has to leave V, the range of the right inverse, to stay small."""
        if self.splittings and not self._reduction.changed:
            return False
        b = self.apply(probe(self.work, self.domain.dimension, _PROBES))
        parts = self._reduction.apply(b[self.coordinates(self.codomain)])[0]
        x = np.concatenate(theorems.right_inverse(self._reduced, parts))
        return not largest(self.work.magnitude(x)) <= _AMPLIFICATION_LIMIT

    def lift(self, y: Array, tolerance: float) -> Array:
        """The free components of y change only where an equation demands it."""

        def substitute(b: Array) -> Array:
            if self.corank:
                return np.concatenate(theorems.right_inverse(self.stages, refinement.split(b, 0)))
            return np.concatenate(
                theorems.right_inverse(self._reduced, self._reduction.apply(b)[0])
            )

        if not y.size:
            return y
        refinement = self._refinement
        with np.errstate(all="ignore"):
            parts = theorems.remainder(self.equations, self.split(y, self.domain))
            b = np.concatenate(parts)
            if self.corank:
                x = np.concatenate(list(theorems.sweep(Checked(tolerance), self.stages, parts)))
            else:
                x = substitute(b)
            return y - self.join(refinement.split(refinement.correct(b, x, substitute)[0], 1))

    def divide(self, b: Array) -> tuple[Array, Array]:
        """Where division amplifies rounding errors, `solve` tells whether b is in the range."""
        work, count, tolerance = self.work, b.shape[1], self.policy.tolerance
        if not (self.corank and b.size):
            return self.solve(b, tolerance), work.zeros(b.shape)
        generic = self.apply(probe(work, self.domain.dimension, _PROBES))
        x, remainder = self._divide(join_columns(work, b, generic))
        rows = largest(work.magnitude(generic), axis=1)
        sizes, left = (
            largest(work.magnitude(part[rows > 0]) / rows[rows > 0, None], axis=0)
            for part in (b, remainder)
        )
        # The remainders of the generic vectors are nothing but amplified rounding errors.
        noise = left[count:].max()
        unclear = ~(left[:count] > _CLEAR_REMAINDER * noise * sizes) & ~(noise <= tolerance)
        for k in np.flatnonzero(unclear):
            try:
                x[:, [k]], remainder[:, k] = self.solve(b[:, [k]], tolerance), work.zeros((1,))
            except NoSolutionError as error:
                half_the_digits_are_gone = not noise**2 <= max(tolerance, work.precision)
                if half_the_digits_are_gone and sizes[k]:
                    reason = f"rounding hides the remainder from grade {error.grade!r} on"
                    raise ValueError(f"{reason}; use more digits") from None
        return x[:, :count], remainder[:, :count]

    def _divide(self, b: Array) -> tuple[Array, Array]:
        """Solve the equations outside the support of the remainder, which are independent."""
        support, independent = self.support, self._independent
        with np.errstate(all="ignore"):
            rhs = b[~support][independent.coordinates(independent.codomain)]
            x = independent._substitute(rhs)
            x = independent._refinement.correct(rhs, x, independent._substitute)[0]
            x = x[np.argsort(self.coordinates(self.domain))]
            remainder = self.work.zeros(b.shape)
            remainder[support] = (b - self.apply(x))[support]
        return x, remainder

    @cached_property
    def support(self) -> Mask:
        """The rows that hold the r of `divide`: in each grade, the first to complete the range."""
        rows = self.cokernel_echelon(False).free
        if len(rows) != self.corank:
            # Rounding made the transpose judge the rank otherwise.
            rows = self.coordinates(self.codomain)[self._reduction.redundant]
        return np.isin(np.arange(self.codomain.dimension), rows)

    @cached_property
    def _independent(self) -> "InexactSystem":
        """The equations outside the support."""
        kept = np.flatnonzero(~self.support)
        return replace(self, codomain=self.codomain._part(kept), matrix=self.entries.take(kept))
