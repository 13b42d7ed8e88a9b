"""From equations and cells to the values that fill D_p, with the shift found cell by cell."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from graded import as_field
from qtrefftz import limits
from qtrefftz.arrays import Array, Indices, Reals, largest
from qtrefftz.constraints import noise
from qtrefftz.constraints.cells import read_cells
from qtrefftz.constraints.grading import Grading, Layout, layout_for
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
INCOMPATIBLE = "the source is incompatible: no polynomial solves the equations"
# Entries of dense matrices at a time, which bounds the memory.
_MATRIX_ENTRIES = 2**20


class CellGroup(NamedTuple):
    """The cells at `members` share a layout. The arrays have one column for each of them."""

    members: Indices
    layout: Any
    """A `Layout` or a `DenseLayout`."""
    values: Array
    rhs: Array | None
    row_sizes: Reals | None = None
    """Where the values are integrals, how large their integrands were."""
    term_sizes: Reals | None = None
    """Where a rank is in question, what `Problem.term_sizes` gives."""

    def take(self, some: Indices) -> "CellGroup":
        if len(some) == len(self.members):
            return self
        arrays = (None if array is None else array[:, some] for array in self[2:])
        return CellGroup(self.members[some], self.layout, *arrays)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Problem:
    variables: tuple[str, ...]
    equations: Sequence[Equation]
    sources: Sequence[Node] | None
    grading: Grading
    scalars: Scalars
    pivot: tuple[int, ...] | None = None
    fit: Any = None
    """What turns sampled data into polynomials; see `Cells`."""

    def read_cells(
        self, center: Any, scale: Any, start: int = 0, total: int | None = None
    ) -> Cells:
        cells = read_cells(center, scale, self.variables, self.scalars, start, total)
        return replace(cells, fit=self.fit)

    @property
    def roots(self) -> list[Node]:
        """All coefficients and sources."""
        return [
            *(node for terms in self.equations for node in terms.values()),
            *(self.sources or ()),
        ]

    @property
    def truncations(self) -> tuple[int, ...]:
        """The degree of each equation at a regular point."""
        return tuple(self.grading.truncation(list(equation)) for equation in self.equations)

    def groups(self, cells: Cells) -> Iterator[CellGroup]:
        """Where the whole diagonal of an equation vanishes, its next terms take over."""
        regular = self.truncations
        pending = [(np.arange(len(cells)), regular)]
        while pending:
            members, truncations = pending.pop()
            part = cells if len(members) == len(cells) else cells.take(members)
            if np.abs(np.subtract(truncations, regular)).max() > limits.VANISHING:
                reason = f"the operator is zero, or vanishes to an order above {limits.VANISHING}"
                # Not a CellError, which would make a batch go on to look for more such cells.
                raise ValueError(str(part.error(reason, True)))
            layout, values, rhs = self.expand(part, truncations)
            magnitude = self.scalars.field.magnitude
            alive = np.array([magnitude(values[rows]).any(axis=0) for rows in layout.diagonal])
            if alive.all():
                yield CellGroup(members, layout, values, rhs)
                continue
            if truncations == regular:
                leading = [self.equations[i][term] for i, term in layout.leading]
                dead = part.take(np.flatnonzero(~alive.all(axis=0)))
                require_no_underflow(self.variables, dead, self.scalars, leading)
            for kind in np.unique(alive, axis=1).T:
                alike = np.flatnonzero((kind == alive.T).all(axis=1))
                raised = np.add(truncations, self.grading.direction * ~kind)
                pending.append((members[alike], tuple(raised.tolist())))

    def expand(
        self, cells: Cells, truncations: tuple[int, ...]
    ) -> tuple[Layout, Array, Array | None]:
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
            self.require_finite(values, cells, "a coefficient")
            if rhs is not None:
                self.require_finite(rhs, cells, "the source")
        return layout, values, rhs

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
        values = self.scalars.field.zeros((sum(len(s) for _, _, s in layout.coefficients), count))
        for (_, term, support), one in zip(layout.coefficients, series, strict=False):
            data = (
                one.data
                if support == one.support
                else one.data[one.support.find(support.exponents)]
            )
            rows = values[first : (first := first + len(support))]
            np.multiply(data, expansion.inverse_power(term.orders), out=rows)
        if self.sources is None:
            return values, None
        return values, self.stacked(series[len(layout.coefficients) :], layout.truncations, count)

    def term_sizes(self, group: CellGroup, cells: Cells) -> Reals:
        """The size of the terms that made each value of a group, and each entry of its rhs."""
        field, layout, roots = (
            self.scalars.field,
            group.layout,
            self._orders(group.layout.truncations),
        )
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

    def residual(self, cells: Cells, table: Array) -> Reals:
        """By cell, the largest relative defect of the columns, of which the last has the source."""
        field, residual = self.scalars.field, np.zeros(len(cells))
        step = max(_MATRIX_ENTRIES // table.shape[1] ** 2, 1)
        for start in range(0, len(cells), step):
            for group in self.groups(cells.take(slice(start, start + step))):
                members, layout, values, rhs, row_sizes, _ = group
                columns = table[start + members]
                image = field.matmul(layout.pattern.matrices(values, field), columns)
                terms = layout.pattern.matrices(field.magnitude(values), as_field(float))
                sizes = terms.sum(axis=2) if row_sizes is None else row_sizes.T
                sizes = sizes[..., None] * largest(field.magnitude(columns), axis=1)[:, None]
                if rhs is not None:
                    image[..., -1] -= rhs.T
                    sizes[..., -1] += field.magnitude(rhs.T)
                relative = field.magnitude(image) / np.where(sizes > 0, sizes, 1)
                residual[start + members] = largest(relative, axis=(1, 2))
        return residual

    def stacked(self, series: Sequence[Series], degrees: tuple[int, ...], count: int) -> Array:
        """The coefficients of polynomials of these degrees, one column per cell."""
        table = self.grading.monomials(degrees)
        coefficients = self.scalars.field.zeros((len(table.exponents), count))
        for component, (one, degree) in enumerate(zip(series, degrees, strict=True)):
            kept = np.flatnonzero(one.support.exponents @ self.grading.weights <= degree)
            coefficients[table.find(component, one.support.exponents[kept])] = one.data[kept]
        return coefficients

    def require_finite(self, values: Array, cells: Cells, name: str) -> None:
        if self.scalars.field.precision:
            sizes = self.scalars.field.magnitude(values) if values.dtype == object else values
            if not np.isfinite(sizes.sum()) and not (finite := np.isfinite(sizes).all(0)).all():
                raise cells.error(f"{name} is NaN, has a pole or overflows at the centre", ~finite)


def _without_zeros(series: Series) -> Series:
    kept = series.scalars.field.magnitude(series.data[:, 0]) != 0
    kept[0] = True
    support = supports.support_of(series.support.exponents[kept])
    return replace(series, support=support, data=series.data[kept])
