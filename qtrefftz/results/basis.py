"""A basis of a quasi-Trefftz space, with a record of how it was found."""

from __future__ import annotations

from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, ClassVar, Self

import numpy as np

from graded import as_field
from qtrefftz.arrays import Array, largest
from qtrefftz.blocks.problem import CellGroup, Problem
from qtrefftz.results.polynomials import Polynomials, read_selection
from qtrefftz.series.cells import Cells

_RECORDS = "shift", "pivot", "orthogonal", "error_estimate"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Basis(Polynomials):
    """The columns of `coefficients` are a basis. On a batch, the records below are by cell."""

    particular: Array | None
    """The coefficients of a solution with the source, if there is one."""
    shift: Any
    """The equation holds up to degree `degree - shift`. A system has one for each equation."""
    pivot: Any
    """The derivative that substitution solved for; all -1 if there was none. None in a system."""
    orthogonal: Any
    """Whether orthogonal factorisations took the place of substitution."""
    error_estimate: Any
    """Roughly, a bound on the sine of the largest angle to the exact space."""
    _origin: tuple[Problem, Cells] | None = None

    _BY_CELL: ClassVar[tuple[str, ...]] = (*Polynomials._BY_CELL, "particular", *_RECORDS)

    @property
    def particular_solution(self) -> Polynomials:
        """`particular` as a function, to evaluate or convert."""
        if self.particular is None:
            raise ValueError("there is no particular solution, because there was no source")
        return self._with(self.particular)

    def select(self, cells: Any) -> Self:
        part = super().select(cells := read_selection(cells))
        if not part._is_batch:
            part = replace(part, **{name: python_values(getattr(part, name)) for name in _RECORDS})
        if self._origin is None:
            return part
        problem, whole = self._origin
        members = cells if isinstance(cells, slice) else np.atleast_1d(cells)
        return replace(part, _origin=(problem, whole.take(members)))

    def residual(self) -> Any:
        """The largest Taylor coefficient of L u - f that should vanish, over all functions.

        It is relative to the sizes of the equation's terms and of u, and is 0 in an exact field.
        """
        (problem, cells), table = self._require_origin(), self._table
        if self.particular is not None:
            table = np.concatenate([table, self.particular_solution._table], axis=-1)
        residual = np.zeros(len(cells))
        step = max(2**20 // len(self.exponents) ** 2, 1)
        for start in range(0, len(cells), step):
            for group in problem.groups(cells.take(slice(start, start + step))):
                residual[start + group.members] = self._residual(
                    group, table[start + group.members]
                )
        return residual if self._is_batch else float(residual[0])

    def _require_origin(self) -> tuple[Problem, Cells]:
        if self._origin is None:
            raise ValueError("a loaded basis does not know its operator, so it has no residual")
        return self._origin

    def _residual(self, group: CellGroup, table: Array) -> Array:
        field, pattern = self.field, group.layout.pattern
        image = field.matmul(pattern.matrices(group.values, field), table)
        terms = pattern.matrices(field.magnitude(group.values), as_field(float))
        sizes = terms.sum(axis=2, keepdims=True) * largest(field.magnitude(table), axis=1)[:, None]
        if group.rhs is not None:
            image[..., -1] -= group.rhs.T
            sizes[..., -1] += field.magnitude(group.rhs.T)
        relative = field.magnitude(image) / np.where(sizes > 0, sizes, 1)
        return largest(relative.reshape(len(table), -1), axis=1)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a .npz file that `load` reads."""
        from qtrefftz.results.files import save

        save(self, path)


def python_values(record: Any) -> Any:
    """The record of one centre as Python values."""
    values = np.asarray(record).tolist()
    return tuple(values) if isinstance(values, list) else values
