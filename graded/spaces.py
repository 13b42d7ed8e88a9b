"""Graded spaces: coordinates sorted into labelled grades."""

import reprlib
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import chain, pairwise, repeat
from numbers import Integral
from typing import Any, Self, TypeAlias

import numpy as np

from graded.arrays import Array, Indices
from graded.fields import FieldLike, as_field, infer_field
from graded.fields.exact import SympyArray
from graded.fields.scalars import is_galois


class Element(dict[Any, Any]):
    """A dict from basis keys to coefficients, which prints them as they would be written."""

    _show: Callable[[Any], str] = str

    def __repr__(self) -> str:
        return "{" + ", ".join(f"{key!r}: {self._show(x)}" for key, x in self.items()) + "}"


class GradedSpace:
    """A direct sum of labelled grades, any of which may be empty.

    Spaces are equal if they have the same keys, in the same grades, in the same order. Empty
    grades do not count.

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
        self._keys: tuple[Any, ...] | None = None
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
        position, listed = {label: k for k, label in enumerate(dict.fromkeys(labels))}, list(grades)
        places = np.fromiter(map(position.get, listed, repeat(-1)), np.intp, len(listed))
        for index in np.flatnonzero(places < 0).tolist():
            raise ValueError(f"coordinate {index} has the unlisted grade {listed[index]!r}")
        order, sizes = places.argsort(kind="stable"), np.bincount(places, minlength=len(position))
        parts = (order[start:stop] for start, stop in pairwise([0, *sizes.cumsum().tolist()]))
        space = cls(())
        space._indices, space.dimension = dict(zip(position, parts, strict=True)), len(listed)
        return space

    @classmethod
    def from_basis(cls, keys: Iterable[Hashable], grade: Callable[[Any], Any] = sum) -> Self:
        """The space with one coordinate for each of these distinct keys, in their order.

        `grade(key)` is any label that ``<`` orders: an integer, a fraction, a tuple, ...

        >>> A = GradedSpace.from_basis([(0, 0), (1, 0), (0, 1)], grade=sum)
        >>> A.dimensions
        {0: 1, 1: 2}
        """
        keys = tuple(keys)
        if len(set(keys)) < len(keys):
            key = Counter(keys).most_common(1)[0][0]
            raise ValueError(f"the keys of a basis must be distinct, but {key!r} is repeated")
        if grade is sum and not all(issubclass(t, tuple | frozenset) for t in set(map(type, keys))):
            raise TypeError("keys that are not tuples need grade=, a function of the key")
        grades = list(map(grade, keys))
        labels = _ascending(set(grades))
        if labels is None:
            shown = reprlib.repr(list(dict.fromkeys(grades)))
            raise TypeError(f"the grades must be totally ordered by <, and {shown} are not")
        space = cls.from_grades(grades, labels)
        space._keys = keys
        return space

    @property
    def keys(self) -> tuple[Any, ...]:
        """The key of each coordinate: 0, 1, 2, ... unless `from_basis` gave others.

        >>> GradedSpace([2]).keys, GradedSpace.from_basis("yx", grade=ord).keys
        ((0, 1), ('y', 'x'))
        """
        return tuple(range(self.dimension)) if self._keys is None else self._keys

    def vector(self, element: Mapping[Any, object], field: FieldLike | None = None) -> Array:
        """The coordinates of ``{key: coefficient}``, of shape (dimension,).

        Without a field, the coefficients decide.

        >>> GradedSpace.from_basis("xyz", grade=ord).vector({"y": 2}, float)
        array([0., 2., 0.])
        """
        if not isinstance(element, Mapping):
            raise TypeError(f"expected {{key: coefficient}}, not {element!r:.60}")
        if strangers := [key for key in element if key not in self._positions]:
            raise ValueError(f"{strangers[0]!r} is not a key of {self!r:.200}")
        coefficients = list(element.values())
        scalars = infer_field([coefficients]) if field is None else as_field(field)
        vector, values = scalars.zeros((self.dimension,)), scalars.convert(coefficients)
        if values.shape != (len(element),):
            raise TypeError("the coefficients of an element must be scalars")
        vector[np.array([self._positions[key] for key in element], np.intp)] = values
        return vector

    def element(self, vector: object) -> Element:
        """The nonzero coordinates of a vector of shape (dimension,), by their keys.

        >>> from fractions import Fraction
        >>> GradedSpace.from_basis("xyz", grade=ord).element([Fraction(1, 2), 0, -3])
        {'x': 1/2, 'z': -3}
        """
        array = vector if isinstance(vector, np.ndarray) else np.array(vector, object)
        if array.shape != (self.dimension,):
            raise ValueError(
                f"the vector needs shape ({self.dimension},), not {array.shape}; "
                "a basis holds its vectors as columns"
            )
        # Only the elements themselves know the zero of their field.
        with np.errstate(invalid="ignore"):
            places = np.flatnonzero(np.asarray(array != array - array))
        values = array[places] if is_galois(array) else array[places].tolist()
        element = Element(zip(map(self.keys.__getitem__, places.tolist()), values, strict=True))
        if isinstance(array, SympyArray):
            element._show = array.show
        return element

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """The labels of the grades, lowest first.

        >>> GradedSpace.from_basis(["xy", "x", "y"], grade=len).labels
        (1, 2)
        """
        return tuple(self._indices)

    @property
    def dimensions(self) -> dict[Hashable, int]:
        """The dimension of each grade, by its label.

        >>> GradedSpace([3, 0]).dimensions
        {0: 3, 1: 0}
        """
        return {label: len(indices) for label, indices in self._indices.items()}

    def indices(self, label: Hashable) -> Indices:
        """The coordinates that make up one grade.

        >>> GradedSpace([1, 2]).indices(1)
        array([1, 2])
        """
        if label not in self._indices:
            raise ValueError(f"there is no grade {label!r}")
        return self._indices[label].copy()

    @cached_property
    def _places(self) -> tuple[Indices, Indices]:
        """For each coordinate, the position of its grade and its own position inside it."""
        sizes = np.array(list(map(len, self._indices.values())), np.intp)
        coordinates = np.concatenate([sizes[:0], *self._indices.values()])
        grade, offset = np.zeros((2, self.dimension), np.intp)
        grade[coordinates] = np.repeat(np.arange(len(sizes)), sizes)
        offset[coordinates] = np.arange(self.dimension) - np.repeat(sizes.cumsum() - sizes, sizes)
        return grade, offset

    def _part(self, coordinates: Indices) -> "GradedSpace":
        """The space on some of the coordinates, which keep their keys and grades."""
        keys, grades, chosen = self.keys, self._grades(), coordinates.tolist()
        space = GradedSpace.from_grades(map(grades.__getitem__, chosen), self.labels)
        space._keys = tuple(map(keys.__getitem__, chosen))
        return space

    def _grades(self) -> list[Hashable]:
        """The label of each coordinate."""
        return list(map(self.labels.__getitem__, self._places[0].tolist()))

    @cached_property
    def _positions(self) -> dict[Any, int]:
        return dict(zip(self.keys, range(self.dimension), strict=True))

    def _relisted(self, labels: Iterable[Hashable]) -> "GradedSpace":
        """The same coordinates, with the grades in another order, or with more empty ones."""
        space = GradedSpace.from_grades(self._grades(), labels)
        space._keys = self._keys
        return space

    def _occupied(self) -> list[tuple[Hashable, list[int]]]:
        return [(label, found.tolist()) for label, found in self._indices.items() if len(found)]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, GradedSpace):
            return NotImplemented
        return self is other or (self._occupied(), self._keys) == (other._occupied(), other._keys)

    def __hash__(self) -> int:
        return hash((self._keys, *(label for label, found in self._indices.items() if len(found))))

    _as_code: Callable[[], str] | None = None
    """The strategies set this, so that a failing example can be pasted."""

    def __repr__(self) -> str:
        if self._as_code:
            return self._as_code()
        keys = "" if self._keys is None else f", keys={reprlib.repr(self._keys)}"
        return f"GradedSpace({self.dimensions}{keys})"


SpaceLike: TypeAlias = GradedSpace | Iterable[int] | Mapping[Hashable, int]


def as_spaces(domain: SpaceLike, codomain: SpaceLike) -> tuple[GradedSpace, GradedSpace]:
    """Two spaces with the same labels. One that was given by its keys gains the empty grades."""
    source, target = (
        s if isinstance(s, GradedSpace) else GradedSpace(s) for s in (domain, codomain)
    )
    unmatched = set(source.labels) ^ set(target.labels)
    if unmatched and source._keys is None and target._keys is None:
        raise ValueError(
            "the domain and the codomain need the same grades, but only one has "
            f"{sorted(unmatched, key=repr)}; a grade may have dimension 0"
        )
    return aligned(source, target)


def aligned(source: GradedSpace, target: GradedSpace) -> tuple[GradedSpace, GradedSpace]:
    """Equal spaces that have the same labels."""
    if set(source.labels) == set(target.labels):
        return source, target
    if (labels := merged_labels([source.labels, target.labels])) is None:
        # They disagree on the order, so each keeps its own.
        lists = chain(source.labels, target.labels), chain(target.labels, source.labels)
        return source._relisted(lists[0]), target._relisted(lists[1])
    return source._relisted(labels), target._relisted(labels)


def merged_labels(lists: Sequence[Sequence[Hashable]]) -> list[Hashable] | None:
    """All the labels in an order that agrees with each list, if there is one."""
    union = dict.fromkeys(chain(*lists))
    steps = [step for labels in lists for step in pairwise(labels)]
    ascending = _ascending(union) or []
    for candidate in (ascending, ascending[::-1]):
        position = {label: k for k, label in enumerate(candidate)}
        if candidate and all(position[lower] < position[higher] for lower, higher in steps):
            return candidate
    sorter = TopologicalSorter(dict.fromkeys(union, ()))
    for lower, higher in steps:
        sorter.add(higher, lower)
    with suppress(CycleError):
        return list(sorter.static_order())
    return None


def _ascending(labels: Iterable[Any]) -> list[Any] | None:
    with suppress(TypeError):
        ordered = sorted(labels)
        if all(lower < higher for lower, higher in pairwise(ordered)):
            return ordered
    return None
