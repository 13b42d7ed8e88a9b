"""Truncated power series in several variables, with one column of coefficients per cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from qtrefftz.arrays import Array, Indices
from qtrefftz.series import supports
from qtrefftz.series.scalars import Scalars
from qtrefftz.series.supports import Products, Support

# Below this many cells, loading the compiled loop takes longer than it saves.
_COMPILED_FROM = 256
# A sum within this many roundings of its largest term is taken for zero.
_ROUNDINGS = 4


@dataclass(eq=False, slots=True)
class Series:
    """`data[k]` holds the coefficients of monomial k of the support. One column may serve all."""

    scalars: Scalars
    order: int
    support: Support
    data: Array

    @property
    def value(self) -> Array:
        return self.data[0]

    def constant(self, value: Any) -> Series:
        """A series like this one for a number, or for an array of values by cell."""
        values = value if getattr(value, "ndim", 0) else self.scalars.number(value)
        return self._like(supports.linear(self.support.dimension), values[None])

    def _like(self, support: Support, data: Array) -> Series:
        return Series(self.scalars, self.order, support, data)

    def _zeros(self, support: Support, *inputs: Array) -> Series:
        shape = len(support), max(array.shape[-1] for array in inputs)
        return self._like(support, self.scalars.zeros(shape, *inputs))

    def truncated(self, order: int) -> Series:
        if order == self.order:
            return self
        support = supports.truncated(self.support, order)
        return Series(self.scalars, order, support, self.data[: len(support)])

    def on(self, cells: Any) -> Series:
        return self if self.data.shape[1] == 1 else self._like(self.support, self.data[:, cells])

    def plus(self, *others: Series) -> Series:
        terms = self, *others
        support, places = supports.union(tuple(term.support for term in terms))
        total = self._zeros(support, *(term.data for term in terms))
        total.data[places[0]] = self.data
        for rows, term in zip(places[1:], others, strict=True):
            total.data[rows] += term.data
        return total

    def without_residue(self, terms: Sequence[Series]) -> Series:
        """This sum of the terms, with zeros for what is left of them only by rounding.

        Only the cells where the value vanishes matter: there it decides on a pole or a shift.
        """
        field = self.scalars.field
        if not field.precision:
            return self
        noise = _ROUNDINGS * field.precision
        sizes = reduce(np.maximum, (field.magnitude(term.value) for term in terms))
        cells = np.flatnonzero(field.magnitude(self.value) <= noise * sizes)
        if len(cells):
            parts = [term.on(cells) for term in terms]
            bound = np.zeros((len(self.data), len(cells)))
            _, places = supports.union(tuple(term.support for term in terms))
            for rows, part in zip(places, parts, strict=True):
                bound[rows] = np.maximum(bound[rows], field.magnitude(part.data))
            data = self.data[:, cells]
            data[field.magnitude(data) < noise * bound] = self.scalars.number(0)[0]
            self.data[:, cells] = data
        return self

    def scaled(self, factors: Array) -> Series:
        return self._like(self.support, self.data * factors)

    def __add__(self, other: Series | int) -> Series:
        return self.plus(other if isinstance(other, Series) else self.constant(other))

    def __neg__(self) -> Series:
        return self._like(self.support, -self.data)

    def __sub__(self, other: Series) -> Series:
        return self + -other

    def __mul__(self, other: Series) -> Series:
        short, long = (self, other) if len(self.data) <= len(other.data) else (other, self)
        if len(short.data) == 1:
            return long.scaled(short.data)
        return short._times(long, self.order)

    def _times(self, other: Series, order: int, constant: Array | None = None) -> Series:
        """The product; or `constant + (self - self.value) * other` if a constant is given."""
        extra = () if constant is None else (constant,)
        support, products = supports.product(self.support, other.support, order, len(extra))
        result = self._zeros(support, self.data, other.data, *extra)
        accumulate(result.data, self.data, other.data, products)
        if constant is not None:
            result.data[0] = constant
        return result

    def __truediv__(self, other: Series) -> Series:
        self.scalars.require_nonzero(other.value)
        inverse = self.scalars.field.reciprocal(other.value)
        support, rows, products = supports.quotient(self.support, other.support, self.order)
        result = self._zeros(support, self.data, other.data)
        result.data[rows] = self.data * inverse
        accumulate(result.data, other.data * -inverse, result.data, products)
        return result

    def __pow__(self, exponent: int) -> Series:
        if exponent == 1:
            return self
        root = self ** (exponent // 2)
        return root * root * self if exponent % 2 else root * root

    @property
    def reach(self) -> int:
        """The highest power of `self - self.value` that can be nonzero within the order."""
        return self.order // int(self.support.degrees[1]) if len(self.data) > 1 else 0

    def compose(self, coefficients: Sequence[Array]) -> Series:
        """f(self) by Horner's rule, from the Taylor coefficients of f at `self.value`."""
        result = self.constant(coefficients[-1])
        for power in reversed(range(len(coefficients) - 1)):
            result = self._times(result, self.order - power, coefficients[power])
        return result

    def at(self, offsets: Array) -> Array:
        """The values of this polynomial at offsets (d, points, cells or 1), by Horner's rule."""

        def horner(rows: Indices, axis: int) -> Array:
            if len(rows) < 2 and not self.support.exponents[rows, axis:].any():
                return self.data[rows].sum(axis=0)
            powers = self.support.exponents[rows, axis]
            parts = (horner(rows[powers == n], axis + 1) for n in range(powers.max(), -1, -1))
            return reduce(lambda total, part: total * offsets[axis] + part, parts)

        return horner(np.arange(len(self.data)), 0)

    def derivative(self, axis: int, factor: Array) -> Series:
        """The derivative times a factor. It is one order shorter."""
        support, sources, powers = supports.derivative(self.support, axis)
        data = self.data[sources] * factor
        data *= self.scalars.convert(powers)[:, None]
        return Series(self.scalars, self.order - 1, support, data)

    def euler(self) -> Series:
        """Each term times its degree: the derivative along rays, which obeys the chain rule."""
        return self.scaled(self.scalars.convert(self.support.degrees)[:, None])

    def integral(self, value: Array) -> Series:
        """The series with this value whose `euler` is this one."""
        degrees = self.scalars.convert(self.support.degrees[1:])
        if not self.scalars.field.magnitude(degrees).all():
            raise ValueError(
                f"a coefficient has no Taylor series this long in {self.scalars.field}"
            )
        result = self._zeros(self.support, self.data, value)
        result.data[0] = value
        result.data[1:] = self.data[1:] * self.scalars.field.reciprocal(degrees)[:, None]
        return result


def patched(parts: Sequence[tuple[Indices, Series]], count: int) -> Series:
    """A series on `count` cells, from series on some of them. Later parts take precedence."""
    support, places = supports.union(tuple(series.support for _, series in parts))
    first = parts[0][1]
    data = first.scalars.zeros((len(support), count), *(series.data for _, series in parts))
    for rows, (members, series) in zip(places, parts, strict=True):
        data[np.ix_(np.arange(len(support))[rows], members)] = series.data
    return first._like(support, data)


def accumulate(result: Array, left: Array, right: Array, products: Products) -> None:
    """Add these products of rows to the result, in place."""
    if result.dtype.kind in "fc" and min(left.shape[1], right.shape[1]) >= _COMPILED_FROM:
        from qtrefftz.series import compiled

        compiled.accumulate(result, *map(np.ascontiguousarray, (left, right)), products.triples)
    else:
        for row, rows, targets in products.steps:
            result[targets] += left[row] * right[rows]
