"""Batches that do not fit in memory: chunk by chunk, or lazily through Dask."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np

from qtrefftz.arrays import Array, is_double, is_instance
from qtrefftz.constraints.cells import shape_scale
from qtrefftz.driver.plan import F, Plan
from qtrefftz.results.lazy import LazyBasis, require_dimension
from qtrefftz.series.cells import Cells

_CHUNK_COEFFICIENTS = 2**23
# Dask repeats the upstream work for each slice, so centres are computed many chunks at a time.
_SLAB_CELLS = 2**24


def in_chunks(
    plan: Plan[F], center: object, scale: object, chunk_size: int | None, threads: int | None
) -> Iterator[tuple[slice, F]]:
    if chunk_size is None:
        per_cell = len(plan.space.problem.monomials) * (plan.space.count + 1)
        chunk_size = max(_CHUNK_COEFFICIENTS // per_cell, 1)
    if not isinstance(chunk_size, Integral) or chunk_size < 1:
        raise ValueError(f"chunk_size must be a whole number of 1 or more, not {chunk_size!r}")
    read: Callable[[slice], Cells]
    if plan.mesh is None:
        total, read = _batch_size(center), _reader(plan, center, scale, chunk_size, _SLAB_CELLS)
    else:
        total, read = len(plan.mesh), plan.cells(center, scale).take
    chunks = (slice(first, min(first + chunk_size, total)) for first in range(0, total, chunk_size))
    return ((chunk, plan.build(read(chunk), threads)) for chunk in chunks)


def first_cell(plan: Plan[F], center: Any, scale: object) -> Cells:
    """The first cell alone. If the centres are lazy, the others are not computed."""
    if plan.mesh is not None or np.ndim(center) != 2:
        return plan.cells(center, scale).take(slice(1))
    return _reader(plan, center, scale, 1, 1)(slice(0, 1))


def _reader(
    plan: Plan[F], center: Any, scale: object, chunk_size: int, slab_size: int
) -> Callable[[slice], Cells]:
    total, scales = _batch_size(center), _scale_by_cell(scale, np.shape(center))
    is_lazy = any(is_instance(array, "dask.array", "Array") for array in (center, scale))
    size = chunk_size * max(is_lazy * slab_size // chunk_size, 1)

    @lru_cache(maxsize=1)
    def slab(first: int) -> tuple[Array, Array]:
        arrays = center[first : first + size], scales[first : first + size]
        if not is_lazy:
            return arrays
        import dask

        return dask.compute(*arrays)

    def read(chunk: slice) -> Cells:
        offset = chunk.start % size
        centers, sizes = (a[offset : offset + chunk_size] for a in slab(chunk.start - offset))
        return plan.cells(centers, sizes, chunk.start, total)

    return read


def _batch_size(center: Any) -> int:
    shape = np.shape(center)
    if len(shape) != 2 or not shape[0] > 0:
        raise ValueError(f"chunks need centres of a known shape (n_cells, d), not {shape}")
    return shape[0]


def _scale_by_cell(scale: Any, shape: tuple[int, ...]) -> Array:
    """One row per cell, without reading a lazy array or copying a large one."""
    array = scale if hasattr(scale, "shape") else np.array(1 if scale is None else scale)
    array = shape_scale(array, *shape)
    return np.broadcast_to(array, (shape[0], array.shape[1]))


def lazy_basis(plan: Plan[F], center: Any, scale: object) -> LazyBasis:
    import dask
    import dask.array as da

    problem, total, nullity = plan.space.problem, _batch_size(center), plan.space.count
    field, width = problem.field, len(problem.monomials)
    if not is_double(field):
        raise TypeError(f"a Dask array of centres needs the field float or complex, not {field}")
    plan.cells(np.zeros((1, center.shape[1])), None)
    center = center.rechunk((tuple(filter(None, center.chunks[0])), -1))
    scale = _scale_by_cell(scale, center.shape)
    if len(problem.equations) > 1:
        # The equations of a system may be dependent, which only a real cell shows.
        nullity = plan.build(first_cell(plan, center, scale))._count
    bounds = np.cumsum([0, *center.chunks[0]]).tolist()
    slices = list(map(slice, bounds, bounds[1:]))

    def pieces(array: Any) -> list[object]:
        if not isinstance(array, da.Array):
            return [array[cells] for cells in slices]
        # Optimised one by one, the pieces would each repeat the work upstream.
        return array.rechunk((center.chunks[0], -1)).to_delayed(optimize_graph=False).ravel()

    shared, build = dask.delayed(plan, traverse=False), dask.delayed(_build_chunk)
    chunks = [
        (cells, build(shared, centers, scales, cells.start, total, nullity))
        for cells, centers, scales in zip(slices, pieces(center), pieces(scale), strict=True)
    ]

    def lazy(name: str, *shape: int) -> "da.Array":
        parts = (
            (getattr(task, name), (cells.stop - cells.start, *shape)) for cells, task in chunks
        )
        return da.concatenate([da.from_delayed(*part, field.backend) for part in parts])

    frame = plan.space.frame(plan.cells(None, None))
    return LazyBasis(
        **frame | {"center": center, "scale": da.broadcast_to(scale, center.shape)},
        coefficients=lazy("coefficients", width, nullity),
        particular=None if problem.sources is None else lazy("particular", width),
        _chunks=chunks,
        _problem=problem,
        _read_cells=plan.cells,
    )


def _build_chunk(
    plan: Plan[F], center: Array, scale: Array, start: int, total: int, nullity: int
) -> F:
    part = plan.build(plan.cells(center, scale, start, total), threads=1)
    require_dimension(part, nullity, start)
    return replace(part, _origin=None)
