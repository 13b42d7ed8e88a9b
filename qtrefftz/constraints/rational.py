"""Constant coefficients in doubles, solved in rational numbers and rounded afterwards.

No choice of units suits all terms of u_t - 1e5 u_xx at once, but exact arithmetic needs none.
"""

from fractions import Fraction
from typing import Any

import numpy as np

from graded import BlockTriangular, Field, NoSolutionError, as_field, batch
from qtrefftz.arrays import Array, Indices, largest
from qtrefftz.constraints.problem import CellGroup


def exact_kernel(group: CellGroup, field: Field) -> tuple[Array, float]:
    """The kernel on one cell, and how much rounding its entries can tilt it."""
    operator, _ = _independent(group, np.zeros((group.layout.pattern.shape[0], 1)), field)
    columns = operator.kernel()
    # Divided first, since the entries may be beyond the range of doubles.
    sizes = np.frompyfunc(_size, 1, 1)(columns).max(axis=0, initial=0)
    kernel = _rounded(columns * operator.field.convert(1 / sizes), field)
    rows = largest(np.abs(kernel), axis=1)
    balanced = kernel[rows > 0] / rows[rows > 0, None]
    condition = min(map(np.linalg.cond, (kernel, balanced))) if kernel.size else 1
    return kernel, field.precision * condition


def exact_solutions(group: CellGroup, rhs: Array, field: Field) -> Array:
    """A solution on one cell for each column."""
    operator, redundant = _independent(group, rhs, field)
    sides = _exact(rhs, operator.field)
    sides[redundant] = operator.field.convert([0])
    return _rounded(operator.solve(sides), field)


def _independent(group: CellGroup, rhs: Array, field: Field) -> tuple[BlockTriangular, Indices]:
    """Rounding makes redundant equations independent, so they are found first, and left out."""
    import sympy

    pattern, values = group.layout.pattern, group.values.repeat(rhs.shape[1], axis=1)
    sizes = np.abs(np.concatenate([values, rhs]))
    redundant, solvable = batch.dependence(pattern, values, field.convert(rhs), field, sizes)
    if not solvable.all():
        raise NoSolutionError(pattern.codomain.labels[-1])
    exact = as_field(sympy.QQ_I if field.backend is complex else Fraction)
    (matrix,), rows = (
        pattern.matrices(_exact(group.values, exact), exact),
        np.flatnonzero(redundant[:, 0]),
    )
    matrix[rows] = exact.convert([0])
    return BlockTriangular.from_matrix(matrix, pattern.domain, pattern.codomain, exact), rows


def _exact(values: Array, exact: Field) -> Array:
    real, imaginary = (np.frompyfunc(Fraction, 1, 1)(part) for part in (values.real, values.imag))
    if exact.backend is Fraction:
        return real
    return exact.convert(real) + exact.convert(imaginary) * exact.backend.imag_unit


def _parts(number: Any) -> list[Fraction]:
    parts: list[Any] = [number, 0] if isinstance(number, Fraction) else [number.x, number.y]
    return [Fraction(int(part.numerator), int(part.denominator)) for part in parts]


def _size(number: Any) -> Fraction:
    return max(map(abs, _parts(number)))


def _rounded(values: Array, field: Field) -> Array:
    try:
        return field.convert(np.frompyfunc(lambda z: complex(*_parts(z)), 1, 1)(values))
    except OverflowError:
        raise ValueError("the coefficients overflow; use an exact field") from None
