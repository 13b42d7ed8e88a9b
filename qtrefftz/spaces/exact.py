"""Exact polynomial solutions: the sweep from the top down, on the elementary part."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from graded import BlockTriangular, NoSolutionError
from graded.batch import Solutions
from qtrefftz import limits
from qtrefftz.arrays import Array, is_double, largest
from qtrefftz.constraints.pivots import split_operator
from qtrefftz.constraints.problem import CellGroup
from qtrefftz.constraints.rational import exact_kernel, exact_solutions
from qtrefftz.constraints.units import ALIKE
from qtrefftz.equations.operators import Operator
from qtrefftz.errors import CellError, warn_inaccurate
from qtrefftz.expressions import nodes
from qtrefftz.results.basis import Basis
from qtrefftz.results.functions import has_floats
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.series.cells import Cells
from qtrefftz.spaces.ansatz import Ansatz
from qtrefftz.spaces.plan import Plan

# A defect this large beside the right-hand side is more than rounding.
_UNMET = 1e-6
# A defect that sums of a few hundred terms can leave.
_DEFECT = 1e-13
# A pivot this much smaller than another diagonal term lets errors grow with each degree.
_DOMINANCE = 4


class _Elementary(Ansatz):
    def grading(self, operator: Operator) -> Sequence[int]:
        return (-1,) * len(operator.variables)


class _ExactPlan(Plan):
    def _judge(self, solutions: Solutions, cells: Cells) -> None:
        """Cells that doubles cannot do are done again exactly."""
        field, found = solutions.field, {}
        for cell in np.flatnonzero(is_double(field) & ~(solutions.error <= limits.ACCURACY)):
            (group,) = self.problem.groups(cells.take(slice(cell, cell + 1)))
            if (key := group.values.tobytes()) not in found:
                found[key] = exact_kernel(group, field)
            kernel, solutions.error[cell] = found[key]
            solutions.store(np.array([cell]), kernel[None], None)
            solutions.orthogonal[cell] = False
        super()._judge(solutions, cells)


def trefftz_basis(
    operator: Operator,
    degree: int | Sequence[int],
    center: Any = None,
    scale: Any = None,
    field: Any = None,
) -> Basis:
    """All polynomials up to this degree with L u = 0 exactly, for constant coefficients.

    The arguments are those of `basis`, and so is the result. The field defaults to an exact one
    if the input has no floats.

    >>> import qtrefftz as qt
    >>> print(qt.trefftz_basis(qt.Operator.parse("u_t - u_xx"), 2))
    2*t + x**2
    x
    1
    """
    exact = not (has_floats(center) or has_floats(scale))
    plan = _ExactPlan.of(operator, degree, field=field, ansatz=_Elementary(), stay_exact=exact)
    plan = replace(plan, problem=replace(plan.problem, sources=None))
    return plan.build(plan.cells(center, scale))


def polynomial_solution(operator: Operator, source: Any = None, field: Any = None) -> Polynomials:
    """A polynomial u with L u = f exactly, for constant coefficients and a polynomial f.

    `source` is f, by default the equation's right-hand side. The field defaults to an exact one
    if the input has no floats. The coefficients have the shape (n_monomials,).

    >>> import qtrefftz as qt
    >>> print(qt.polynomial_solution(qt.Operator.parse("u_xx + u_yy + 4*u"), "x^2*y"))
    -y/8 + x**2*y/4
    """
    plan = Plan.of(operator, 0, source, field, ansatz=_Elementary(), stay_exact=True)
    if plan.problem.sources is None:
        raise ValueError("there is no right-hand side; for solutions of L u = 0 use trefftz_basis")
    degrees: list[Any] = [
        nodes.polynomial_degree(f, len(operator.variables)) for f in plan.problem.sources
    ]
    if None in degrees:
        raise ValueError("the right-hand side is not a polynomial; for other sources, use basis")
    solution = _solve(plan, degrees, lambda group: group.rhs)
    return replace(solution, coefficients=solution.coefficients[:, 0])


def monomial_solutions(operator: Operator, degree: int, field: Any = None) -> Polynomials:
    """Exact solutions for all monomial right-hand sides up to a degree, at once.

    Function k solves for the k-th monomial, which is `exponents[k]`. In a system, the monomials
    are placed in the first equation, then in the second, and so on. The coefficients have the
    shape (n_monomials, n_functions), and `field` is as for `polynomial_solution`.

    >>> import qtrefftz as qt
    >>> print(qt.monomial_solutions(qt.Operator.parse("u''"), 1))
    x**2/2
    x**3/6
    """
    plan = Plan.of(operator, degree, field=field, ansatz=_Elementary(), stay_exact=True)
    plan = replace(plan, problem=replace(plan.problem, sources=None))
    if np.ndim(degree):
        raise TypeError(f"degree must be one whole number, not {degree!r}")

    def monomials(group: CellGroup) -> Array:
        rows = group.layout.grading.monomials(group.layout.truncations).exponents
        chosen = np.flatnonzero(rows.sum(axis=1) <= degree)
        sources = np.zeros((len(rows), len(chosen)), np.int8)
        sources[chosen, np.arange(len(chosen))] = 1
        return sources

    return _solve(plan, [degree] * len(plan.problem.equations), monomials)


def _solve(
    plan: Plan, source_degrees: Sequence[int], rhs: Callable[[CellGroup], Any]
) -> Polynomials:
    """Start with the degree that is enough for a scalar equation, and raise it if need be."""
    problem, cells = plan.problem, plan.cells(None, None)
    orders = [[sum(term.orders) for term in equation] for equation in problem.equations]
    first = max(n + min(row) for n, row in zip(source_degrees, orders, strict=True))
    # For a square system, u = adj(L) det(L)^-1 f needs no more than this.
    last = max(source_degrees) + sum(map(max, orders))
    for degree in range(first, last + 1):
        grading = replace(problem.grading, degrees=(degree,) * len(plan.operator.unknowns))
        attempt = replace(plan, problem=replace(problem, grading=grading))
        (group,) = attempt.problem.groups(cells)
        if np.less(group.layout.truncations, source_degrees).any():
            continue
        try:
            return Polynomials(
                **attempt.frame(cells), coefficients=_solutions(group, rhs(group), plan)
            )
        except NoSolutionError as error:
            grade = error.grade
    raise NoSolutionError(
        grade,
        f"the right-hand side is incompatible: there is no polynomial solution up to degree {last}",
    )


def _solutions(group: CellGroup, source: Array, plan: Plan) -> Array:
    field, pivot = plan.problem.scalars.field, _pivot(group, plan)
    operator, sizes = split_operator(group, field, pivot), field.magnitude(group.values)
    if pivot < 0 and is_double(field) and sizes.max() > ALIKE * sizes[sizes > 0].min():
        with suppress(ValueError):
            if _is_accurate(group, operator, solution := operator.solve(source), source):
                return solution
        return exact_solutions(group, source, field)
    solution = operator.solve(source)
    if (
        field.precision
        and operator.rank() < operator.shape[0]
        and _is_unmet(operator, solution, source)
    ):
        reason = "rounding hides whether the right-hand side is compatible; use an exact field"
        warn_inaccurate(CellError(reason))
    return solution


def _is_unmet(operator: BlockTriangular, solution: Array, source: Array) -> bool:
    """A huge solution can pass for one within rounding, although there is none."""
    unmet, size = (
        largest(operator.field.magnitude(b), 0) for b in (operator @ solution - source, source)
    )
    return bool((unmet > _UNMET * size).any())


def _is_accurate(
    group: CellGroup, operator: BlockTriangular, solution: Array, source: Array
) -> bool:
    """Whether each equation holds beside its own terms, whatever its units are."""
    defects = np.abs(operator @ solution - source)
    terms = np.abs(operator.to_matrix()) @ np.abs(solution)
    equations = group.layout.grading.monomials(group.layout.truncations).components
    rows = (equations == number for number in np.unique(equations))
    holds = all((defects[r].max(axis=0) <= _DEFECT * terms[r].max(axis=0)).all() for r in rows)
    return holds and not _is_unmet(operator, solution, source)


def _pivot(group: CellGroup, plan: Plan) -> int:
    """In floating point, substitution is only stable on a pivot that dominates the diagonal."""
    layout, field = group.layout, plan.problem.scalars.field
    (number,) = layout.pattern.choose(group.values, field)
    if number < 0:
        return -1
    pivot, sizes = layout.pattern.pivots[number], field.magnitude(group.values[:, 0])
    rivals = zip(pivot.terms, layout.diagonal, strict=True)
    dominant = all(_DOMINANCE * sizes[own] >= sizes[others].max() for own, others in rivals)
    return number if dominant else -1
