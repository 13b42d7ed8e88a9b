"""Projected constraints: L u - f is orthogonal in L2 of the cell to the polynomials that Taylor
constraints would cut it to (Lehrenfeld and Stocker, arXiv:2201.07041).
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import chain
from typing import cast

import numpy as np

from graded import Field, batch
from qtrefftz.arrays import Array, Indices, Reals, adjoint, is_double, orthonormal_columns
from qtrefftz.constraints import units
from qtrefftz.constraints.grading import DenseLayout, Layout, dense_layout
from qtrefftz.constraints.images import fill_images
from qtrefftz.constraints.problem import CellGroup, Problem, require_finite
from qtrefftz.driver.plan import Run
from qtrefftz.driver.soundness.survey import warn_if_unsound
from qtrefftz.driver.threads import keep_freed_memory
from qtrefftz.errors import CellError
from qtrefftz.expressions import nodes
from qtrefftz.meshes import Mesh
from qtrefftz.meshes.quadrature import vandermonde
from qtrefftz.meshes.regions import Regions, regions_of
from qtrefftz.results.basis import Basis
from qtrefftz.series import monomials
from qtrefftz.series.arithmetic import Series
from qtrefftz.series.cells import Cells
from qtrefftz.series.expansion import Expansion
from qtrefftz.series.pointwise import values_at
from qtrefftz.spaces.polynomials import INCOMPATIBLE, PolynomialSpace

# Cells at a time: enough to fill the vector loops, while their images stay in the cache.
_IMAGE_CELLS, _IMAGE_VALUES = 128, 2**21
# A share of the scale that stays inside any but the flattest cell.
_OFF_CENTER = 1e-2


def projected(
    space: PolynomialSpace, mesh: Mesh | None, model: Callable[[], Cells]
) -> PolynomialSpace:
    """The same with projected constraints. The `model` cell shows which are redundant."""
    problem = space.problem
    if not is_double(problem.field):
        raise ValueError(
            f"projected constraints need the field float or complex, not {problem.field}"
        )
    if space.pivot is not None:
        raise ValueError("projected constraints have no pivot; leave it out")
    if problem.grading.direction < 0:
        raise ValueError("projected constraints need a grading with positive weights")
    if max(problem.truncations) < 0 and not space.prolonged:
        # Below the order there is no constraint, whatever the coefficients are.
        equations = [dict.fromkeys(equation, nodes.ONE) for equation in problem.equations]
        return replace(space, problem=replace(problem, equations=equations))
    spared, redundant, taylor = np.zeros(0, np.intp), 0, None
    if len(problem.equations) > 1:
        with suppress(CellError):  # A coefficient may have values where it has no series.
            spared = np.flatnonzero(_dependence(_PrincipalPart.of(problem), model())[0])
            redundant = _dependence(problem, model())[0].sum()
            taylor = space if len(spared) > redundant or space.prolonged else None
    shared = {item.name: getattr(problem, item.name) for item in fields(Problem)}
    posed = Projected(**shared, mesh=mesh, spared=tuple(spared.tolist()), redundant=redundant)
    return _ProjectedSpace(space.operator, posed, taylor=taylor)


@dataclass(frozen=True)
class _ProjectedSpace(PolynomialSpace):
    """Projection would blur the equations that a system hides, which costs the space its order.

    So those are taken from the Taylor space. It is then moved until it meets the projected
    constraints, and a solution moves so little that the order stays.
    """

    taylor: PolynomialSpace | None = None

    @property
    def count(self) -> int:
        return len(self.problem.monomials) - cast(Projected, self.problem).layout.pattern.shape[0]

    def build(self, cells: Cells, run: Run) -> Basis:
        wide = super().build(cells, run)
        if self.taylor is None:
            return wide
        try:
            narrow = self.taylor.build(cells, run)
        except CellError as error:
            advice = "projected constraints need the series for an equation that the system hides"
            raise CellError(f"{error.reason}; {advice}, so state that one", error.cells) from None
        if narrow._count == wide._count:
            return wide
        sizes = units.block_sizes(self.taylor.problem.expand(cells), wide.field)
        unit = units.balancing_units(sizes).T[:, wide.components, None]
        principal = PolynomialSpace(self.operator, _PrincipalPart.of(self.problem)).build(
            cells, run
        )
        space, hidden, free = (
            orthonormal_columns(part._table / unit) for part in (wide, narrow, principal)
        )
        # This keeps the free components, and changes only what the principal part solves for.
        move = np.linalg.solve(adjoint(free) @ space, adjoint(free))
        kernel = space @ orthonormal_columns(move @ hidden) * unit
        kernel /= np.linalg.norm(kernel, axis=1, keepdims=True)
        particular = wide.particular
        if particular is not None:
            gap = (narrow.particular - particular).reshape(unit.shape) / unit
            particular = particular + cells.as_given((space @ (move @ gap) * unit)[..., 0])
        estimate = np.maximum(wide.error_estimate, narrow.error_estimate)
        changed = {"coefficients": cells.as_given(kernel), "particular": particular}
        return replace(wide, **changed, error_estimate=estimate)

    def warn_if_unsound(self, cells: Cells, mesh: Mesh) -> None:
        warn_if_unsound(self.problem, cells, mesh, uses_series=False)

    def if_dimensions_differ(self) -> str:
        return "build those separately"

    def if_inaccurate(self) -> str:
        return "the cell is too thin across the axes for this degree"


class _Integrals(CellGroup):
    """Constraints whose values are the entries of a dense matrix, row by row."""

    layout: DenseLayout

    def row_sizes(self, field: Field) -> Reals:
        """The tests are orthonormal, so all rows of an equation are rounded alike."""
        (height, width), count = self.layout.pattern.shape, len(self.members)
        sizes = np.empty((height, count))
        for equation in np.unique(self.layout.equations):
            rows = monomials.rows_of(self.layout.equations, equation)
            sizes[rows] = _largest_entries(self.values[rows.start * width : rows.stop * width])
        return sizes

    def solve(
        self, into: batch.Solutions, at: Indices, pivots: Indices, fixed: bool, compiled: bool
    ) -> Indices:
        arguments = self.layout.pattern, self.values, self.rhs, into, at, pivots
        # The redundant constraints are gone. So the others all count, however weak a thin cell
        # makes them, and the error estimate tells what that costs.
        sizes, tolerance = self.row_sizes(into.field), into.field.precision
        used = batch.solve(*arguments, compiled=compiled, row_sizes=sizes, tolerance=tolerance)
        height, width = self.layout.pattern.shape
        into.error[at[into.nullity[at] > max(width - height, 0)]] = 1
        return used


def _dependence(problem: Problem, cells: Cells) -> tuple[Array, Array]:
    """That of the Taylor constraints, at a point of each cell that lies on no singular line."""
    step = _OFF_CENTER * np.cos(np.arange(1, len(problem.variables) + 1))
    cells = replace(cells, center=cells.center + step * cells.scale)
    group, field = problem.expand(cells), problem.field
    group = replace(group, term_sizes=Problem.term_sizes(problem, group, cells))
    group = units.in_units(group, units.balancing_units(units.block_sizes(group, field)), field)
    return batch.dependence(group.layout.pattern, group.values, group.rhs, field, group.term_sizes)


class _PrincipalPart(Problem):
    """The Taylor constraints without their remainder."""

    @classmethod
    def of(cls, problem: Problem) -> Problem:
        return cls(problem.variables, problem.equations, None, problem.grading, problem.scalars)

    def _fill(
        self, layout: Layout, series: Sequence[Series], expansion: Expansion
    ) -> tuple[Array, None]:
        values = super()._fill(layout, series, expansion)[0]
        values[np.delete(np.arange(len(values)), list(chain(*layout.diagonal)))] = 0
        return values, None


@dataclass(frozen=True)
class Projected(Problem):
    """Π (L u - f) = 0 on the cells of a mesh, or else on the boxes centre ± scale."""

    mesh: Mesh | None = None
    spared: tuple[int, ...] = ()
    """The Taylor constraints whose principal parts follow from the others. Projecting those would
    cost the space its order, so Π (L u - f) may keep these monomials.
    """
    redundant: int = 0
    """How many of them follow from the others altogether. The rest hide an equation."""

    @property
    def layout(self) -> DenseLayout:
        return dense_layout(self.grading, self.truncations, (), self.spared)

    @cached_property
    def _rule_degree(self) -> int:
        """Exact for polynomial coefficients, and for a test times a function otherwise.

        The error of the rule does no harm, since a solution meets its constraints all the same.
        """
        grading, dimension = self.grading, len(self.variables)
        step, needed = min(grading.weights), [0]
        for number, (equation, top) in enumerate(
            zip(self.equations, self.truncations, strict=True)
        ):
            factors = [(node, grading.reach(term)) for term, node in equation.items()]
            factors += [(self.sources[number], 0)] if self.sources else []
            for node, reach in [(nodes.ONE, top), *factors]:
                degree = nodes.polynomial_degree(node, dimension)
                generous = (top + max(grading.degrees)) // step + 1
                needed.append(generous if degree is None else (top + reach) // step + degree)
        return max(needed)

    def groups(self, cells: Cells) -> Iterator[CellGroup]:
        layout = self.layout
        if self.mesh is not None:
            keep_freed_memory()
        (height, width), dtype = layout.pattern.shape, self.field.backend
        if self.redundant:
            self._require_redundancy(cells)
        for regions in regions_of(cells, self.mesh, self._rule_degree):
            part, offsets, first = regions.cells, regions.offsets, 0
            found = values_at(self.roots, self.variables, part, offsets, self.scalars)
            values = dict(zip(self.roots, found, strict=True))
            matrix, rhs = np.empty((height, width, len(part)), dtype), None
            if self.sources is not None:
                rhs = np.empty((height, len(part)), dtype)
            for number in np.flatnonzero(np.array(self.truncations) >= 0).tolist():
                tests = self._tests(regions, number)
                rows = slice(first, first + tests.shape[1])
                first = rows.stop
                with np.errstate(all="ignore"):
                    self._integrate(number, part, offsets, values, tests, matrix[rows])
                if self.sources is not None and rhs is not None:
                    source = np.broadcast_to(values[self.sources[number]], offsets.shape[1:])
                    rhs[rows] = _tested(tests, source[:, None], slice(None))[:, 0]
            entries = matrix.reshape(-1, len(part))
            with np.errstate(all="ignore"):
                require_finite(entries, self.field, part, "a coefficient")
            yield _Integrals(regions.members, layout, entries, rhs)

    def term_sizes(self, group: CellGroup, cells: Cells) -> None:
        """Integrals are judged by the sizes of their rows instead."""

    def _require_redundancy(self, cells: Cells) -> None:
        redundant, solvable = _dependence(self, cells)
        if (others := redundant.sum(axis=0) != self.redundant).any():
            reason = "the spaces differ in dimension from the first cell's; build those separately"
            raise cells.error(reason, others)
        # A fit to data is never compatible to rounding.
        is_data = any(node.op is nodes.Op.SAMPLED for node in nodes.walk(self.sources or ()))
        if not (is_data or solvable.all()):
            raise cells.error(INCOMPATIBLE, ~solvable)

    def _tests(self, regions: Regions, equation: int) -> Reals:
        """Orthonormal test functions times the weights: (cells or 1, tests, points)."""
        table, (rule, frames) = self.grading.monomials(self.truncations), regions[2:]
        rows = monomials.rows_of(table.components, equation)
        spared = [row for row in self.spared if rows.start <= row < rows.stop]
        if len(set(self.grading.weights)) > 1:
            # A change of frame would mix the axes, which count differently.
            rule = replace(rule, points=rule.points @ frames, _factors={})
        tests = rule.orthonormal(table.exponents[rows])[0]
        if not spared:
            return tests
        kept = tests @ vandermonde(regions.offsets.T, table.exponents[spared])
        return np.linalg.qr(kept, mode="complete")[0][..., len(spared) :].swapaxes(1, 2) @ tests

    def _integrate(
        self,
        equation: int,
        cells: Cells,
        offsets: Reals,
        values: Mapping[nodes.Node, Array],
        tests: Reals,
        matrix: Array,
    ) -> None:
        """Fill the rows of one equation, of shape (tests, monomials, cells)."""
        table, terms = self.monomials, self.equations[equation]
        (n_points, count), width = offsets.shape[1:], matrix.shape[1]
        coefficients = np.empty((len(terms), n_points, count), matrix.dtype)
        for target, (term, node) in zip(coefficients, terms.items(), strict=True):
            stretch = np.repeat(cells.full_scale.T, term.orders, axis=0).prod(axis=0)
            np.multiply(values[node], 1 / stretch, out=target)
        step = min(max(_IMAGE_VALUES // (width * n_points), 1), _IMAGE_CELLS, count)
        memory = np.empty(n_points * width * step, matrix.dtype)
        for first in range(0, count, step):
            some = slice(first, min(first + step, count))
            images = memory[: n_points * width * (some.stop - first)].reshape(n_points, width, -1)
            fill_images(images, table, tuple(terms), coefficients, offsets, some)
            matrix[..., some] = _tested(tests, images, some)


def _tested(tests: Reals, functions: Array, cells: slice) -> Array:
    """From values (points, functions, cells) to integrals (tests, functions, cells)."""
    if len(tests) > 1:
        return (tests[cells] @ functions.transpose(2, 0, 1)).transpose(1, 2, 0)
    # The tests are real, so complex values are just twice as many real ones.
    flat = np.ascontiguousarray(functions).reshape(len(functions), -1)
    return (tests[0] @ flat.view(float)).view(flat.dtype).reshape(-1, *functions.shape[1:])


def _largest_entries(columns: Array) -> Reals:
    """The largest real or imaginary part in each column, which is quicker than the modulus."""
    parts = np.ascontiguousarray(columns).view(float)
    sizes = np.maximum(parts.max(axis=0, initial=0), -parts.min(axis=0, initial=0))
    return sizes.reshape(columns.shape[1], -1).max(axis=1)
