"""Graded spaces: coordinates sorted into labelled grades."""

from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral
from typing import Self, TypeAlias

import numpy as np

from graded.arrays import Indices


class GradedSpace:
    """A direct sum of labelled grades, any of which may be empty.

    Args:
        dimensions: A list, for the labels 0, 1, 2, ..., or a mapping from labels. The coordinates
            of a vector run through the grades in that order.

    Attributes:
        dimension: The number of coordinates.

    >>> A = GradedSpace({"low": 2, "high": 1})
    >>> A.dimension, A.labels
    (3, ('low', 'high'))
    """

    def __init__(self, dimensions: Iterable[int] | Mapping[Hashable, int]) -> None:
        if not isinstance(dimensions, Iterable):
            raise TypeError(f"expected the dimensions of the grades, not {dimensions!r}")
        sizes = dimensions.items() if isinstance(dimensions, Mapping) else enumerate(dimensions)
        self._indices: dict[Hashable, Indices] = {}
        self.dimension = 0
        for label, size in sizes:
            if not isinstance(size, Integral) or size < 0:
                raise ValueError(f"grade {label!r} needs a dimension of 0 or more, not {size!r}")
            self._indices[label] = np.arange(self.dimension, self.dimension + int(size))
            self.dimension += int(size)

    @classmethod
    def from_grades(cls, grades: Iterable[Hashable], labels: Iterable[Hashable]) -> Self:
        """The space whose i-th coordinate lies in `grades[i]`. `labels` lists all the grades.

        >>> GradedSpace.from_grades("aba", labels="ab").indices("a")
        array([0, 2])
        """
        members: dict[Hashable, list[int]] = {label: [] for label in labels}
        for index, grade in enumerate(grades):
            if grade not in members:
                raise ValueError(f"coordinate {index} has the unlisted grade {grade!r}")
            members[grade].append(index)
        space = cls({label: len(indices) for label, indices in members.items()})
        space._indices = {label: np.array(found, np.intp) for label, found in members.items()}
        return space

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """The labels of the grades, lowest first."""
        return tuple(self._indices)

    @property
    def dimensions(self) -> dict[Hashable, int]:
        """The dimension of each grade, by its label."""
        return {label: len(indices) for label, indices in self._indices.items()}

    def indices(self, label: Hashable) -> Indices:
        """The coordinates that make up one grade.

        >>> GradedSpace([1, 2]).indices(1)
        array([1, 2])
        """
        if label not in self._indices:
            raise ValueError(f"there is no grade {label!r}")
        return self._indices[label].copy()

    def _locate(self) -> tuple[Indices, Indices]:
        """For each coordinate, the position of its grade and its own position inside it."""
        grade, offset = np.zeros((2, self.dimension), np.intp)
        for position, indices in enumerate(self._indices.values()):
            grade[indices], offset[indices] = position, np.arange(len(indices))
        return grade, offset

    def __repr__(self) -> str:
        return f"GradedSpace({self.dimensions})"


SpaceLike: TypeAlias = GradedSpace | Iterable[int] | Mapping[Hashable, int]


def as_spaces(domain: SpaceLike, codomain: SpaceLike) -> tuple[GradedSpace, GradedSpace]:
    source, target = (
        s if isinstance(s, GradedSpace) else GradedSpace(s) for s in (domain, codomain)
    )
    if set(source.labels) != set(target.labels):
        unmatched = sorted(set(source.labels) ^ set(target.labels), key=repr)
        raise ValueError(
            f"the domain and the codomain need the same grades, but only one has {unmatched}; "
            "a grade may have dimension 0"
        )
    return source, target
