"""A basis whose chunks Dask computes when they are needed, and the joining of chunks."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from qtrefftz import limits
from qtrefftz.arrays import Array, Indices
from qtrefftz.constraints.problem import Problem
from qtrefftz.errors import CellError
from qtrefftz.results.basis import Basis
from qtrefftz.results.functions import Functions, read_selection
from qtrefftz.series.cells import Cells

_F = TypeVar("_F", bound=Functions)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LazyBasis(Functions):
    """What `basis` returns for a Dask array of centres. Nothing that it computes is kept.

    `evaluate`, `gradient` and `select` work chunk by chunk. The other members, and the
    adapters, compute the whole basis.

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
    _read_cells: Callable[[object, object, int, int], Cells]

    @property
    def degree(self) -> int:
        """The highest total degree among the monomials, of any unknown."""
        return int(self.exponents.sum(axis=1).max())

    @property
    def _count(self) -> int:
        return int(self.coefficients.shape[2])

    @property
    def _particular(self) -> Functions | None:
        return None if self.particular is None else self.compute()._particular

    def compute(self, **options: Any) -> Basis:
        """The whole `Basis`, in memory. The options are Dask's."""
        return self._compute(self._chunks, **options)

    def select(self, cells: Any) -> Any:
        """The `Basis` on these cells, for which only their chunks are computed."""
        numbers = np.arange(len(self.center))[read_selection(cells)]
        owners = np.searchsorted([chunk.stop for chunk, _ in self._chunks], numbers, "right")
        part = self._compute([self._chunks[k] for k in np.unique(owners)] or self._chunks[:1])
        return part.select(part._require_origin()[1].numbers.searchsorted(numbers))

    def to_sympy(self) -> Any:
        """That of the whole `Basis`."""
        return self.compute().to_sympy()

    def _expressions(self) -> list[list[Any]]:
        return self.compute()._expressions()

    def _contents(self) -> dict[str, Any]:
        return self.compute()._contents()

    def _mixed(self, weights: Array, shift: Array | None = None) -> Functions:
        return self.compute()._mixed(weights, shift)

    def _recombined(self, weights: Array, shift: Array | None = None) -> Functions:
        return self.compute()._recombined(weights, shift)

    def _in_doubles(self, kind: type = float) -> Functions:
        return self.compute()._in_doubles(kind)

    def _with_particular(self) -> Functions:
        return self.compute()._with_particular()

    def _values(self, points: Array, derivatives: Sequence[tuple[int, ...]]) -> Array:
        import dask

        values = dask.delayed(lambda part, at: part._values(at, derivatives))
        tasks = [values(task, points[cells]) for cells, task in self._chunks]
        return np.concatenate(dask.compute(*tasks), axis=2)

    def _compute(self, chunks: list[tuple[slice, Any]], **options: Any) -> Basis:
        import dask

        parts = dask.compute(*(task for _, task in chunks), **options)
        return self._joined(parts, [cells for cells, _ in chunks])

    # With the next members it is a collection, which `dask.compute` takes beside others.

    @cached_property
    def _tasks(self) -> Any:
        import dask

        return dask.delayed(list)([task for _, task in self._chunks])

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("__dask_"):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self._tasks, name)

    def __dask_postcompute__(self) -> tuple[Callable[..., Basis], tuple[()]]:
        return lambda results: self._joined(results[0], [cells for cells, _ in self._chunks]), ()

    def _joined(self, parts: Sequence[Basis], slices: list[slice]) -> Basis:
        numbers = np.r_[*slices]
        bounds = np.cumsum([0, *(cells.stop - cells.start for cells in slices)]).tolist()
        whole = join(zip(map(slice, bounds, bounds[1:]), parts, strict=True), len(numbers))
        cells = self._read_cells(whole.center, whole.scale, 0, len(self.center))
        return replace(whole, _origin=(self._problem, replace(cells, numbers=numbers)))


def join(chunks: Iterable[tuple[slice, _F]], total: int) -> _F:
    """One result from its chunks, holding only one of them at a time."""
    whole: Any = None
    for cells, part in chunks:
        whole = whole or _room(part, total)
        require_dimension(part, whole._count, cells.start)
        _fill(whole, cells, part)
    return cast(_F, whole)


def _room(member: Any, total: int) -> Any:
    """The like of a member that has a cell axis, for `total` cells."""
    if isinstance(member, Functions):
        parts = {name: _room(getattr(member, name), total) for name in member._BY_CELL}
        return replace(member, **parts, _origin=None)
    if not isinstance(member, np.ndarray):
        return member and tuple(_room(item, total) for item in member)
    limits.require_memory(total * member[0].size, member.itemsize, "the coefficients")
    return np.empty_like(member, shape=(total, *member.shape[1:]), order="C")


def _fill(whole: Any, cells: slice, part: Any) -> None:
    if isinstance(whole, Functions):
        whole, part = ([getattr(one, name) for name in whole._BY_CELL] for one in (whole, part))
    if isinstance(whole, np.ndarray):
        whole[cells] = part
    else:
        for target, source in zip(whole or (), part or (), strict=True):
            _fill(target, cells, source)


def require_dimension(part: Functions, expected: int, start: int) -> None:
    if (found := part._count) != expected:
        reason = f"the spaces differ in dimension: expected {expected}, but some have {found}"
        raise CellError(reason, range(start, start + len(part.center)))
