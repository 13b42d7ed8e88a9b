"""Named sets of cells, stored in proportion to their members."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qtrefftz.arrays import Array, Indices, by_label

Key = TypeVar("Key", bound=Hashable)
Name = TypeVar("Name", bound=Hashable)
Labels: TypeAlias = Mapping[Key, ArrayLike] | ArrayLike | None
"""A dict of Boolean masks or cell numbers, or a label for each cell."""


class Subdomains:
    """From a label for each of `count` cells, a dict of Boolean masks or cell numbers, or None."""

    def __init__(self, given: Labels[Key], count: int) -> None:
        self._count = count
        self._members: dict[Hashable, Indices] = {}
        self._owners: dict[tuple[Hashable, ...], Indices] = {}
        if isinstance(given, Mapping):
            self._members = {
                k: cell_numbers(f"the subdomain {k!r}", np.asarray(v), count)
                for k, v in given.items()
            }
        elif given is not None:
            labels = np.asarray(given)
            if labels.shape != (count,):
                raise ValueError(
                    f"subdomains needs a dict, or one label for each of the {count} cells, "
                    f"not the shape {labels.shape}"
                )
            self._members = by_label(labels)

    def owners(self, keys: tuple[Hashable, ...]) -> Indices:
        """For each cell, the position of its key among `keys`: -1 for none, and -2 for several.

        >>> Subdomains({"a": [0, 1], "b": [1, 2]}, 4).owners(("a", "b")).tolist()
        [0, -2, 1, -1]
        """
        if keys not in self._owners:
            owners = np.full(self._count, -1)
            for position, cells in enumerate(map(self._members.__getitem__, keys)):
                owners[cells] = np.where(owners[cells] == -1, position, -2)
            self._owners[keys] = owners
        return self._owners[keys]

    def masks(self) -> dict[Hashable, Array]:
        masks = {key: np.zeros(self._count, bool) for key in self}
        for key, mask in masks.items():
            mask[self._members[key]] = True
        return masks

    def __contains__(self, key: object) -> bool:
        return key in self._members

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._members)


def regroup(
    sets: Mapping[Key, Indices], groups: Mapping[Name, Iterable[Key]]
) -> dict[Name, Indices]:
    """For each group of keys, the union of their sets. Empty unions are left out."""
    found = {name: [sets[key] for key in keys if key in sets] for name, keys in groups.items()}
    return {name: distinct(np.concatenate(some)) for name, some in found.items() if some}


def distinct(numbers: Array) -> Indices:
    """As `np.unique`, but quick where the numbers ascend already."""
    return numbers if (numbers[1:] > numbers[:-1]).all() else np.unique(numbers)


def cell_numbers(what: str, members: Array, count: int, in_order: bool = False) -> Indices:
    if members.dtype == bool and members.shape == (count,):
        return np.flatnonzero(members)
    are_numbers = members.dtype.kind in "iu" and ((members >= 0) & (members < count)).all()
    if members.size and not are_numbers:
        raise ValueError(
            f"{what} needs a Boolean mask of length {count}, or cell numbers from 0 to {count - 1}"
        )
    numbers = distinct(members.astype(np.intp).ravel())
    if len(numbers) < members.size:
        raise ValueError(f"{what} repeats cell numbers; if it is a mask, use astype(bool)")
    return members.astype(np.intp).ravel() if in_order else numbers
