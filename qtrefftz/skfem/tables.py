"""The values and derivatives of a scikit-fem basis's functions, a few cells at a time.

A *channel* is one number that a form can read from a function at a point: a component of its
value, of its gradient, and so on. A *feature* is a combination of channels, such as the normal
derivative. Features are given by weights with the axes feature, channel and cell, the last of
which may have the length 1. A *table* has the axes cell, feature, point and function.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import prod
from typing import NamedTuple

import numpy as np
from skfem import AbstractBasis, DiscreteField

from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.constraints.images import derivatives_of, parents_of
from qtrefftz.results.functions import Functions
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.series import monomials
from qtrefftz.skfem import kernels

# A DiscreteField lists its arrays in a fixed order, in which these are the positions.
VALUE, GRADIENT, HESSIAN = 0, 1, 4
# A channel of our functions: how often to differentiate by each variable, and which unknown.
Channel = tuple[tuple[int, ...], int]


class Part(NamedTuple):
    """Some channels: which field of a function, which array of that field, and their shape."""

    field: int
    array: int
    shape: tuple[int, ...]


class Tabulator:
    """Makes tables of the functions of any scikit-fem basis, from the arrays that it holds.

    Attributes:
        parts: The channels, in order.
        magnitudes: A typical size of each channel.
        dtype: That of the tables, float or complex.
    """

    def __init__(
        self, functions: Sequence[Sequence[DiscreteField]], shape: tuple[int, int]
    ) -> None:
        self._arrays = [
            [
                np.broadcast_to(array, array.shape[:-2] + shape)
                for field in function
                for array in field.astuple
                if array is not None
            ]
            for function in functions
        ]
        self.parts = [
            Part(number, place, array.shape[:-2])
            for number, field in enumerate(functions[0])
            for place, array in enumerate(field.astuple)
            if array is not None
        ]
        first = [
            np.array([x[..., :1, :] for x in part]) for part in zip(*self._arrays, strict=True)
        ]
        self.magnitudes = np.repeat([np.abs(x).max(initial=0) or 1.0 for x in first], self.sizes)
        self.dtype = np.result_type(float, *first)

    @cached_property
    def sizes(self) -> list[int]:
        return [prod(part.shape) for part in self.parts]

    def table(self, rows: slice, weights: Reals) -> Array:
        """The features with these weights, on a slice of the cells."""
        features, channels = np.nonzero(weights.any(axis=2))
        return self._combine(rows, features, channels, weights[features, channels])

    def _combine(self, rows: slice, features: Indices, channels: Indices, weights: Reals) -> Array:
        values = self._read(rows, channels)
        cells, points, count = values[0].shape
        table = np.zeros((cells, features[-1] + 1, points, count), self.dtype)
        for feature, weight, channel in zip(features, weights, values, strict=True):
            table[:, feature] += weight[:, None, None] * channel
        return table

    def _read(self, rows: slice, channels: Indices) -> list[Array]:
        """Each channel, with the axes cell, point and function."""
        places = [(k, i) for k, part in enumerate(self.parts) for i in np.ndindex(part.shape)]
        return [
            np.array([arrays[k][index][rows] for arrays in self._arrays]).transpose(1, 2, 0)
            for k, index in (places[channel] for channel in channels)
        ]

    def as_fields(self, channels: Array) -> list[DiscreteField]:
        """The arguments of a form, from an array with the axes channel, cell and point."""
        fields: list[list[Array | None]] = [[] for _ in range(self.parts[-1].field + 1)]
        start = 0
        for part, size in zip(self.parts, self.sizes, strict=True):
            array = channels[start : start + size].reshape(part.shape + channels.shape[1:])
            arrays, start = fields[part.field], start + size
            arrays += [None] * (part.array - len(arrays)) + [array]
        return [DiscreteField(*arrays) for arrays in fields]


class LazyTabulator(Tabulator):
    """Evaluates our functions on `cells` at `points` (d, cells, points) when they are needed."""

    def __init__(self, functions: Functions, cells: Indices, points: Reals, hessian: bool) -> None:
        self._functions, self._cells, self._points = functions, cells, np.moveaxis(points, 0, -1)
        self.dtype = np.dtype(functions.field.backend)
        unit, unknowns = np.eye(len(points), dtype=int), len(functions.unknowns)
        orders = {VALUE: 0 * unit[0], GRADIENT: unit}
        orders |= {HESSIAN: unit + unit[:, None]} if hessian else {}
        vector = (unknowns,) * (unknowns > 1)
        self.parts = [Part(0, array, vector + order.shape[:-1]) for array, order in orders.items()]
        length = float(np.abs(functions.scale[0]).min())
        self.magnitudes = np.repeat([length ** -x.max() for x in orders.values()], self.sizes)
        self._channels: list[Channel] = [
            (tuple(derivative), unknown)
            for order in orders.values()
            for unknown in range(unknowns)
            for derivative in order.reshape(-1, len(points)).tolist()
        ]

    def _read(self, rows: slice, channels: Indices) -> list[Array]:
        wanted = [self._channels[channel] for channel in channels]
        derivatives = sorted({derivative for derivative, _ in wanted})
        functions = self._functions.select(self._cells[rows])
        values = functions._evaluate(self._points[rows], derivatives)
        values = values if len(functions.unknowns) > 1 else values[..., None, :]
        return [values[derivatives.index(order), ..., unknown, :] for order, unknown in wanted]

    def _combine(self, rows: slice, features: Indices, channels: Indices, weights: Reals) -> Array:
        functions = self._functions
        if type(functions) is not Polynomials:
            return super()._combine(rows, features, channels, weights)
        plan = _plan(
            np.vstack([functions.exponents.T, functions.components], dtype=np.intp).tobytes(),
            tuple(self._channels[channel] for channel in channels.tolist()),
            tuple(features.tolist()),
        )
        cells, coefficients = self._cells[rows], np.ascontiguousarray(functions.coefficients)
        frame = (x.real.take(cells, axis=0) for x in (functions.center, functions.scale))
        points = np.ascontiguousarray(self._points[rows])
        weights = np.broadcast_to(weights, (len(weights), len(cells))).copy()
        shape = len(cells), features[-1] + 1, points.shape[1], functions._count
        table = np.empty(shape, coefficients.dtype)
        # The monomials are real, so complex coefficients are just twice as many real ones.
        out = table.view(float)
        kernels.tabulate(coefficients.view(float), cells, *frame, points, weights, *plan, out)
        return table

    @property
    def functions(self) -> list["LazyFunction"]:
        return [LazyFunction(self, number) for number in range(self._functions._count)]

    @cached_property
    def fields(self) -> list[DiscreteField]:
        """Every function on every cell, as scikit-fem's own routines need them."""
        values = self._read(slice(None), np.arange(len(self._channels)))
        table = np.array([np.moveaxis(channel, -1, 0) for channel in values])
        return [self.as_fields(table[:, i])[0] for i in range(table.shape[1])]


