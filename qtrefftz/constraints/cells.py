"""Reading and checking a user's centres and scales."""

from fractions import Fraction

import numpy as np

from graded import as_field
from qtrefftz import limits
from qtrefftz.arrays import Array, is_double
from qtrefftz.constraints.problem import Problem
from qtrefftz.series.cells import Cells
from qtrefftz.series.scalars import Scalars


def read_cells(
    problem: Problem, center: object, scale: object, start: int = 0, total: int | None = None
) -> Cells:
    """Check and copy a user's centres and scales. They may be a chunk of a larger batch."""
    variables, scalars, dimension = problem.variables, problem.scalars, len(problem.variables)
    points = _read([0] * dimension if center is None else center, "center", scalars)
    if not points.ndim and dimension == 1:
        points = points.reshape(1)
    if points.ndim not in (1, 2) or points.shape[-1] != dimension:
        raise ValueError(
            f"center has the shape {points.shape}, but the variables {' '.join(variables)} need "
            f"({dimension},) or (n_cells, {dimension})"
        )
    batched, points = points.ndim == 2, points.reshape(-1, dimension)
    if not len(points):
        raise ValueError("center holds no cells")
    sizes = _read(1 if scale is None else scale, "scale", scalars)
    numbers = np.arange(start, start + len(points))
    sizes = shape_scale(sizes, len(points) if batched else None, dimension)
    cells = Cells(points, sizes, numbers, (total or len(points)) if batched else None)
    _check(cells, scalars)
    return cells


def shape_scale(scale: Array, count: int | None, dimension: int) -> Array:
    """A scale with one axis for the cells and one for the variables, either of length 1."""
    if scale.shape == (count,) == (dimension,) and (scale != scale[0]).any():
        raise ValueError(
            f"with {count} cells in {dimension}D, a scale of shape {scale.shape} is ambiguous; "
            f"use the shape ({count}, 1) for one per cell, or (1, {dimension}) for one per axis"
        )
    shaped = scale
    if scale.ndim < 2:
        shaped = scale.reshape(-1, 1) if scale.shape == (count,) else scale.reshape(1, -1)
    if shaped.ndim > 2 or len(shaped) not in (1, count) or shaped.shape[1] not in (1, dimension):
        per_cell = f", ({count},) or ({count}, {dimension})" if count else ""
        raise ValueError(
            f"scale has the shape {scale.shape}, but needs to be a number, ({dimension},){per_cell}"
        )
    return shaped


def _read(values: object, name: str, scalars: Scalars) -> Array:
    limits.require_memory(getattr(values, "size", 0), 8, f"a copy of {name}")
    try:
        if is_double(scalars.field):
            return as_field(float).convert(values).copy()
        return scalars.convert(values).copy()
    except (TypeError, ValueError) as error:
        raise type(error)(f"cannot read {name}: {error}") from None


def _check(cells: Cells, scalars: Scalars) -> None:
    doubles = is_double(scalars.field)
    for name, values in (("centre", cells.center), ("scale", cells.scale)):
        finite = np.isfinite(values if doubles else scalars.field.magnitude(values))
        if not finite.all():
            raise cells.error(f"the {name} is NaN or infinite", ~finite.all(axis=1))
    positive = cells.scale > 0 if doubles else _is_positive(cells.scale, scalars)
    if not positive.all():
        raise cells.error("the scale is not positive", ~positive.all(axis=1))


def _is_positive(values: Array, scalars: Scalars) -> Array:
    """Or just nonzero, in a field without an order."""
    if scalars.field.backend is Fraction:
        return values > 0
    try:
        return scalars.sign(values.ravel()).reshape(values.shape) > 0
    except TypeError:
        return scalars.field.magnitude(values) != 0
