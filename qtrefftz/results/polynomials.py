"""Polynomials in scaled monomials, at one centre or on a batch of cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np

from graded import as_field
from qtrefftz.arrays import Array, Indices, is_double
from qtrefftz.results.evaluation import evaluate
from qtrefftz.results.functions import Functions
from qtrefftz.series import monomials
from qtrefftz.series.scalars import scalars_for, sympy_domain

# A notebook takes seconds to typeset more coefficients than this.
_TYPESET = 4000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Polynomials(Functions):
    """Polynomials in powers of (x - center)/scale, at one centre or on each cell of a batch.

    Attributes:
        coefficients: Of shape (n_monomials, n_functions), or (n_monomials,) for one function.
            On a batch it has a leading cell axis, as do `center`, `scale`, points and values.
        exponents: Row k of `coefficients` belongs to ``((x - center)/scale)**exponents[k]``.
        components: The position of the unknown that each row belongs to.
        center, scale, variables, unknowns, field: As in `Functions`.

    >>> import qtrefftz as qt
    >>> u = qt.polynomial_solution(qt.Operator.parse("u'' + u"), "x^2")
    >>> print(u)
    -2 + x**2
    >>> u.exponents.tolist()
    [[0], [1], [2]]
    """

    exponents: Indices
    components: Indices
    coefficients: Array

    _BY_CELL: ClassVar[tuple[str, ...]] = ("coefficients", "center", "scale")

    @property
    def degree(self) -> int:
        """The highest total degree among the monomials, of any unknown."""
        return int(self.exponents.sum(axis=1).max())

    @property
    def _count(self) -> int:
        return self._table.shape[2]

    @property
    def _is_single(self) -> bool:
        return self.coefficients.ndim == self.center.ndim

    @property
    def _table(self) -> Array:
        """The coefficients with all three axes."""
        table = self.coefficients[..., None] if self._is_single else self.coefficients
        return table if self._is_batch else table[None]

    def _with(self, coefficients: Array) -> Polynomials:
        shared = {item.name: getattr(self, item.name) for item in fields(Polynomials)}
        return replace(Polynomials(**shared), coefficients=coefficients)

    def _values(self, points: Array, derivatives: Sequence[tuple[int, ...]]) -> Array:
        field, dimension, table = self.field, len(self.variables), self._table
        frame = self.center.reshape(-1, dimension), self.scale.reshape(-1, dimension)
        shape = len(derivatives), len(self.unknowns), *points.shape[:2], table.shape[2]
        values = np.empty(shape, table.dtype) if is_double(field) else field.zeros(shape)
        for unknown in range(len(self.unknowns)):
            rows = monomials.rows_of(self.components, unknown)
            part = self.exponents[rows], table[:, rows]
            evaluate(field, *part, frame, points, derivatives, values[:, unknown])
        return values

    def _with_particular(self) -> Polynomials:
        return self._with(self._table if self._is_batch else self._table[0])

    def _in_doubles(self) -> Polynomials:
        def rounded(values: Array) -> Array:
            if (domain := sympy_domain(self.field)) and domain.characteristic() == 0:
                values = scalars_for(self.field).to_sympy(values)
            return scalars_for(as_field(complex)).convert(values).copy()

        coefficients, center, scale = map(rounded, (self.coefficients, self.center, self.scale))
        field = as_field(coefficients.dtype)
        return replace(self._with(coefficients), center=center, scale=scale, field=field)

    def to_sympy(self) -> Any:
        """A list of expressions in the variables, or one for a single function.

        In a system each function is a list over the unknowns. A batch gives a list over its cells.

        >>> from fractions import Fraction
        >>> import qtrefftz as qt
        >>> qt.basis(qt.Operator.parse("u_xx - 6*x*u"), 3, field=Fraction).to_sympy()
        [x**3 + 1, x]
        """
        if self._is_batch:
            return [self.select(cell).to_sympy() for cell in range(len(self.center))]
        from qtrefftz.results.display import expressions

        functions = [row if len(row) > 1 else row[0] for row in expressions(self)]
        return functions[0] if self._is_single else functions

    def __str__(self) -> str:
        from qtrefftz.results.display import text_lines

        return repr(self) if self._is_batch else "\n".join(text_lines(self)) or repr(self)

    def _repr_latex_(self) -> str | None:
        from qtrefftz.results.display import latex

        is_short = not self._is_batch and 0 < self._table.size <= _TYPESET
        return f"$${latex(self)}$$" if is_short else None
