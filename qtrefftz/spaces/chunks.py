"""Batches that do not fit in memory: chunk by chunk, or lazily through Dask."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from qtrefftz.arrays import is_double
from qtrefftz.blocks.cells import shape_scale
from qtrefftz.equations.operators import Operator
from qtrefftz.meshes import as_mesh
from qtrefftz.results.basis import Basis
from qtrefftz.results.lazy import LazyBasis, require_dimension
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

    frame = plan.frame(plan.problem.read_cells(None, None))
    return LazyBasis(
        **frame | {"center": center, "scale": da.broadcast_to(scale, center.shape)},
        coefficients=lazy("coefficients", width, nullity),
        particular=None if plan.problem.sources is None else lazy("particular", width),
        _chunks=chunks,
        _problem=plan.problem,
    )


def _build_chunk(
    plan: Plan, center: Any, scale: Any, start: int, total: int, nullity: int
) -> Basis:
    part = plan.build(plan.problem.read_cells(center, scale, start, total), threads=1)
    require_dimension(part, nullity, start)
    return replace(part, _origin=None)
