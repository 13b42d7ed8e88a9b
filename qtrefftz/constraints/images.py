"""A differential expression applied to every monomial, at points of many cells."""

from collections.abc import Iterable
from functools import cache, lru_cache
from typing import Any

import numpy as np

from graded.batch import jit
from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.constraints.grading import MonomialTable
from qtrefftz.expressions.linear import Term
from qtrefftz.series import monomials
from qtrefftz.series.monomials import parents_of as parents_of


def fill_images(
    images: Array,
    table: MonomialTable,
    terms: tuple[Term, ...],
    coefficients: Array,
    offsets: Reals,
    cells: slice,
) -> None:
    """Set `images[point, row]` to Σ coefficients[k] ∂^terms[k] of the table's monomial.

    `coefficients` (terms, points, cells) and `offsets` (d, points, cells) hold all cells, and
    `images` (points, monomials, cells) the slice. One cell alone does not pay for loading Numba.
    """
    fill = _fill_with_numpy if offsets.shape[2] == 1 else _compiled()
    fill(images, coefficients, offsets, cells.start, *_tables(table, terms))


def derivatives_of(
    exponents: Indices, components: Indices, terms: Iterable[tuple[int, tuple[int, ...]]]
) -> tuple[Indices, Reals]:
    """What the terms (unknown, orders) make of the monomials.

    A product (row, term, power) says that this term takes the monomial in this row to its factor
    times the monomial of rank `power`.
    """
    products, factors = [], []
    for number, (unknown, orders) in enumerate(terms):
        rows, factor, ranks = monomials.differentiate(exponents, orders)
        own = components[rows] == unknown
        products.append(np.c_[rows, np.full(len(rows), number), ranks][own])
        factors.append(factor[own].astype(float))
    return np.ascontiguousarray(np.concatenate(products)), np.concatenate(factors)


@lru_cache(maxsize=64)
def _tables(table: MonomialTable, terms: tuple[Term, ...]) -> tuple[Indices, Indices, Reals]:
    """The recurrence for the powers, and the products (row, term, power) with their factors."""
    exponents = table.exponents
    products, factors = derivatives_of(exponents, table.components, terms)
    powers = monomials.exponents((1,) * exponents.shape[1], int(exponents.sum(axis=1).max()))
    needed = powers[: products[:, 2].max(initial=0) + 1]
    return np.array(parents_of(needed)), products, factors


def _fill_with_numpy(
    images: Array,
    coefficients: Array,
    offsets: Reals,
    first: int,
    recurrence: Indices,
    products: Indices,
    factors: Reals,
) -> None:
    cells = slice(first, first + images.shape[2])
    images[:], powers = 0, [1.0]
    for axis, parent in recurrence.T[1:]:
        powers.append(powers[parent] * offsets[axis, :, cells])
    for (row, term, power), factor in zip(products, factors, strict=True):
        images[:, row] += factor * coefficients[term, :, cells] * powers[power]


def _fill(
    images: Array,
    coefficients: Array,
    offsets: Reals,
    first: int,
    recurrence: Indices,
    products: Indices,
    factors: Reals,
) -> None:
    # Unsigned indices spare the checks for negative ones, which would keep the loops scalar.
    count, start = np.uintp(images.shape[2]), np.uintp(first)
    powers = np.ones((recurrence.shape[1], images.shape[2]))
    for point in range(np.uintp(len(images))):
        for power in range(np.uintp(1), np.uintp(len(powers))):
            axis, parent = np.uintp(recurrence[0, power]), np.uintp(recurrence[1, power])
            for cell in range(count):
                powers[power, cell] = powers[parent, cell] * offsets[axis, point, start + cell]
        images[point].fill(0)
        for k in range(np.uintp(len(products))):
            row, term = np.uintp(products[k, 0]), np.uintp(products[k, 1])
            lower, factor = np.uintp(products[k, 2]), factors[k]
            for cell in range(count):
                product = coefficients[term, point, start + cell] * (factor * powers[lower, cell])
                images[point, row, cell] += product


@cache
def _compiled() -> Any:
    return jit(_fill, fallback=_fill_with_numpy)
