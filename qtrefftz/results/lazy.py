"""A basis whose chunks Dask computes when they are needed, and the joining of chunks."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np

from qtrefftz import limits
from qtrefftz.arrays import Array, Indices
from qtrefftz.blocks.problem import Problem
from qtrefftz.errors import CellError
from qtrefftz.results.basis import Basis
from qtrefftz.results.functions import Functions, read_selection
from qtrefftz.results.polynomials import Polynomials


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LazyBasis(Functions):
    """What `basis` returns for a Dask array of centres. Nothing that it computes is kept.

    `evaluate`, `gradient` and `select` work chunk by chunk. `save`, `particular_solution` and the
    adapters compute the whole basis.

    Attributes:
        coefficients, particular, center, scale: As in `Basis`, but Dask arrays.
        exponents, components, variables, unknowns, field: As in `Basis`.

    >>> import dask.array as da, qtrefftz as qt
    >>> B = qt.basis(qt.Operator.parse("u_xx + u_yy"), 3, da.zeros((100, 2), chunks=(10, 2)))
    >>> B.select(42)
    <Basis: 7 functions of degree 3 in x y, at one centre, over float>
    >>> B.compute().coefficients.shape
    (100, 10, 7)
    """

    exponents: Indices
    components: Indices
    coefficients: Any
    particular: Any
    _chunks: list[tuple[slice, Any]]
    _problem: Problem

    @property
    def degree(self) -> int:
        """The highest total degree among the monomials, of any unknown."""
        return int(self.exponents.sum(axis=1).max())

    @property
    def _count(self) -> int:
        return int(self.coefficients.shape[2])

    @property
    def particular_solution(self) -> Polynomials:
        """That of the whole `Basis`."""
        return self.compute().particular_solution

    def compute(self, **options: Any) -> Basis:
        """The whole `Basis`, in memory. The options are Dask's."""
        return self._compute(self._chunks, **options)

    def select(self, cells: Any) -> Any:
        """The `Basis` on these cells, for which only their chunks are computed."""
        numbers = np.arange(len(self.center))[read_selection(cells)]
        owners = np.searchsorted([chunk.stop for chunk, _ in self._chunks], numbers, "right")
        part = self._compute([self._chunks[k] for k in np.unique(owners)] or self._chunks[:1])
        return part.select(part._require_origin()[1].numbers.searchsorted(numbers))

    def save(self, path: str | PathLike[str]) -> None:
        """Compute the whole `Basis`, and save it."""
        self.compute().save(path)

    def _with_particular(self) -> Functions:
        return self.compute()._with_particular()

    def _values(self, points: Array, derivatives: Sequence[tuple[int, ...]]) -> Array:
        import dask

        tasks = [task._values(points[cells], derivatives) for cells, task in self._chunks]
        return np.concatenate(dask.compute(*tasks), axis=2)

    def _compute(self, chunks: list[tuple[slice, Any]], **options: Any) -> Basis:
        import dask

        numbers = np.r_[*(cells for cells, _ in chunks)]
        bounds = np.cumsum([0, *(cells.stop - cells.start for cells, _ in chunks)]).tolist()
        parts = dask.compute(*(task for _, task in chunks), **options)
        whole = join(zip(map(slice, bounds, bounds[1:]), parts, strict=True), len(numbers))
        cells = self._problem.read_cells(whole.center, whole.scale, 0, len(self.center))
        return replace(whole, _origin=(self._problem, replace(cells, numbers=numbers)))


def join(chunks: Iterable[tuple[slice, Basis]], total: int) -> Basis:
    """One basis from its chunks, holding only one of them at a time."""
    arrays: dict[str, Array] = {}
    for cells, part in chunks:
        parts = {name: getattr(part, name) for name in part._BY_CELL}
        if not arrays:
            limits.require_memory(total * part.coefficients[0].size, 8, "the coefficients")
            arrays = {
                name: np.empty_like(array, shape=(total, *array.shape[1:]), order="C")
                for name, array in parts.items()
                if array is not None
            }
        require_dimension(part, arrays["coefficients"].shape[2], cells.start)
        for name, array in arrays.items():
            array[cells] = parts[name]
    return replace(part, **arrays, _origin=None)  # type: ignore[arg-type]


def require_dimension(part: Basis, expected: int, start: int) -> None:
    count, _, found = part.coefficients.shape
    if found != expected:
        reason = f"the spaces differ in dimension: expected {expected}, but some have {found}"
        raise CellError(reason, range(start, start + count))
