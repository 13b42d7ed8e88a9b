"""Making the diagonal onto for many members at once, by `graded.rounding.echelon`."""

from collections.abc import Hashable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from graded.arrays import Array, Indices, Mask, Reals
from graded.batch.orthogonal import orthogonal_solutions
from graded.batch.pattern import Pattern
from graded.fields import as_field
from graded.fields.base import Field
from graded.rounding.echelon import Elimination, Strip
from graded.rounding.junk import sizes_of_entries
from graded.rounding.policy import Policy, read_policy
from graded.spaces import GradedSpace

# Entries at a time, which bounds the memory.
_CHUNK_ENTRIES = 2**21


class Reduced(NamedTuple):
    """Independent equations for some `members`, whose pattern has one pivot."""

    members: Indices
    pattern: Pattern
    values: Array
    rhs: Array
    redundant: Indices
    """The original rows that are left out."""
    solvable: Mask
    doubtful: Mask
    """Whether the true rank may be higher."""
    amplification: Reals
    """How much cancellation has magnified the rounding errors of the rows."""
    drift: Array
    """Samples of the errors of the values, in roundings: (terms, samples, members)."""


def dependence(
    pattern: Pattern,
    values: Array,
    rhs: Array | None,
    field: Field,
    sizes: Reals | None = None,
    *,
    tolerance: float | None = None,
) -> tuple[Mask, Mask]:
    """Which rows follow from the others, in an inexact field. The arguments are those of `solve`.

    Returns:
        A mask (rows, members) of rows that can be left out, and for each member whether its
        right-hand side can be met.

    >>> rows, columns, terms, weights = np.array([[0, 1], [0, 0], [0, 0], [2, 1]])
    >>> twice = Pattern(GradedSpace([1]), GradedSpace([2]), rows, columns, terms, weights)
    >>> rhs = np.array([[2.0, 2.0], [1.0, 3.0]])
    >>> dependence(twice, np.ones((1, 2)), rhs, as_field(float))
    (array([[False, False],
           [ True,  True]]), array([ True, False]))
    """
    height, count = pattern.shape[0], values.shape[1]
    redundant, solvable = np.zeros((height, count), bool), np.ones(count, bool)
    sides = field.zeros((height, 0, count)) if rhs is None else rhs[:, None]
    policy = read_policy(field, tolerance)
    for found in reductions(pattern, values, sides, sizes, np.arange(count), field, policy):
        redundant[np.ix_(found.redundant, found.members)] = True
        solvable[found.members] = found.solvable
    return redundant, solvable


