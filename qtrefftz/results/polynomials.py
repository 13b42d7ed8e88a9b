"""Polynomials in scaled monomials, at one centre or on a batch of cells."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from graded import Field, as_field
from qtrefftz import limits
from qtrefftz.arrays import Array, Indices, is_double
from qtrefftz.results.evaluation import evaluate
from qtrefftz.series import monomials
from qtrefftz.series.monomials import read_orders
from qtrefftz.series.scalars import scalars_for, sympy_domain


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Polynomials:
    """Row k of `coefficients` belongs to ``((x - center)/scale)**exponents[k]``, in the unknown
    `components[k]`.

    `coefficients` has the shape (n_monomials, n_functions), or (n_monomials,) for one function.
    On a batch it has a leading cell axis, as do `center`, `scale`, points and values.
    """

    variables: tuple[str, ...]
    unknowns: tuple[str, ...]
    exponents: Indices
    components: Indices
    coefficients: Array
    center: Array
    scale: Array
    field: Field
    _symbols: tuple[Any, ...] = ()

    _BY_CELL: ClassVar[tuple[str, ...]] = ("coefficients", "center", "scale")

    @property
    def degree(self) -> int:
        """The highest total degree among the monomials, of any unknown."""
        return int(self.exponents.sum(axis=1).max())

    @property
    def _is_batch(self) -> bool:
        return self.center.ndim == 2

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

    def select(self, cells: Any) -> Self:
        """The part on one cell, or on a slice, list or mask of cells."""
        if not self._is_batch:
            raise ValueError("there are no cells to select from, only one centre")
        cells = read_selection(cells)
        present = (name for name in self._BY_CELL if getattr(self, name) is not None)
        return replace(self, **{name: getattr(self, name)[cells] for name in present})

    def evaluate(self, points: Any, derivative: Sequence[int] | None = None) -> Array:
        """Values at physical points (n_points, d), of shape (n_points, n_functions).

        A system has an axis for its unknowns before the functions. Exact coefficients give exact
        values, unless the points are floats.
        """
        orders = (0,) * len(self.variables) if derivative is None else derivative
        return self._evaluate(points, [read_orders(orders, self.variables, "derivative")])[0]

    def gradient(self, points: Any) -> Array:
        """The first derivatives, stacked on a new first axis."""
        return self._evaluate(points, list(map(tuple, np.eye(len(self.variables), dtype=int))))

    def _evaluate(self, points: Any, derivatives: Sequence[tuple[int, ...]]) -> Array:
        field, dimension = self.field, len(self.variables)
        if not field.precision and has_floats(points):
            return self._in_doubles()._evaluate(points, derivatives)
        points, table = self._read_points(points, len(derivatives)), self._table
        frame = self.center.reshape(-1, dimension), self.scale.reshape(-1, dimension)
        shape = len(derivatives), len(self.unknowns), *points.shape[:2], table.shape[2]
        values = np.empty(shape, table.dtype) if is_double(field) else field.zeros(shape)
        for unknown in range(len(self.unknowns)):
            rows = monomials.rows_of(self.components, unknown)
            part = self.exponents[rows], table[:, rows]
            evaluate(field, *part, frame, points, derivatives, values[:, unknown])
        values = np.moveaxis(values, 1, 3) if len(self.unknowns) > 1 else values[:, 0]
        values = values[..., 0] if self._is_single else values
        return values if self._is_batch else values[:, 0]

    def _read_points(self, points: Any, n_derivatives: int = 1) -> Array:
        """Points with a cell axis, if there is room for the values at them."""
        dimension, doubles = len(self.variables), is_double(self.field)
        array = (as_field(float) if doubles else self.field).convert(points)
        if array.ndim == self.center.ndim and dimension == 1:
            array = array[..., None]
        if array.ndim != self.center.ndim + 1 or (
            (*array.shape[:-2], array.shape[-1]) != self.center.shape
        ):
            cells = f"{len(self.center)}, " * self._is_batch
            raise ValueError(
                f"points has the shape {array.shape}, but needs ({cells}n_points, {dimension})"
            )
        count = array.size // dimension * len(self.unknowns) * self._table.shape[2]
        limits.require_memory(count * n_derivatives, self.coefficients.itemsize, "the values")
        if doubles and not np.isfinite(array).all():
            raise ValueError("points has entries that are NaN or infinite")
        return array if self._is_batch else array[None]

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
        """
        if self._is_batch:
            return [self.select(cell).to_sympy() for cell in range(len(self.center))]
        from qtrefftz.results.display import expressions

        functions = [row if len(row) > 1 else row[0] for row in expressions(self)]
        return functions[0] if self._is_single else functions

    def __repr__(self) -> str:
        cells, _, count = self._table.shape
        place = f"on {cells} cells" if self._is_batch else "at one centre"
        return (
            f"<{type(self).__name__}: {count} function{'s' * (count != 1)} of degree "
            f"{self.degree} in {' '.join(self.variables)}, {place}, "
            f"over {self.field}>"
        )

    def __str__(self) -> str:
        from qtrefftz.results.display import text_lines

        return repr(self) if self._is_batch else "\n".join(text_lines(self)) or repr(self)

    def _repr_latex_(self) -> str | None:
        from qtrefftz.results.display import latex

        return None if self._is_batch or not 0 < self._table.size <= 4000 else f"$${latex(self)}$$"


def read_selection(cells: Any) -> Any:
    """An index for the cell axis alone; NumPy would spread a tuple over several axes."""
    if isinstance(cells, slice):
        return cells
    index = np.asarray(cells)
    if index.shape == (0,):
        return index.astype(np.intp)
    if index.ndim > 1 or index.dtype.kind not in ("biu" if index.ndim else "iu"):
        raise TypeError(f"expected a cell number, or a slice, list or mask, not {cells!r:.60}")
    return index if index.ndim else int(index)


def has_floats(points: Any) -> bool:
    array = points if isinstance(points, np.ndarray) else np.array(points, dtype=object)
    return array.dtype.kind == "f" or any(isinstance(entry, float) for entry in array.flat)