@dataclass(frozen=True)
class LazyFunction:
    """Stands for the tuple of one field that scikit-fem keeps for each function of a basis."""

    tabulator: LazyTabulator
    number: int

    def __len__(self) -> int:
        return 1

    def __getitem__(self, index: int) -> DiscreteField:
        return [self.tabulator.fields[self.number]][index]


def tabulator_of(basis: AbstractBasis) -> Tabulator:
    functions = basis.basis[: basis.Nbfun]
    first = functions[0]
    if isinstance(first, LazyFunction) and functions == first.tabulator.functions:
        return first.tabulator
    return Tabulator(functions, basis.dx.shape)


@lru_cache(maxsize=32)
def _plan(
    rows: bytes, channels: tuple[Channel, ...], features: tuple[int, ...]
) -> tuple[Array, ...]:
    """The orders, steps, terms and factors of `kernels.tabulate`."""
    orders = np.array([order for order, _ in channels])
    dimension = orders.shape[1]
    table = np.frombuffer(rows, np.intp).reshape(dimension + 1, -1).T
    exponents, components = table[:, :-1], table[:, -1]
    products, factors = derivatives_of(exponents, components, ((u, j) for j, u in channels))
    needed = monomials.exponents((1,) * dimension, int(exponents.sum(axis=1).max()))[1:]
    axes, parents = parents_of(needed)
    return orders, np.c_[parents, axes], np.c_[products, np.take(features, products[:, 1])], factors
