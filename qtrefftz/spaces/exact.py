"""Exact polynomial solutions: the sweep from the top down, on the elementary part."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from graded import BlockTriangular, Field, NoSolutionError
from graded.batch import Solutions
from qtrefftz import limits
from qtrefftz.arrays import Array, is_double, largest
from qtrefftz.constraints.cells import read_cells
from qtrefftz.constraints.problem import CellGroup, Problem
from qtrefftz.constraints.rational import exact_kernel, exact_solutions
from qtrefftz.constraints.solving import split_operator
from qtrefftz.constraints.units import ALIKE
from qtrefftz.driver.plan import Plan
from qtrefftz.equations.operators import Operator, require_operator
from qtrefftz.equations.posing import pose
from qtrefftz.errors import CellError, warn_inaccurate
from qtrefftz.expressions import nodes
from qtrefftz.results.basis import Basis
from qtrefftz.results.functions import has_floats
from qtrefftz.results.polynomials import MonomialSolutions, Polynomials
from qtrefftz.series.cells import Cells
from qtrefftz.spaces.ansatz.ansatz import Ansatz
from qtrefftz.spaces.polynomials import PolynomialSpace

# A defect this large beside the right-hand side is more than rounding.
_UNMET = 1e-6
# A defect that sums of a few hundred terms can leave.
_DEFECT = 1e-13
# A pivot this much smaller than another diagonal term lets errors grow with each degree.
_DOMINANCE = 4


class _Elementary(Ansatz):
    def grading(self, operator: Operator) -> Sequence[int]:
        return (-1,) * len(operator.variables)


class _TrefftzSpace(PolynomialSpace):
    def judge(self, solutions: Solutions, cells: Cells) -> None:
        """Cells on which doubles were inaccurate are first solved again, in rational numbers."""
        field, found = solutions.field, {}
        for cell in np.flatnonzero(is_double(field) & ~(solutions.error <= limits.ACCURACY)):
            (group,) = self.problem.groups(cells.take(slice(cell, cell + 1)))
            key = group.values.tobytes()
            if key not in found:
                found[key] = exact_kernel(group, field)
            kernel, solutions.error[cell] = found[key]
            solutions.store(np.array([cell]), kernel[None], None)
            solutions.orthogonal[cell] = False
        super().judge(solutions, cells)


def trefftz_basis(
    operator: Operator,
    degree: int | Sequence[int],
    center: object = None,
    scale: object = None,
    field: object = None,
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
    problem = replace(_pose(operator, degree, None, field, exact), sources=None)
    plan = Plan(_TrefftzSpace(operator, problem))
    return plan.build(plan.cells(center, scale))


def polynomial_solution(
    operator: Operator, source: object = None, field: object = None
) -> Polynomials:
    """A polynomial u with L u = f exactly, for constant coefficients and a polynomial f.

    `source` is f, by default the equation's right-hand side. The field defaults to an exact one
    if the input has no floats. The coefficients have the shape (n_monomials,).

    >>> import qtrefftz as qt
    >>> print(qt.polynomial_solution(qt.Operator.parse("u_xx + u_yy + 4*u"), "x^2*y"))
    -y/8 + x**2*y/4
    """
    problem = _pose(operator, 0, source, field)
    if problem.sources is None:
        raise ValueError("there is no right-hand side; for solutions of L u = 0 use trefftz_basis")
    found = [nodes.polynomial_degree(f, len(operator.variables)) for f in problem.sources]
    degrees = [degree for degree in found if degree is not None]
    if None in found:
        raise ValueError("the right-hand side is not a polynomial; for other sources, use basis")
    solution = _solve(operator, problem, degrees, lambda group: group.rhs)
    return replace(solution, coefficients=solution.coefficients[:, 0])


def monomial_solutions(operator: Operator, degree: int, field: object = None) -> MonomialSolutions:
    """Exact solutions for all monomial right-hand sides up to a degree, at once.

    Function k solves for the monomial `source_exponents[k]` in the equation `source_equations[k]`.
    The coefficients have the shape (n_monomials, n_functions), and `field` is as for
    `polynomial_solution`.

    >>> import qtrefftz as qt
    >>> print(qt.monomial_solutions(qt.Operator.parse("u''"), 1))
    x**2/2
    x**3/6
    """
    problem = replace(_pose(operator, degree, None, field), sources=None)
    if np.ndim(degree):
        raise TypeError(f"degree must be one whole number, not {degree!r}")

    def monomials(group: CellGroup) -> Array:
        rows = group.layout.grading.monomials(group.layout.truncations).exponents
        chosen = np.flatnonzero(rows.sum(axis=1) <= degree)
        sources = np.zeros((len(rows), len(chosen)), np.int8)
        sources[chosen, np.arange(len(chosen))] = 1
        return sources

    degrees = (degree,) * len(problem.equations)
    found, table = _solve(operator, problem, degrees, monomials), problem.grading.monomials(degrees)
    sources: dict[str, Any] = {
        "source_exponents": table.exponents,
        "source_equations": table.components,
    }
    return MonomialSolutions(**vars(found) | sources)


def _pose(
    operator: Operator, degree: object, source: object, field: object, stay_exact: bool = True
) -> Problem:
    require_operator(operator)
    return pose(operator, degree, source, field, _Elementary(), stay_exact)


def _solve(
    operator: Operator,
    problem: Problem,
    source_degrees: Sequence[int],
    rhs: Callable[[CellGroup], Any],
) -> Polynomials:
    """Start with the degree that is enough for a scalar equation, and raise it if need be."""
    cells = read_cells(problem, None, None)
    orders = [[sum(term.orders) for term in equation] for equation in problem.equations]
    first = max(n + min(row) for n, row in zip(source_degrees, orders, strict=True))
    # For a square system, u = adj(L) det(L)^-1 f needs no more than this.
    last = max(source_degrees) + sum(map(max, orders))
    for degree in range(first, last + 1):
        grading = replace(problem.grading, degrees=(degree,) * len(operator.unknowns))
        attempt = PolynomialSpace(operator, replace(problem, grading=grading))
        (group,) = attempt.problem.groups(cells)
        if np.less(group.layout.truncations, source_degrees).any():
            continue
        try:
            coefficients = _solutions(group, rhs(group), problem.field)
            return Polynomials(**attempt.frame(cells), coefficients=coefficients)
        except NoSolutionError as error:
            grade = error.grade
    raise NoSolutionError(
        grade,
        f"the right-hand side is incompatible: there is no polynomial solution up to degree {last}",
    )


def _solutions(group: CellGroup, source: Array, field: Field) -> Array:
    pivot = _pivot(group, field)
    operator, sizes = split_operator(group, field, pivot), field.magnitude(group.values)
    if pivot < 0 and is_double(field) and sizes.max() > ALIKE * sizes[sizes > 0].min():
        with suppress(ValueError):
            solution = operator.solve(source)
            if _is_accurate(group, operator, solution, source):
                return solution
        return exact_solutions(group, source, field)
    solution = operator.solve(source)
    may_be_unmet = field.precision and operator.rank() < operator.shape[0]
    if may_be_unmet and _is_unmet(operator, solution, source):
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


def _pivot(group: CellGroup, field: Field) -> int:
    """In floating point, substitution is only stable on a pivot that dominates the diagonal."""
    layout = group.layout
    (number,) = layout.pattern.choose(group.values, field)
    if number < 0:
        return -1
    pivot, sizes = layout.pattern.pivots[number], field.magnitude(group.values[:, 0])
    rivals = zip(pivot.terms, layout.diagonal, strict=True)
    dominant = all(_DOMINANCE * sizes[own] >= sizes[others].max() for own, others in rivals)
    return number if dominant else -1