def reductions(
    pattern: Pattern,
    values: Array,
    rhs: Array,
    sizes: Reals | None,
    members: Indices,
    field: Field,
    policy: Policy,
    kept: int | None = None,
) -> Iterator[Reduced]:
    """Groups of members that share their row operations. `rhs` is (rows, sides, all members).

    With `kept`, only the equations and unknowns of so many first grades remain.
    """
    (height, width), sides = pattern.shape, rhs.shape[1]
    position = np.argsort(pattern.by_grade)
    rows = np.concatenate([pattern.places.rows, np.arange(height).repeat(sides)])
    columns = np.concatenate([position[pattern.places.columns], np.tile(range(-sides, 0), height)])
    step = most = max(_CHUNK_ENTRIES // (height * width + 1), 1)
    while len(members):
        some, members = members[:step], members[step:]
        own, own_rhs = values[:, some], rhs[..., some].reshape(-1, len(some))
        if sizes is None:
            of_values, of_rhs = field.magnitude(own), field.magnitude(own_rhs)
        else:
            of_values, of_rhs = (
                sizes[: len(values), some],
                sizes[len(values) :, some][: len(own_rhs)],
            )
        entries, of_entries = (
            pattern.entries(own, field),
            pattern.entries(of_values, as_field(float)),
        )
        if sizes is None:
            of_junk = sizes_of_entries(policy, *pattern.places[:2], field.magnitude(entries))
            of_entries = np.maximum(of_entries, of_junk)
        stacked = np.concatenate([entries, own_rhs]), np.concatenate([of_entries, of_rhs])
        whole = Strip(np.arange(height), rows, columns.astype(np.intp), *stacked)
        with np.errstate(all="ignore"):
            found = _reduce(pattern, whole, sides, Elimination(field, policy, len(some)), kept)
        yield found._replace(members=some[found.members])
        members = np.r_[np.delete(some, found.members), members]
        # Work on a member that cannot follow is lost, so try fewer where few could.
        step = min(4 * len(found.members), most)


def _reduce(
    pattern: Pattern, whole: Strip, sides: int, elimination: Elimination, kept: int | None
) -> Reduced:
    row_grade, row_offset = (index[whole.rows] for index in pattern.codomain._places)
    labels, start = pattern.domain.labels, pattern.shape[1]
    grades: list[Hashable] = []
    pieces = []
    for k, label in reversed(list(enumerate(labels))):
        own, start = row_grade == k, start - len(pattern.domain.indices(label))
        entries = row_offset[own], whole.columns[own], whole.values[own], whole.sizes[own]
        strip = Strip(pattern.codomain.indices(label), *entries)
        elimination.admit(strip)
        strip, pivots, drift = elimination.take_pivots(start)
        if kept is not None and k >= kept:
            continue
        is_pivot = strip.columns == pivots[strip.rows]
        pieces.append((strip.rows + len(grades), *strip[2:], drift, is_pivot))
        grades += [label] * len(pivots)
    rows, columns, values, sizes, drift, is_pivot = map(np.concatenate, zip(*pieces, strict=True))

    field, members = elimination.field, np.flatnonzero(elimination.following)
    values, sizes, inside = values[:, members], sizes[:, members], columns >= 0
    rhs = field.zeros((len(grades), sides, len(members)))
    rhs[rows[~inside], columns[~inside]] = values[~inside]
    rows, columns, values, sizes = (part[inside] for part in (rows, columns, values, sizes))
    starts = rows.searchsorted(np.arange(len(grades)))
    lost = np.maximum.reduceat(sizes, starts) / np.maximum.reduceat(field.magnitude(values), starts)
    terms, pivot = np.arange(len(rows)), tuple(np.flatnonzero(is_pivot[inside]).tolist())
    is_kept = pattern.domain._places[0] < len(labels[:kept])
    columns = (is_kept.cumsum() - 1)[pattern.by_grade[columns]]
    spaces = (
        GradedSpace.from_grades(compress(pattern.domain._grades(), is_kept), labels[:kept]),
        GradedSpace.from_grades(grades, labels[:kept]),
    )
    return Reduced(
        members,
        Pattern(*spaces, rows, columns, terms, np.ones_like(terms), [pivot]),
        values,
        rhs,
        np.sort(np.array(elimination.redundant, np.intp)),
        elimination.solvable[members],
        elimination.doubtful[members],
        lost.max(axis=0, initial=1),
        drift[inside][..., members],
    )


def tilt(found: Reduced, members: Indices, kernels: Array) -> Reals:
    """By how many roundings the errors of the rows turn these orthonormal kernels, in doubles.

    It is often far less than the amplification, since an error along other rows does no harm.
    """
    pattern, samples = found.pattern, found.drift.shape[1]
    vectors = kernels @ np.random.default_rng(0).standard_normal((kernels.shape[2], samples))
    residuals = np.zeros((pattern.shape[0], samples, len(members)), kernels.dtype)
    terms = found.drift[..., members] * np.moveaxis(vectors, 0, -1)[pattern.columns]
    np.add.at(residuals, pattern.rows, terms)
    arguments = found.values[:, members], residuals, np.arange(len(members))
    angles = np.full(len(members), np.inf)
    for done, _, moves, _ in orthogonal_solutions(
        pattern, *arguments, angles.copy(), compiled=False
    ):
        angles[done] = np.linalg.norm(moves, axis=1).max(axis=1)
    return angles
