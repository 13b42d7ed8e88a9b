"""FLINT as the workspace of the rationals and of primes too large for `Residues`."""

from abc import abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from numbers import Rational
from typing import Any, NamedTuple

import flint
import numpy as np

from graded.arrays import Array, map_entries
from graded.fields.base import Field, ObjectField, from_echelon, with_identity
from graded.fields.factors import Factors
from graded.fields.scalars import from_residues

# FLINT's fast residues are machine words.
WORD_LIMIT = 2**64


class _Flint(ObjectField):
    """FLINT scalars in object arrays; products and eliminations go through FLINT matrices."""

    @abstractmethod
    def _scalar(self, integer: int) -> Any: ...

    @abstractmethod
    def _matrix(self, array: Array) -> Any: ...

    @staticmethod
    def _array(matrix: Any) -> Array:
        shape = matrix.nrows(), matrix.ncols()
        return np.fromiter(matrix.entries(), object, shape[0] * shape[1]).reshape(shape)

    def zeros(self, shape: tuple[int, ...]) -> Array:
        return np.full(shape, self._scalar(0), object)

    def identity(self, size: int) -> Array:
        return np.array([self._scalar(0), self._scalar(1)], object)[np.eye(size, dtype=np.intp)]

    def reciprocal(self, values: Array) -> Array:
        return 1 / values

    def _product(self, left: Array, right: Array) -> Array:
        in_left = left.astype(bool)
        used = np.flatnonzero(in_left.any(axis=0))
        in_left, in_right = in_left[:, used], right[used].astype(bool)
        if in_left.sum(axis=0) @ in_right.sum(axis=1) > left.size + right.size:
            return self._array(self._matrix(left) * self._matrix(right))
        # Fewer products than there are entries to hand over to FLINT.
        rows, inner = np.nonzero(in_left)
        pair, columns = np.nonzero(in_right[inner])
        rows, inner = rows[pair], used[inner[pair]]
        product = self.zeros((len(left), right.shape[1]))
        np.add.at(product, (rows, columns), left[rows, inner] * right[inner, columns])
        return product

    def _factor(self, matrix: Array) -> Factors:
        work = with_identity(self, matrix)
        if not matrix.size:
            return from_echelon(self, work, np.zeros(0, np.intp))
        work = self._array(self._matrix(work).rref()[0])
        leading = work.astype(bool).argmax(axis=1)
        return from_echelon(self, work, leading[leading < matrix.shape[1]])


@Rational.register
class _LowestTerms(NamedTuple):
    """`Fraction` copies a `Rational` as it is, which saves a gcd of huge integers."""

    numerator: int
    denominator: int


@dataclass(frozen=True)
class FlintRationals(_Flint):
    public: Field

    def convert(self, values: Any) -> Array:
        if type(values) is np.ndarray and values.dtype.kind in "iu":
            return map_entries(flint.fmpq, values)
        fractions = self.public.convert(values)
        return self._map_nonzero(lambda x: flint.fmpq(*x.as_integer_ratio()), fractions, self)

    def _export(self, values: Array) -> Array:
        def fraction(value: Any) -> Fraction:
            return Fraction(_LowestTerms(int(value.p), int(value.q)))  # type: ignore[call-overload]

        return self._map_nonzero(fraction, values, self.public)

    @staticmethod
    def _map_nonzero(function: Any, values: Array, target: Field) -> Array:
        mapped, nonzero = target.zeros(values.shape), values.astype(bool)
        mapped[nonzero] = map_entries(function, values[nonzero])
        return mapped

    def _scalar(self, integer: int) -> Any:
        return flint.fmpq(integer)

    def _matrix(self, array: Array) -> Any:
        return flint.fmpq_mat(*array.shape, array.ravel().tolist())


@dataclass(frozen=True)
class FlintResidues(_Flint):
    public: Field

    def convert(self, values: Any) -> Array:
        labels = self.public.convert(values).view(np.ndarray)
        return self._array(self._matrix(labels.reshape(1, -1))).reshape(labels.shape)

    def _export(self, values: Array) -> Array:
        labels = np.fromiter(map(int, values.ravel().tolist()), np.uint64, values.size)
        return from_residues(self.public.backend, labels.reshape(values.shape))

    def _scalar(self, integer: int) -> Any:
        return flint.nmod(integer, self.public.backend.order)

    def _matrix(self, array: Array) -> Any:
        return flint.nmod_mat(*array.shape, array.ravel().tolist(), self.public.backend.order)
