"""From equations and cells to the values that fill D_p, with the shift found cell by cell."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from graded import as_field
from qtrefftz import limits
from qtrefftz.arrays import Array, Indices, Reals, largest
from qtrefftz.blocks.cells import read_cells
from qtrefftz.blocks.grading import Grading, Layout, layout_for
from qtrefftz.expressions.linear import Term
from qtrefftz.expressions.nodes import Node
from qtrefftz.series import supports
from qtrefftz.series.arithmetic import Series
from qtrefftz.series.cells import Cells
from qtrefftz.series.refinement import refined_expansion
from qtrefftz.series.scalars import Scalars

Equation = Mapping[Term, Node]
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
            for kind in np.unique(alive, axis=1).T:
                alike = np.flatnonzero((kind == alive.T).all(axis=1))
                raised = np.add(truncations, self.grading.direction * ~kind)
                pending.append((members[alike], tuple(raised.tolist())))

    def expand(
        self, cells: Cells, truncations: tuple[int, ...]
    ) -> tuple[Layout, Array, Array | None]:
        grading, field, step = self.grading, self.scalars.field, min(self.grading.weights)
        grading.monomials(grading.degrees)  # Refuses too many monomials, before any are computed.
        wanted = [
            (i, term, node, max(top, top - grading.reach(term), 0) // step)
            for i, (equation, top) in enumerate(zip(self.equations, truncations, strict=True))
            for term, node in equation.items()
        ]
        sources = [
            (node, max(top, 0) // step)
            for node, top in zip(self.sources or (), truncations, strict=False)
        ]
        roots = [(node, order) for _, _, node, order in wanted] + sources
        with np.errstate(all="ignore"):
            expansion = refined_expansion(self.variables, cells, self.scalars, roots)
            series = [expansion.series(node, order) for _, _, node, order in wanted]
            if cells.total is None:
                series = [_without_zeros(one) for one in series]
            values, first = field.zeros((sum(len(one.data) for one in series), len(cells))), 0
            for (_, term, _, _), one in zip(wanted, series, strict=True):
                rows = values[first : first + len(one.data)]
                np.multiply(one.data, expansion.inverse_power(term.orders), out=rows)
                first += len(rows)
            self.require_finite(values, cells, "a coefficient")
            rhs = None
            if self.sources is not None:
                rhs = self.stacked([expansion.series(*s) for s in sources], truncations, len(cells))
                self.require_finite(rhs, cells, "the source")
        keys = ((i, term, one.support) for (i, term, _, _), one in zip(wanted, series, strict=True))
        return layout_for(grading, truncations, tuple(keys)), values, rhs

    def residual(self, cells: Cells, table: Array) -> Reals:
        """By cell, the largest relative defect of the columns, of which the last has the source."""
        field, residual = self.scalars.field, np.zeros(len(cells))
        step = max(_MATRIX_ENTRIES // table.shape[1] ** 2, 1)
        for start in range(0, len(cells), step):
            for group in self.groups(cells.take(slice(start, start + step))):
                members, layout, values, rhs, row_sizes = group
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
