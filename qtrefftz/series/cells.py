"""The centres and scales about which series are expanded."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from textwrap import shorten
from typing import Any, Protocol, Self

import numpy as np

from qtrefftz.arrays import Array, Indices
from qtrefftz.errors import CellError

# Characters of a message that go to the names of subdomains.
_LISTED = 200


class Subdomains(Protocol):
    """Those of a mesh."""

    def __iter__(self) -> Iterator[Hashable]: ...

    def __contains__(self, key: Hashable) -> bool: ...

    def owners(self, keys: tuple[Hashable, ...]) -> Indices:
        """For each cell, the position of its key: -1 for none, and -2 for several."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Some of a batch of cells, or one centre.

    Attributes:
        center: Of shape (cells, d).
        scale: Of shape (cells or 1, d or 1).
        numbers: The position of each cell in the whole batch.
        total: The size of the whole batch, or None for one centre.
        subdomains: Those of the whole batch, if it is a mesh.
        fit: From sampled data and some cells to a polynomial on each, in the scaled coordinates:
            an array (monomials in graded order, cells).
    """

    center: Array
    scale: Array
    numbers: Indices
    total: int | None
    subdomains: Subdomains | None = None
    fit: Callable[[Any, "Cells"], Array] | None = None

    def __len__(self) -> int:
        return len(self.center)

    def take(self, members: Indices | slice) -> Self:
        """Those at these positions."""

        def rows(array: Array) -> Array:
            """Indexing is several times slower than `take` for such short rows."""
            if isinstance(members, np.ndarray) and members.dtype.kind == "i":
                return array.take(members, axis=0)
            return array[members]

        return replace(
            self,
            center=rows(self.center),
            scale=self.scale if len(self.scale) == 1 else rows(self.scale),
            numbers=self.numbers[members],
        )

    def error(self, reason: str, mask: Any) -> CellError:
        """An error that names the cells where the mask is true."""
        if self.total is None:
            return CellError(reason)
        return CellError(reason, self.numbers[np.broadcast_to(mask, len(self))])

    def pick(self, values: Array) -> Array:
        """These cells' part of an array over the whole batch."""
        if len(values) != (self.total or 1):
            raise ValueError(
                f"a coefficient has values for {len(values)} cells, but there are {self.total or 1}"
            )
        return values[self.numbers]

    def subdomain(self, keys: tuple[Hashable, ...]) -> Indices:
        """For each cell, the position of the one key that it belongs to."""
        subdomains = self.subdomains
        if subdomains is None or not all(key in subdomains for key in keys):
            key = next(key for key in keys if key not in (subdomains or ()))
            known = ", ".join(map(repr, subdomains or ())) or "none; pass a mesh that has some"
            listed = shorten(known, _LISTED, placeholder=" …")
            raise ValueError(f"a coefficient names the subdomain {key!r}, but there are: {listed}")
        owners = subdomains.owners(keys)[self.numbers]
        if (owners == -1).any():
            raise self.error("a coefficient has no value on the subdomain", owners == -1)
        if (owners == -2).any():
            raise self.error("a coefficient has two values where subdomains overlap", owners == -2)
        return owners

    def as_given(self, values: Array) -> Any:
        """An array by cell, without the cell axis if there is only a single centre."""
        return values[0] if self.total is None else values

    @property
    def full_scale(self) -> Array:
        return np.broadcast_to(self.scale, self.center.shape, subok=True)
