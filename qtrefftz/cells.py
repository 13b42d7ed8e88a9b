"""The centres and scales on which a space is built."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from graded.arrays import Array, Indices
from graded.fields.exact import Rationals
from graded.fields.floating import Doubles
from qtrefftz import limits
from qtrefftz.errors import CellError
from qtrefftz.taylor.scalars import Scalars


@dataclass(frozen=True, eq=False)
class Cells:
    """Some of a batch of `total` cells, or one centre if `total` is None."""

    center: Array
    """Of shape (cells, d)."""
    scale: Array
    """Of shape (cells or 1, d or 1)."""
    numbers: Indices
    """The position of each cell in the whole batch."""
    total: int | None
    subdomains: Mapping[Hashable, Array] = field(default_factory=dict)
    """For each key, a Boolean mask over the whole batch."""
    functions: Indices | None = None
    """Where a cell is repeated for each of several functions, the number of the function."""

    def __len__(self) -> int:
        return len(self.center)

    def take(self, members: Indices | slice) -> Self:
        return replace(
            self,
            center=self.center[members],
            scale=self.scale if len(self.scale) == 1 else self.scale[members],
            numbers=self.numbers[members],
            functions=None if self.functions is None else self.functions[members],
        )

    def error(self, reason: str, mask: Any) -> CellError:
        if self.total is None:
            return CellError(reason)
        return CellError(reason, self.numbers[np.broadcast_to(mask, len(self))])

    def pick(self, values: Array, by_cell: bool = False) -> Array:
        """These cells' part of an array over the whole batch, and maybe over the functions."""
        if len(values) != (self.total or 1):
            raise ValueError(
                f"a coefficient has values for {len(values)} cells, but there are {self.total or 1}"
            )
        both = values.ndim == 2 and not by_cell
        return values[self.numbers, self.functions] if both else values[self.numbers]

    def subdomain(self, keys: Sequence[Hashable]) -> Indices:
        """For each cell, the position of the one key that it belongs to."""
        for key in keys:
            if key not in self.subdomains:
                known = ", ".join(map(repr, self.subdomains)) or "none; pass a mesh that has some"
                raise ValueError(
                    f"a coefficient names the subdomain {key!r}, but there are: {known}"
                )
        inside = np.array([self.subdomains[key][self.numbers] for key in keys])
        if not (covered := inside.any(axis=0)).all():
            raise self.error("a coefficient has no value on the subdomain", ~covered)
        if (twice := inside.sum(axis=0) > 1).any():
            raise self.error("a coefficient has two values where subdomains overlap", twice)
        return inside.argmax(axis=0)

    def public(self, values: Array) -> Any:
        """An array by cell, without the cell axis if there is only a single centre."""
        return values[0] if self.total is None else values

    @property
    def full_scale(self) -> Array:
        return np.broadcast_to(self.scale, self.center.shape, subok=True)


def read_cells(
    center: Any,
    scale: Any,
    variables: tuple[str, ...],
    scalars: Scalars,
    start: int = 0,
    total: int | None = None,
) -> Cells:
    """Check and copy a user's centres and scales. They may be a chunk of a larger batch."""
    dimension = len(variables)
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


def _read(values: Any, name: str, scalars: Scalars) -> Array:
    limits.require_memory(getattr(values, "size", 0), 8, f"a copy of {name}")
    try:
        if isinstance(scalars.field, Doubles):
            return Doubles(float).convert(values).copy()
        return scalars.convert(values).copy()
    except (TypeError, ValueError) as error:
        raise type(error)(f"cannot read {name}: {error}") from None


def _check(cells: Cells, scalars: Scalars) -> None:
    doubles = isinstance(scalars.field, Doubles)
    for name, values in (("centre", cells.center), ("scale", cells.scale)):
        finite = np.isfinite(values if doubles else scalars.field.magnitude(values))
        if not finite.all():
            raise cells.error(f"the {name} is NaN or infinite", ~finite.all(axis=1))
    positive = cells.scale > 0 if doubles else _is_positive(cells.scale, scalars)
    if not positive.all():
        raise cells.error("the scale is not positive", ~positive.all(axis=1))


def _is_positive(values: Array, scalars: Scalars) -> Array:
    """Or just nonzero, in a field without an order."""
    if isinstance(scalars.field, Rationals):
        return values > 0
    try:
        return scalars.sign(values.ravel()).reshape(values.shape) > 0
    except TypeError:
        return scalars.field.magnitude(values) != 0
