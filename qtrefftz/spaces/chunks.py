"""Batches that do not fit in memory: chunk by chunk, or lazily through Dask."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from qtrefftz import limits
from qtrefftz.arrays import Array, Indices, is_double
from qtrefftz.blocks.cells import shape_scale
from qtrefftz.equations.operators import Operator
from qtrefftz.errors import CellError
from qtrefftz.meshes import as_mesh
from qtrefftz.results.basis import Basis
from qtrefftz.spaces.ansatz import Ansatz
from qtrefftz.spaces.basis import build_on, cells_for
from qtrefftz.spaces.plan import Plan

_CHUNK_COEFFICIENTS = 2**23


def basis_chunks(
    operator: Operator,
    degree: int | Sequence[int],
    center: Any = None,
    scale: Any = None,
    source: Any = None,
    field: Any = None,
    *,
    mesh: Any = None,
    orthonormal: bool = False,
    pivot: Sequence[int] | None = None,
    ansatz: Ansatz | None = None,
    threads: int | None = None,
    chunk_size: int | None = None,
) -> Iterator[tuple[slice, Basis]]:
    """`basis` for one slice of the cells after another. `center` may be a memory map.

    By default a chunk holds about 64 MB of coefficients.
    """
    plan = Plan.of(operator, degree, source, field, pivot, ansatz)
    if chunk_size is None:
        chunk_size = max(_CHUNK_COEFFICIENTS // (plan.shape[0] * (plan.shape[1] + 1)), 1)
    if not isinstance(chunk_size, Integral) or chunk_size < 1:
        raise ValueError(f"chunk_size must be a whole number of 1 or more, not {chunk_size!r}")
    if mesh is None:
        total, scale = _batch_size(center), _scale_by_cell(scale, np.shape(center))

        def read(chunk: slice) -> Any:
            return plan.problem.read_cells(
                _array(center[chunk]), _array(scale[chunk]), chunk.start, total
            )
    else:
        mesh = as_mesh(mesh)
        cells = cells_for(plan, center, scale, mesh)
        total, read = len(cells), cells.take
    chunks = (slice(first, min(first + chunk_size, total)) for first in range(0, total, chunk_size))
    return ((chunk, build_on(plan, read(chunk), mesh, orthonormal, threads)) for chunk in chunks)


def _batch_size(center: Any) -> int:
    if len(shape := np.shape(center)) != 2 or not shape[0] > 0:
        raise ValueError(f"chunks need centres of a known shape (n_cells, d), not {shape}")
    return shape[0]


def _scale_by_cell(scale: Any, shape: tuple[int, ...]) -> Any:
    """One row per cell, without reading a lazy array or copying a large one."""
    array = scale if hasattr(scale, "shape") else np.array(1 if scale is None else scale)
    array = shape_scale(array, *shape)
    return np.broadcast_to(array, (shape[0], array.shape[1]))


def _array(values: Any) -> Any:
    return values.compute() if hasattr(values, "compute") else values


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
        _require_dimension(part, arrays["coefficients"].shape[2], cells.start)
        for name, array in arrays.items():
            array[cells] = parts[name]
    return replace(part, **arrays, _origin=None)  # type: ignore[arg-type]


def _require_dimension(part: Basis, expected: int, start: int) -> None:
    count, _, found = part.coefficients.shape
    if found != expected:
        reason = f"the spaces differ in dimension: expected {expected}, but some have {found}"
        raise CellError(reason, range(start, start + count))


@dataclass(frozen=True, eq=False)
class LazyBasis:
    """What `basis` returns for a Dask array of centres. The coefficients are Dask arrays."""

    exponents: Indices
    components: Indices
    coefficients: Any
    particular: Any
    _chunks: list[tuple[slice, Any]]
    _plan: Plan

    def compute(self, **options: Any) -> Basis:
        """The whole `Basis`, in memory. The options are Dask's."""
        import dask

        slices, tasks = zip(*self._chunks, strict=True)
        whole = join(zip(slices, dask.compute(*tasks, **options), strict=True), slices[-1].stop)
        cells = self._plan.problem.read_cells(whole.center, whole.scale)
        return replace(whole, _origin=(self._plan.problem, cells))


def lazy_basis(plan: Plan, center: Any, scale: Any) -> Any:
    import dask
    import dask.array as da

    field, total, (width, nullity) = plan.problem.scalars.field, _batch_size(center), plan.shape
    if not is_double(field):
        raise TypeError(f"a Dask array of centres needs the field float or complex, not {field}")
    plan.problem.read_cells(np.zeros((1, center.shape[1])), None)
    scale = _scale_by_cell(scale, center.shape)
    if len(plan.problem.equations) > 1:
        # The equations of a system may be dependent, which only a real cell shows.
        first = plan.problem.read_cells(center[:1].compute(), _array(scale[:1]), 0, total)
        nullity = plan.build(first).coefficients.shape[2]
    bounds = np.unique(np.cumsum([0, *center.chunks[0]])).tolist()
    shared, build = dask.delayed(plan, traverse=False), dask.delayed(_build_chunk)
    chunks = [
        (cells, build(shared, center[cells], scale[cells], cells.start, total, nullity))
        for cells in map(slice, bounds, bounds[1:])
    ]

    def lazy(name: str, *shape: int) -> Any:
        return da.concatenate(
            [
                da.from_delayed(
                    getattr(task, name), (cells.stop - cells.start, *shape), field.backend
                )
                for cells, task in chunks
            ]
        )

    table = plan.problem.grading.monomials(plan.problem.grading.degrees)
    particular = None if plan.problem.sources is None else lazy("particular", width)
    coefficients = lazy("coefficients", width, nullity)
    return LazyBasis(table.exponents, table.components, coefficients, particular, chunks, plan)


def _build_chunk(
    plan: Plan, center: Any, scale: Any, start: int, total: int, nullity: int
) -> Basis:
    part = plan.build(plan.problem.read_cells(center, scale, start, total), threads=1)
    _require_dimension(part, nullity, start)
    return replace(part, _origin=None)
