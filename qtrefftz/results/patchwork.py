"""Spaces that each cover some cells of a mesh, as one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NoReturn

import numpy as np

from graded import as_field
from qtrefftz.arrays import Array, Indices, by_label
from qtrefftz.results.functions import Functions


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Patchwork(Functions):
    """Cell k is cell `positions[k]` of `parts[which[k]]`. Functions that it lacks are 0."""

    parts: Sequence[Functions]
    which: Indices
    positions: Indices

    _BY_CELL: ClassVar[tuple[str, ...]] = "center", "scale", "which", "positions"

    @classmethod
    def of(cls, parts: Sequence[Functions], cells: Sequence[Indices]) -> "Patchwork":
        """`cells` are those of each part, and hold each number once."""
        order = np.argsort(np.concatenate(cells))
        by_cell: dict[str, Any] = {
            "center": [part.center for part in parts],
            "scale": [part.scale for part in parts],
            "which": [np.full(len(own), k) for k, own in enumerate(cells)],
            "positions": [np.arange(len(own)) for own in cells],
        }
        members: dict[str, Any] = {
            name: np.concatenate(arrays)[order] for name, arrays in by_cell.items()
        }
        field = as_field(np.result_type(*(part.field.backend for part in parts)))
        members = parts[0]._frame | members | {"field": field}
        return cls(**members, parts=parts)

    @property
    def degree(self) -> int:
        return max(part.degree for part in self.parts)

    @property
    def _count(self) -> int:
        return max(part._count for part in self.parts)

    def _values(self, points: Array, derivatives: Sequence[tuple[int, ...]]) -> Array:
        shape = len(derivatives), len(self.unknowns), *points.shape[:2], self._count
        values = self.field.zeros(shape)
        for number, own in by_label(self.which).items() if len(points) else ():
            part = self.parts[number].select(self.positions[own])
            values[:, :, own, :, : part._count] = part._values(points[own], derivatives)
        return values

    def _only_for_values(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("spaces that differ from cell to cell can only be evaluated together")

    _mixed = _expressions = _contents = _only_for_values
