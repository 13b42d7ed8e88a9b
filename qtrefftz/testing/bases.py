"""Whether given polynomials are a basis of an operator's quasi-Trefftz space."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from graded import BlockTriangular, Field, Multiprecision, as_field
from qtrefftz import limits
from qtrefftz.arrays import Array, Indices, adjoint, largest
from qtrefftz.constraints.problem import Problem
from qtrefftz.driver.plan import Plan, read_mesh
from qtrefftz.equations.operators import Operator, require_operator
from qtrefftz.equations.posing import pose
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.series.cells import Cells
from qtrefftz.series.scalars import scalars_for
from qtrefftz.spaces.polynomials import PolynomialSpace

# What rounding leaves of a singular value that is 0, in a matrix with rows or columns of length 1.
_NOISE = 16 * np.finfo(float).eps
_DIGITS = 50
# Numbers that differ by so few roundings may have been meant to be equal.
_AGREEMENT = 512


def check_basis(
    operator: Operator,
    basis: Any,
    exponents: Any = None,
    *,
    components: Any = None,
    center: object = None,
    scale: object = None,
    particular: Any = None,
    source: object = None,
    degree: Any = None,
    field: object = None,
    mesh: object = None,
    tolerance: float = limits.ACCURACY,
) -> None:
    """Raise an `AssertionError` unless this is a basis of the operator's quasi-Trefftz space.

    Args:
        operator: L, with or without a right-hand side.
        basis: A `Basis` or `Polynomials`, which supplies the next five arguments and the field.
            Or the coefficients, of shape ([n_cells,] n_monomials, n_functions).
        exponents: Shape (n_monomials, d), in any order: row k of the coefficients belongs to
            ``((x - center)/scale)**exponents[k]``.
        components: In a system, the number of the unknown that each row belongs to.
        center, scale, source, field, mesh: As for `qtrefftz.basis`.
        particular: Shape ([n_cells,] n_monomials): a solution with the source, to check as well.
        degree: By default the highest one among the exponents of each unknown.
        tolerance: In an inexact field, the sine of the largest angle allowed between the spaces.
            It is measured in doubles.

    >>> L = Operator.parse("u_xx + u_yy")
    >>> exponents = [(0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (0, 2)]
    >>> ours = np.eye(6, 5)
    >>> ours[5, 4] = -1
    >>> check_basis(L, ours, exponents)
    >>> check_basis(L, np.eye(6, 5), exponents)
    Traceback (most recent call last):
    AssertionError: function 4 is not in the space: it is off by an angle of 7e-01
    """
    require_operator(operator)
    origin, batched = getattr(basis, "_origin", None), getattr(basis, "_is_batch", True)
    if isinstance(basis, Polynomials):
        if basis.variables != operator.variables:
            raise ValueError(f"the variables differ: {basis.variables} and {operator.variables}")
        exponents, components, field = basis.exponents, basis.components, basis.field
        center, scale = basis.center if mesh is None else None, basis.scale
        if particular is None and (source is not None or operator._sources is not None):
            particular = getattr(basis, "particular", None)
        basis = basis._table if batched else basis._table[0]
    labels = _read_monomials(operator, exponents, components)
    if degree is None:
        totals, owners = labels[:, 1:].sum(axis=1), labels[:, 0]
        degree = [int(totals[owners == j].max()) for j in range(len(operator.unknowns))]
    if field is None and np.iscomplexobj(basis):
        field = complex
    space = PolynomialSpace(operator, pose(operator, degree, source, field))
    plan = Plan(space, read_mesh(mesh, operator))
    problem, cells = plan.space.problem, origin[1] if origin else plan.cells(center, scale)
    field, ours = problem.scalars.field, problem.grading.monomials(problem.grading.degrees)
    position = {tuple(label): k for k, label in enumerate(np.c_[ours.components, ours.exponents])}
    if strangers := [label for label in map(tuple, labels.tolist()) if label not in position]:
        raise ValueError(f"the monomial {strangers[0][1:]} is above the degree {degree}")

    lead = (len(cells),) if batched and cells.total else ()

    def table(given: Any, name: str, axes: int) -> Array:
        given = field.convert(given)
        if given.ndim != len(lead) + axes or given.shape[: len(lead) + 1] != (*lead, len(labels)):
            wanted = ", ".join(map(str, [*lead, len(labels), "n_functions"][: len(lead) + axes]))
            raise ValueError(f"{name} needs the shape ({wanted}), not {given.shape}")
        given = given.reshape(len(cells), len(labels), given.shape[-1] if axes == 2 else 1)
        full = field.zeros((len(cells), len(position), given.shape[2]))
        full[:, [position[label] for label in map(tuple, labels.tolist())]] = given
        return full

    if particular is not None and problem.sources is None:
        raise ValueError("a particular solution needs a source")
    functions = table(basis, "basis", 2)
    solutions = None if particular is None else table(particular, "particular", 1)
    for cell in range(len(cells)):
        solution = None if solutions is None else solutions[cell]
        arguments = problem, cells.take(slice(cell, cell + 1)), functions[cell], solution
        fault = _inexact_fault(*arguments, tolerance) if field.precision else _fault(*arguments)
        if fault:
            raise AssertionError(fault + (f" (cell {cell})" if lead else ""))


def _read_monomials(operator: Operator, exponents: Any, components: Any) -> Indices:
    """One row for each monomial: the number of its unknown, then its exponents."""
    table, dimension, count = np.asarray(exponents), len(operator.variables), len(operator.unknowns)
    table = table[:, None] if table.ndim == dimension == 1 else table
    if table.shape[1:] != (dimension,) or table.dtype.kind not in "iu" or (table < 0).any():
        raise ValueError(f"exponents needs integers from 0 on, of shape (n_monomials, {dimension})")
    owners = np.zeros(len(table), int) if components is None else np.asarray(components)
    if owners.shape != (len(table),) or set(owners.tolist()) != set(range(count)):
        raise ValueError(f"components needs a number below {count} for each row, and each to occur")
    labels = np.c_[owners.astype(int), table.astype(int)]
    if len(np.unique(labels, axis=0)) < len(labels):
        raise ValueError("exponents lists a monomial twice")
    return labels


def _equations(problem: Problem, cell: Cells) -> tuple[Array, Array]:
    """D_p, and the source as a column."""
    (group,), field = problem.groups(cell), problem.field
    matrix = group.layout.pattern.matrices(group.values, field)[0]
    return matrix, field.zeros((len(matrix), 1)) if group.rhs is None else group.rhs


def _fault(problem: Problem, cell: Cells, functions: Array, solution: Array | None) -> str | None:
    (matrix, rhs), field = _equations(problem, cell), problem.field
    if len(wrong := np.flatnonzero(field.magnitude(field.matmul(matrix, functions)).any(axis=0))):
        return f"function {wrong[0]} is not in the space"
    nullity = matrix.shape[1] - _rank(field, matrix)
    solved = solution is None or not field.magnitude(field.matmul(matrix, solution) - rhs).any()
    return _other_fault(functions.shape[1], _rank(field, functions), nullity, solved)


def _rank(field: Field, matrix: Array) -> int:
    """As one dense block, so that neither a grading nor a pivot has a say."""
    return BlockTriangular.from_matrix(matrix, matrix.shape[1:], matrix.shape[:1], field).rank()


def _inexact_fault(
    problem: Problem, cell: Cells, functions: Array, solution: Array | None, tolerance: float
) -> str | None:
    faults = []
    for kernel, ours in _references(problem, cell, tolerance):
        faults.append(_fault_by_angle(kernel, ours, functions, solution, tolerance))
        if faults[-1] is None:
            return None
    return faults[0]


def _fault_by_angle(
    kernel: Array, ours: Array, functions: Array, solution: Array | None, tolerance: float
) -> str | None:
    """Compare angles: nearly parallel functions have small residuals, and still miss the space."""
    doubles = as_field(complex)

    def outside(columns: Array) -> Array:
        return columns - kernel @ (adjoint(kernel) @ columns)

    if not np.isfinite(functions := doubles.convert(functions)).all():
        return "the coefficients are not all finite"
    functions = _unit_rows(functions.T).T
    angles = np.linalg.norm(outside(functions), axis=0)
    if largest(angles) > tolerance:
        worst = angles.argmax()
        return f"function {worst} is not in the space: it is off by an angle of {angles[worst]:.0e}"
    span, values, _ = np.linalg.svd(functions, full_matrices=False)
    span = span[:, values > _NOISE]
    if span.size and (angle := np.linalg.norm(outside(span), 2)) > tolerance:
        return f"the functions are nearly dependent: their span is off by an angle of {angle:.0e}"
    solved = True
    if solution is not None:
        theirs = doubles.convert(solution)
        solved = largest(np.abs(outside(theirs - ours))) <= tolerance * largest(np.abs(theirs))
    return _other_fault(functions.shape[1], span.shape[1], kernel.shape[1], solved)


def _references(problem: Problem, cell: Cells, tolerance: float) -> Iterator[tuple[Array, Array]]:
    """An orthonormal kernel and a solution, from LAPACK where D_p is clearly onto.

    Otherwise the equations are set up anew with more digits. They then have two fair readings:
    with their numbers as they stand, and with those that agree to rounding taken as equal.
    """
    matrix, rhs = map(as_field(complex).convert, _equations(problem, cell))
    (height, width), sizes = matrix.shape, largest(np.abs(matrix), axis=1)[:, None]
    if height <= width and sizes.all():
        left, values, right = np.linalg.svd(matrix / sizes)
        if values.min(initial=1) * tolerance > _NOISE:
            solution = adjoint(right[:height]) @ (adjoint(left) @ (rhs / sizes) / values[:, None])
            yield adjoint(right[height:]), solution
            return
    field = Multiprecision(_DIGITS)
    scalars = scalars_for(field)
    cell = replace(cell, center=scalars.convert(cell.center), scale=scalars.convert(cell.scale))
    try:
        (group,) = replace(problem, scalars=scalars).groups(cell)
    except (TypeError, ValueError) as error:
        reason = f"cannot decide: doubles leave the space in doubt, and with more digits {error}"
        raise ValueError(reason) from None
    pattern = group.layout.pattern
    arguments = pattern.blocks(group.values[:, 0], field), pattern.domain, pattern.codomain, field
    for zero in None, _AGREEMENT * problem.field.precision:
        operator = BlockTriangular(*arguments, tolerance=zero)
        solution = field.zeros((width, 1)) if group.rhs is None else operator.divide(group.rhs)[0]
        yield _orthonormal(operator.kernel()), solution.astype(complex)


def _orthonormal(columns: Array) -> Array:
    """Gram-Schmidt, before rounding to doubles can make the columns dependent."""
    for k in range(columns.shape[1]):
        columns[:, k] /= sum(abs(columns[:, k]) ** 2) ** 0.5
        columns[:, k + 1 :] -= np.outer(columns[:, k], columns[:, k].conj() @ columns[:, k + 1 :])
    return columns.astype(complex)


def _unit_rows(matrix: Array) -> Array:
    # In two steps, so that the squares neither overflow nor vanish.
    matrix = matrix / np.maximum(largest(np.abs(matrix), axis=1), np.finfo(float).tiny)[:, None]
    return matrix / np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1)


def _other_fault(count: int, rank: int, dimension: int, solved: bool) -> str | None:
    if rank < count:
        return f"the functions are dependent: {count} of them span the dimension {rank}"
    if count != dimension:
        return f"there are {count} functions, but the space has the dimension {dimension}"
    return None if solved else "the particular solution does not solve the equation"
