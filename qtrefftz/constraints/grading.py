"""Polynomials as graded spaces, and the matrix of a differential operator between them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice, product

import numpy as np

from graded import GradedSpace
from graded.batch import Pattern
from qtrefftz import limits
from qtrefftz.arrays import Array, Indices
from qtrefftz.expressions.linear import Term
from qtrefftz.series import monomials
from qtrefftz.series.arithmetic import Series
from qtrefftz.series.supports import Support

# A system can pair its equations with its unknowns in very many ways, so the search is cut short.
_MATCHINGS_TRIED, _MATCHINGS_KEPT = 4096, 8


@dataclass(frozen=True)
class Grading:
    """Unknown j has the monomials x^e with e · weights ≤ degrees[j].

    The sweep runs through them by increasing degree, or by decreasing degree if `direction` is -1.
    """

    weights: tuple[int, ...]
    degrees: tuple[int, ...]
    direction: int = 1

    def reach(self, term: Term) -> int:
        """The degree that is left of an unknown after this derivative."""
        return self.degrees[term.unknown] - sum(map(int.__mul__, self.weights, term.orders))

    def truncation(self, terms: Sequence[Term]) -> int:
        """The degree up to which an equation with these terms holds, at a regular point."""
        return (min if self.direction > 0 else max)(map(self.reach, terms))

    def monomials(self, degrees: tuple[int, ...]) -> "MonomialTable":
        return _monomial_table(self.weights, degrees, max(self.degrees))

    def coefficients(self, series: Sequence[Series], degrees: tuple[int, ...], count: int) -> Array:
        """The series cut to these degrees, one below the other, on `count` cells."""
        table = self.monomials(degrees)
        coefficients = series[0].scalars.field.zeros((len(table), count))
        for component, (one, degree) in enumerate(zip(series, degrees, strict=True)):
            kept = np.flatnonzero(one.support.exponents @ self.weights <= degree)
            coefficients[table.find(component, one.support.exponents[kept])] = one.data[kept]
        return coefficients


@dataclass(frozen=True, eq=False)
class MonomialTable:
    """The monomials of several polynomials, one after the other."""

    exponents: Indices
    components: Indices
    grades: Indices
    """Degrees, raised so that each polynomial's highest one has the same grade."""

    def __len__(self) -> int:
        return len(self.exponents)

    @cached_property
    def _ranks(self) -> Indices:
        return monomials.rank(self.exponents)

    def find(self, component: int, exponents: Indices) -> Indices:
        rows = monomials.rows_of(self.components, component)
        return rows.start + self._ranks[rows].searchsorted(monomials.rank(exponents))


@lru_cache(maxsize=128)
def _monomial_table(weights: tuple[int, ...], degrees: tuple[int, ...], top: int) -> MonomialTable:
    tables = [monomials.exponents(weights, degree) for degree in degrees]
    exponents = np.concatenate(tables)
    limits.require(len(exponents), limits.MONOMIALS, "the number of monomials")
    components = np.repeat(np.arange(len(degrees)), [len(table) for table in tables])
    exponents.flags.writeable = components.flags.writeable = False
    return MonomialTable(
        exponents, components, exponents @ weights + top - np.array(degrees)[components]
    )


