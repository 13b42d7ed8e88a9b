"""A checked request for a basis, which can be carried out on any cells."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from graded import BlockTriangular, as_field
from graded.arrays import Array, Indices, largest
from graded.batch.routes import SAFE_AMPLIFICATION, Batch
from graded.batch.solutions import Solutions
from graded.fields.floating import Doubles
from qtrefftz import limits
from qtrefftz.ansatz import Ansatz, grading_of, only_regrades, traced
from qtrefftz.bases import Basis, plain
from qtrefftz.cells import Cells, read_cells
from qtrefftz.errors import warn_inaccurate
from qtrefftz.expressions import nodes
from qtrefftz.expressions.linear import linear_form
from qtrefftz.expressions.nodes import Node
from qtrefftz.inference import infer_field
from qtrefftz.operators import Operator, read_orders
from qtrefftz.problem import Local, Problem
from qtrefftz.taylor.scalars import scalars_for
from qtrefftz.threads import for_each_chunk, thread_count

ACCURACY = 1e-9
# Smaller chunks make threads queue for the GIL; larger ones only take more memory.
_CHUNK_VALUES = 2**20


@dataclass(frozen=True)
class Plan:
    operator: Operator
    problem: Problem
    pivot: tuple[int, ...] | None

    @classmethod
    def of(
        cls,
        operator: Operator,
        degree: Any,
        source: Any = None,
        field: Any = None,
        pivot: Any = None,
        ansatz: Ansatz | None = None,
        stay_exact: bool = False,
    ) -> Self:
        require_operator(operator)
        ansatz = Ansatz() if ansatz is None else ansatz
        equations, sources = operator._equations, read_sources(operator, source)
        if not only_regrades(ansatz):
            equation = nodes.add(*traced(ansatz, operator))
            if equation.nonlinearity > 1:
                raise ValueError("a nonlinear ansatz has no basis; use its lift method")
            form = linear_form(equation, operator.variables)
            if None in form:
                sources = [nodes.subtract(sources[0] if sources else nodes.ZERO, form.pop(None))]
            equations = [{term: node for term, node in form.items() if term}]
        coefficients = [node for equation in equations for node in equation.values()]
        grading = grading_of(ansatz, operator, degree)
        if grading.direction < 0 and any(node.varies for node in coefficients):
            raise ValueError(
                "exact polynomial solutions need constant coefficients; "
                "for variable ones, use basis"
            )
        if field is None:
            field = infer_field([*coefficients, *(sources or ())], stay_exact)
        if pivot is not None:
            if len(equations) > 1:
                raise ValueError("a pivot can only be fixed for a single equation")
            pivot = read_orders(pivot, operator.variables, "pivot")
        scalars = scalars_for(as_field(field))
        return cls(
            operator, Problem(operator.variables, equations, sources, grading, scalars), pivot
        )

    def read_cells(
        self, center: Any, scale: Any, start: int = 0, total: int | None = None
    ) -> Cells:
        return read_cells(center, scale, self.problem.variables, self.problem.scalars, start, total)

    @property
    def shape(self) -> tuple[int, int]:
        """Monomials by functions, where D_p is onto. Otherwise there are more functions."""
        grading = self.problem.grading
        width = len(grading.stack(grading.degrees).exponents)
        return width, max(width - len(grading.stack(self.problem.truncations).exponents), 0)

    def build(self, cells: Cells, threads: int | None = None) -> Basis:
        problem, (width, nullity) = self.problem, self.shape
        field, grading, count = problem.scalars.field, problem.grading, len(cells)
        with_source = problem.sources is not None
        itemsize = field.zeros((0,)).itemsize
        limits.require_memory(count * width * (nullity + with_source), itemsize, "the coefficients")
        solutions = Solutions(field, count, width, with_source)
        shift = np.empty((count, len(problem.equations)), np.int16)
        pivots = np.empty((count, len(problem.variables)), np.int8)

        def work(chunk: slice) -> None:
            part = cells.take(chunk)
            for local in problem.localize(part):
                at = chunk.start + local.members
                batch = Batch(local.layout.pattern, local.values, local.rhs, solutions, at)
                choice = self._choose(local, part)
                used = batch.solve(choice, compiled=bool(cells.total), insist=bool(self.pivot))
                rows = chunk if len(at) == len(part) else at
                shift[rows] = max(grading.degrees) - np.array(local.layout.truncations)
                pivots[rows] = self._pivot_table(local).take(used, axis=0)

        workers = thread_count(threads) if isinstance(field, Doubles) else 1
        for_each_chunk(work, count, max(_CHUNK_VALUES // width, 256), workers)
        self._judge(solutions, cells)
        assert solutions.kernel is not None
        is_scalar = len(problem.equations) == 1
        return Basis(
            **self.frame(cells),
            coefficients=cells.public(solutions.kernel),
            particular=cells.public(solutions.particular) if with_source else None,
            shift=_record(shift[:, 0] if is_scalar else shift, cells),
            pivot=_record(pivots, cells) if is_scalar else None,
            orthogonal=_record(solutions.orthogonal, cells),
            error_estimate=_record(solutions.error, cells),
            _origin=(problem, cells),
        )

    def frame(self, cells: Cells) -> dict[str, Any]:
        """All that `Polynomials` holds besides the coefficients."""
        stack = self.problem.grading.stack(self.problem.grading.degrees)
        return {
            "variables": self.operator.variables,
            "unknowns": self.operator.unknowns,
            "exponents": stack.exponents,
            "components": stack.components,
            "center": cells.public(cells.center),
            "scale": cells.public(cells.full_scale),
            "field": self.problem.scalars.field,
            "_symbols": self.operator._symbols,
        }

    def operator_at(self, cells: Cells) -> BlockTriangular:
        if cells.total is not None:
            raise ValueError("a graded operator belongs to one centre, not to a batch")
        (local,) = replace(self.problem, sources=None).localize(cells)
        pattern, field = local.layout.pattern, self.problem.scalars.field
        (number,), values = self._choose(local, cells), local.values[:, 0]
        pivot = pattern.pivots[number] if number >= 0 else None
        if pivot and field.precision and not self.pivot:
            pivot = pivot if pattern.growth(values, field, pivot) <= SAFE_AMPLIFICATION else None
        return pattern.operator(pattern.member(values, field), pivot)

    def _pivot_table(self, local: Local) -> Array:
        """The derivative of each pivot, and last a row of -1 for none."""
        orders = [local.layout.orders(pivot.terms[0]) for pivot in local.layout.pattern.pivots]
        return np.array([*orders, (-1,) * len(self.problem.variables)], np.int8)

    def _choose(self, local: Local, cells: Cells) -> Indices:
        pattern, field = local.layout.pattern, self.problem.scalars.field
        if self.pivot is None:
            return pattern.choose(local.values, field)
        valid = [tuple(orders) for orders in self._pivot_table(local)[:-1].tolist()]
        if self.pivot not in valid:
            reason = (
                f"the pivot {self.pivot} is not a vertex of the principal part; "
                f"choose from {', '.join(map(str, valid)) or 'none, and leave it out'}"
            )
            raise cells.take(local.members).error(reason, True)
        choice = pattern.choose(local.values, field, only=valid.index(self.pivot))
        if (choice < 0).any():
            raise cells.take(local.members).error(f"the pivot {self.pivot} vanishes", choice < 0)
        return choice

    def _judge(self, solutions: Solutions, cells: Cells) -> None:
        """Raise or warn about whatever makes the result less than was promised."""
        field, error, nullity = solutions.field, solutions.error, solutions.nullity
        overflow = ~np.isfinite(error)
        if field.precision and solutions.particular.size:
            overflow |= ~np.isfinite(largest(field.magnitude(solutions.particular), axis=1))
        if overflow.any():
            raise cells.error("the coefficients overflow; try another scale or pivot", overflow)
        if nullity.min() < nullity.max():
            usual = np.bincount(nullity).argmax()
            others = ", ".join(map(str, np.unique(nullity[nullity != usual])))
            reason = (
                f"the spaces differ in dimension: most have {usual}, but some have {others}; "
                "build those separately"
            )
            raise cells.error(reason, nullity != usual)
        if not solutions.solvable.all():
            reason = "the source is incompatible: no polynomial solves the equations"
            raise cells.error(reason, ~solutions.solvable)
        if error.max() > ACCURACY:
            advice = "leave the pivot open" if self.pivot else "try another scale, or more digits"
            reason = f"the space may be off by an angle of {min(error.max(), 1):.0e}; {advice}"
            warn_inaccurate(cells.error(reason, error > ACCURACY))


def _record(values: Array, cells: Cells) -> Any:
    """Python values for one centre, arrays for a batch."""
    return plain(values[0]) if cells.total is None else values


def require_operator(operator: Any) -> None:
    if not isinstance(operator, Operator):
        raise TypeError(f"expected an Operator, not {operator!r:.60}; for text, see Operator.parse")


def read_sources(operator: Operator, source: Any) -> list[Node] | None:
    """One right-hand side for each equation, from the argument or from the operator's text."""
    if source is None:
        return operator._sources
    if operator._sources is not None:
        raise ValueError("the equation has a right-hand side already, and another one is given")
    scope, count = operator._scope, len(operator._equations)
    if count == 1 and not (isinstance(source, list | tuple) and len(source) == 1):
        return [scope.scalar(source)]
    sources = []
    for part in source if isinstance(source, list | tuple) else [source]:
        is_taylor = isinstance(part, np.ndarray) and part is not source
        sources += [scope.scalar(part)] if is_taylor else list(np.ravel(scope.tensor(part)))
    if len(sources) != count:
        raise ValueError(f"the source has {len(sources)} components for {count} equations")
    return sources
