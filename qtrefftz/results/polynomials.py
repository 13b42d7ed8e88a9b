"""Polynomials in scaled monomials, at one centre or on a batch of cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from graded import Field, as_field
from qtrefftz.arrays import Array, Indices, is_double
from qtrefftz.results.evaluation import evaluate
from qtrefftz.results.functions import Functions
from qtrefftz.series import monomials
from qtrefftz.series.scalars import scalars_for, sympy_domain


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
    _ELEMENTS: ClassVar[tuple[str, ...]] = ("coefficients",)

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
        rows: dict[str, Any] = {"exponents": self.exponents, "components": self.components}
        return Polynomials(**self._frame, **rows, coefficients=coefficients)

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

    def _mixed(self, weights: Array, shift: Array | None = None) -> Polynomials:
        if weights.ndim == self.center.ndim:
            return self._with(self.field.matmul(self.coefficients, weights[..., None])[..., 0])
        if shift is not None:
            raise TypeError("only a basis has room for a particular solution")
        return replace(self, coefficients=self.field.matmul(self.coefficients, weights))

    def _in_doubles(self, kind: type = float) -> Self:
        present = (name for name in self._ELEMENTS if getattr(self, name) is not None)
        tables = {name: rounded(getattr(self, name), self.field) for name in present}
        dtype = np.result_type(kind, *tables.values())
        if is_double(self.field):
            dtype = np.result_type(dtype, self.field.backend)
        parts: dict[str, Any] = {name: table.astype(dtype) for name, table in tables.items()}
        parts |= {name: rounded(getattr(self, name), self.field) for name in ("center", "scale")}
        origin = self._origin if is_double(self.field) else None
        return replace(self, **parts, field=as_field(dtype), _origin=origin)

    def _expressions(self) -> list[list[Any]]:
        from qtrefftz.results.display import expressions

        return expressions(self)

    def _printed(self, notation: Any) -> list[list[str]]:
        from qtrefftz.results.display import by_degree

        return by_degree(self, notation)

    def _contents(self) -> dict[str, Any]:
        names = "variables", "unknowns", "exponents", "components", *self._BY_CELL
        return {"kind": "polynomials"} | {name: getattr(self, name) for name in names}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MonomialSolutions(Polynomials):
    """Function k solves for the source x^source_exponents[k] in the equation source_equations[k].

    >>> import qtrefftz as qt
    >>> U = qt.monomial_solutions(qt.Operator.parse("u_x - v; v_x", unknowns="u v"), 1)
    >>> U.source_equations.tolist(), U.source_exponents.tolist()
    ([0, 0, 1, 1], [[0], [1], [0], [1]])
    """

    source_exponents: Indices
    source_equations: Indices

    def _mixed(self, weights: Array, shift: Array | None = None) -> Polynomials:
        return self._with(self.coefficients)._mixed(weights, shift)


def rounded(values: Array, field: Field) -> Array:
    """Elements as doubles, which are real if they can be."""
    if (domain := sympy_domain(field)) and domain.characteristic() == 0:
        values = scalars_for(field).to_sympy(values)
    return np.ascontiguousarray(scalars_for(as_field(complex)).convert(values))