@dataclass(frozen=True, eq=False)
class Layout:
    """D_p for one set of Taylor terms. A value is one Taylor coefficient of one coefficient."""

    grading: Grading
    truncations: tuple[int, ...]
    coefficients: tuple[tuple[int, Term, Support], ...]
    """The equation, the derivative and the support of each coefficient, in the order of values."""

    @cached_property
    def _owners(self) -> list[tuple[int, Term]]:
        return [(i, term) for i, term, support in self.coefficients for _ in range(len(support))]

    @cached_property
    def _lags(self) -> Indices:
        """By how many grades each value is below the diagonal."""
        grading = self.grading
        lags = [
            support.exponents @ grading.weights + grading.reach(term) - self.truncations[i]
            for i, term, support in self.coefficients
        ]
        return grading.direction * np.concatenate(lags)

    @cached_property
    def diagonal(self) -> list[list[int]]:
        """For each equation, the values that are on the diagonal."""
        found: list[list[int]] = [[] for _ in self.truncations]
        for value in np.flatnonzero(self._lags == 0).tolist():
            found[self._owners[value][0]].append(value)
        return found

    @property
    def leading(self) -> list[tuple[int, Term]]:
        """The equation and the derivative of each value on the diagonal."""
        return [self._owners[value] for values in self.diagonal for value in values]

    @cached_property
    def couplings(self) -> Mapping[tuple[int, int], slice | Indices]:
        """The values that belong to each equation and unknown."""
        owners = [(equation, term.unknown) for equation, term in self._owners]
        starts = {owner: owners.index(owner) for owner in dict.fromkeys(owners)}
        return {owner: slice(start, start + owners.count(owner)) for owner, start in starts.items()}

    def orders(self, value: int) -> tuple[int, ...]:
        return self._owners[value][1].orders

    @cached_property
    def pattern(self) -> Pattern:
        grading = self.grading
        domain, codomain = grading.monomials(grading.degrees), grading.monomials(self.truncations)
        pieces, first, size = [], 0, 0
        for equation, term, support in self.coefficients:
            columns = np.flatnonzero(
                (domain.components == term.unknown) & (domain.exponents >= term.orders).all(axis=1)
            )
            lowered = domain.exponents[columns] - term.orders
            room = self.truncations[equation] - lowered @ grading.weights
            # Values above the diagonal vanish at these cells; that is what set the truncation.
            kept = np.flatnonzero(self._lags[first : first + len(support)] >= 0)
            degrees = support.exponents[kept] @ grading.weights
            order = np.argsort(degrees, kind="stable")
            counts = degrees[order].searchsorted(room, side="right")
            size += int(counts.sum())
            limits.require(size, limits.SUMMANDS, "the number of terms in one cell's matrix")
            source = np.repeat(np.arange(len(columns)), counts)
            value = kept[order][monomials.ragged_range(counts)]
            rows = codomain.find(equation, lowered[source] + support.exponents[value])
            weights = monomials.falling_factorial(domain.exponents[columns], term.orders)
            pieces.append((rows, columns[source], first + value, weights[source]))
            first += len(support)
        lowest = int(codomain.grades.min(initial=0))
        labels = range(lowest, max(grading.degrees) + 1)[:: grading.direction]
        spaces = [GradedSpace.from_grades(s.grades.tolist(), labels) for s in (domain, codomain)]
        rows, columns, values, weights = map(np.concatenate, zip(*pieces, strict=True))
        candidates = list(dict.fromkeys(self._candidates()))
        return Pattern(spaces[0], spaces[1], rows, columns, values, weights, candidates)

    def _candidates(self) -> Iterator[tuple[int, ...]]:
        """Any one term; in a system, one derivative along a common axis for each equation."""
        if len(self.diagonal) == 1:
            yield from ((v,) for v in sorted(self.diagonal[0], key=self.orders, reverse=True))
            return
        for axis in range(len(self.grading.weights)):
            along = [
                [value for value in values if self.orders(value)[axis] == sum(self.orders(value))]
                for values in self.diagonal
            ]
            matchings = (
                values
                for values in islice(product(*along), _MATCHINGS_TRIED)
                if len({self._owners[value][1].unknown for value in values}) == len(values)
            )
            yield from islice(matchings, _MATCHINGS_KEPT)


layout_for = lru_cache(maxsize=32)(Layout)


@dataclass(frozen=True, eq=False)
class DenseLayout(Layout):
    """A matrix on the same monomials with no structure. Each entry is a value, row by row."""

    dropped: tuple[int, ...]
    """The monomials of the equations that have no row."""

    @cached_property
    def equations(self) -> Indices:
        """The equation of each row."""
        return np.delete(self.grading.monomials(self.truncations).components, list(self.dropped))

    @cached_property
    def couplings(self) -> Mapping[tuple[int, int], Indices]:
        unknowns = self.grading.monomials(self.grading.degrees).components
        pairs = np.ndindex(len(self.truncations), len(self.grading.degrees))
        return {
            (i, j): np.flatnonzero(np.outer(self.equations == i, unknowns == j)) for i, j in pairs
        }

    @cached_property
    def pattern(self) -> Pattern:
        height, width = len(self.equations), len(self.grading.monomials(self.grading.degrees))
        limits.require(height * width, limits.SUMMANDS, "the number of terms in one cell's matrix")
        terms, spaces = np.arange(height * width), (GradedSpace([width]), GradedSpace([height]))
        return Pattern(*spaces, *np.divmod(terms, width), terms, np.ones_like(terms))


dense_layout = lru_cache(maxsize=32)(DenseLayout)
