"""From equations and cells to the values that fill D_p, with the shift found cell by cell."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from graded import Field, as_field, batch
from qtrefftz import limits
from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.constraints import noise
from qtrefftz.constraints.grading import Grading, Layout, MonomialTable, layout_for
from qtrefftz.errors import CellError
from qtrefftz.expressions.linear import Term
from qtrefftz.expressions.nodes import Node
from qtrefftz.series import supports
from qtrefftz.series.arithmetic import Series
from qtrefftz.series.cells import Cells
from qtrefftz.series.expansion import Expansion, demands
from qtrefftz.series.refinement import refined_expansion, require_no_underflow
from qtrefftz.series.scalars import Scalars

Equation = Mapping[Term, Node]


@dataclass(frozen=True)
class CellGroup:
    """The constraints of the cells at `members`. Each array has one column for each cell."""

    members: Indices
    layout: Layout
    values: Array
    rhs: Array | None
    term_sizes: Reals | None = None
    """What `Problem.term_sizes` gives. It is only measured where a rank is in question."""
    kept: Grading | None = None
    """That of a lower degree, if only the parts of the solutions up to it are wanted."""

    def take(self, some: Indices) -> Self:
        if len(some) == len(self.members):
            return self
        rhs, sizes = (None if a is None else a[:, some] for a in (self.rhs, self.term_sizes))
        values = self.values[:, some]
        return replace(self, members=self.members[some], values=values, rhs=rhs, term_sizes=sizes)

    def row_sizes(self, field: Field) -> Reals:
        """How large the terms of each constraint are, of shape (rows, cells)."""
        terms = self.layout.pattern.matrices(field.magnitude(self.values), as_field(float))
        return terms.sum(axis=2).T

    def solve(
        self, into: batch.Solutions, at: Indices, pivots: Indices, fixed: bool, compiled: bool
    ) -> Indices:
        arguments = self.layout.pattern, self.values, self.rhs, into, at, pivots
        labels, sizes = self.layout.pattern.domain.labels, self.term_sizes
        grades = labels.index(max(self.kept.degrees)) + 1 if self.kept else None
        return batch.solve(*arguments, fixed=fixed, compiled=compiled, sizes=sizes, grades=grades)


@dataclass(frozen=True)
class Problem:
    """Equations for polynomials of a grading, and the Taylor constraints that they put on cells."""

    variables: tuple[str, ...]
    equations: Sequence[Equation]
    sources: Sequence[Node] | None
    grading: Grading
    scalars: Scalars

    @property
    def field(self) -> Field:
        return self.scalars.field

    @property
    def monomials(self) -> MonomialTable:
        """Those of the unknowns."""
        return self.grading.monomials(self.grading.degrees)

    @property
    def roots(self) -> list[Node]:
        """All coefficients and sources."""
        coefficients = [node for terms in self.equations for node in terms.values()]
        return coefficients + list(self.sources or ())

    @property
    def truncations(self) -> tuple[int, ...]:
        """The degree of each equation at a regular point."""
        return tuple(self.grading.truncation(list(equation)) for equation in self.equations)

    def groups(self, cells: Cells) -> Iterator[CellGroup]:
        """The constraints of the cells, in groups that share a layout.

        Where the whole diagonal of an equation vanishes, its next terms take over.
        """
        regular = self.truncations
        pending = [(np.arange(len(cells)), regular)]
        while pending:
            members, truncations = pending.pop()
            part = cells if len(members) == len(cells) else cells.take(members)
            if np.abs(np.subtract(truncations, regular)).max() > limits.VANISHING:
                reason = f"the operator is zero, or vanishes to an order above {limits.VANISHING}"
                # Not a CellError, which would make a batch go on to look for more such cells.
                raise ValueError(str(part.error(reason, True)))
            group = self.expand(part, truncations)
            diagonals = [group.values[rows] for rows in group.layout.diagonal]
            alive = np.array([self.field.magnitude(d).any(axis=0) for d in diagonals])
            if alive.all():
                yield replace(group, members=members)
                continue
            if truncations == regular:
                leading = [self.equations[i][term] for i, term in group.layout.leading]
                dead = part.take(np.flatnonzero(~alive.all(axis=0)))
                require_no_underflow(self.variables, dead, self.scalars, leading)
            for kind in np.unique(alive, axis=1).T:
                alike = np.flatnonzero((kind == alive.T).all(axis=1))
                raised = np.add(truncations, self.grading.direction * ~kind)
                pending.append((members[alike], tuple(raised.tolist())))

    def expand(self, cells: Cells, truncations: tuple[int, ...] | None = None) -> CellGroup:
        """The constraints up to these degrees, by default those of a regular point."""
        truncations = truncations or self.truncations
        grading = self.grading
        grading.monomials(grading.degrees)  # Refuses too many monomials, before any are computed.
        roots = self._orders(truncations)
        with np.errstate(all="ignore"):
            expansion = refined_expansion(self.variables, cells, self.scalars, roots)
            series = [expansion.series(*root) for root in roots]
            if cells.total is None:
                series = [_without_zeros(one) for one in series]
            terms = ((i, term) for i, equation in enumerate(self.equations) for term in equation)
            keys = ((*term, one.support) for term, one in zip(terms, series, strict=False))
            layout = layout_for(grading, truncations, tuple(keys))
            values, rhs = self._fill(layout, series, expansion)
            require_finite(values, self.field, cells, "a coefficient")
            if rhs is not None:
                require_finite(rhs, self.field, cells, "the source")
        return CellGroup(np.arange(len(cells)), layout, values, rhs)

    def _orders(self, truncations: tuple[int, ...]) -> list[tuple[Node, int]]:
        """Each of the `roots`, and the order to which its series is needed."""
        degrees = [
            max(top, top - self.grading.reach(term))
            for equation, top in zip(self.equations, truncations, strict=True)
            for term in equation
        ]
        pairs = zip(self.roots, [*degrees, *truncations], strict=False)
        return [(node, max(degree, 0) // min(self.grading.weights)) for node, degree in pairs]

    def _fill(
        self, layout: Layout, series: Sequence[Series], expansion: Expansion
    ) -> tuple[Array, Array | None]:
        count, first = len(expansion.cells), 0
        values = self.field.zeros((sum(len(s) for _, _, s in layout.coefficients), count))
        for (_, term, support), one in zip(layout.coefficients, series, strict=False):
            kept = slice(None) if support == one.support else one.support.find(support.exponents)
            rows = values[first : first + len(support)]
            np.multiply(one.data[kept], expansion.inverse_power(term.orders), out=rows)
            first += len(support)
        if self.sources is None:
            return values, None
        sources = series[len(layout.coefficients) :]
        return values, self.grading.coefficients(sources, layout.truncations, count)

    def term_sizes(self, group: CellGroup, cells: Cells) -> Reals | None:
        """The size of the terms that made each value of a group, and each entry of its rhs."""
        field, layout, roots = self.field, group.layout, self._orders(group.layout.truncations)
        absent = field.zeros((layout.pattern.shape[0], len(cells)))

        def joined(values: Array, rhs: Array | None) -> Array:
            return np.concatenate([values, absent if rhs is None else rhs])

        exact = joined(group.values, group.rhs)
        sizes = field.magnitude(exact)
        for seed in range(noise.RUNS):
            expansion = noise.PerturbedExpansion(
                self.variables, cells, self.scalars, demands(roots)
            )
            expansion.seed = seed
            # An error is enough to reach a pole or a kink, and then tells nothing.
            with np.errstate(all="ignore"), suppress(CellError):
                series = [expansion.series(*root) for root in roots]
                gaps = field.magnitude(joined(*self._fill(layout, series, expansion)) - exact)
                # Steep series were refined, and a 0 is exact.
                trusted = expansion.steep | (sizes == 0) | ~np.isfinite(gaps)
                sizes = np.maximum(
                    sizes, np.where(trusted, 0, gaps / noise.ROUNDINGS / field.precision)
                )
        return sizes


def require_finite(values: Array, field: Field, cells: Cells, name: str) -> None:
    if field.precision:
        sizes = field.magnitude(values) if values.dtype == object else values
        # The sum is a quick first test, but can overflow by itself.
        if not np.isfinite(sizes.sum()) and not np.isfinite(sizes).all():
            reason = f"{name} is NaN, has a pole or overflows at the centre"
            raise cells.error(reason, ~np.isfinite(sizes).all(axis=0))


def _without_zeros(series: Series) -> Series:
    kept = series.scalars.field.magnitude(series.data[:, 0]) != 0
    kept[0] = True
    support = supports.support_of(series.support.exponents[kept])
    return replace(series, support=support, data=series.data[kept])
