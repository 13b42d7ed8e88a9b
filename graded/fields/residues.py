"""Machine integers as the workspace of prime fields, with products done exactly by BLAS.

FLINT's own residues are Python objects, and handing them to its matrices dominates the sweep.
"""

from dataclasses import dataclass
from functools import cache, partial
from typing import Any, ClassVar

import flint
import numpy as np

from graded.arrays import Array, Reals, map_entries
from graded.fields.base import Field, from_echelon, with_identity
from graded.fields.factors import Factors
from graded.fields.scalars import from_residues

# The sum of two residues has to fit an int64.
PRIME_LIMIT = 2**62
# A sum of this many products of two digits of this many bits is exact in a double.
_TERMS, _BITS = 2**11, 21
# From this many entries on, handing a block to FLINT costs more than a few products.
_LARGE_BLOCK = 200


def _digits(values: Array, prime: int) -> Array:
    """The digits of the residues, lowest first, along a new first axis."""
    shifts = np.arange(0, prime.bit_length(), _BITS).reshape(-1, *[1] * values.ndim)
    return (values >> shifts) & (2**_BITS - 1)


def _reduce(products: Array, prime: int) -> Array:
    """The residue of the number in which `products[i, j]` has the weight of digit i + j."""
    count = len(products)
    sums = np.zeros((2 * count - 1, *products.shape[2:]), np.int64)
    for place, row in enumerate(products):
        sums[place : place + count] += row
    # Horner's rule. Both large terms wrap around, but their difference is small and so exact.
    total = sums[-1:]
    for digit in sums[-2::-1]:
        quotient = (total * (2**_BITS / prime)).astype(np.int64)
        total = (total << _BITS) - quotient * prime + digit
    return (total - total // prime * prime)[0, ...]


class _Elements(np.ndarray[Any, Any]):
    """An int64 array whose ``+``, ``-`` and ``*`` reduce, and which refuses other arithmetic."""

    prime: ClassVar[int]
    __array_priority__ = 1.0

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        prime, out = self.prime, options.pop("out", None)
        labels = [np.asarray(x) if type(x) is type(self) else _integers(x) % prime for x in inputs]
        if method != "__call__" or options:
            return NotImplemented
        if ufunc in (np.equal, np.not_equal):
            return ufunc(*labels)
        if ufunc is np.multiply:
            left, right = (_digits(x, prime) for x in np.broadcast_arrays(*labels))
            result = _reduce(left[:, None] * right, prime)
        elif ufunc in (np.add, np.subtract, np.negative):
            result = np.asarray(ufunc(*labels))
            result -= result // prime * prime
        else:
            return NotImplemented
        if out is None:
            return result.view(type(self))
        out[0][...] = result
        return out[0]

    def __getitem__(self, key: Any) -> Any:
        # A single entry would otherwise come out as a bare integer.
        item = super().__getitem__(key)
        return item if isinstance(item, np.ndarray) else np.asarray(item).view(type(self))

    def __reduce__(self) -> Any:
        return _elements, (np.asarray(self), self.prime)


def _integers(values: Any) -> Array:
    return np.asarray(values).astype(np.int64, casting="safe")


@cache
def _element_class(prime: int) -> Any:
    return type(f"Residues{prime}", (_Elements,), {"prime": prime})


def _elements(labels: Array, prime: int) -> Array:
    return labels.view(_element_class(prime))


@dataclass(frozen=True)
class Residues(Field):
    public: Field
    prime: int

    def convert(self, values: Any) -> Array:
        if type(values) is _element_class(self.prime):
            return values
        labels = self.public.convert(values).view(np.ndarray)
        return _elements(labels.astype(np.int64), self.prime)

    def _export(self, values: Array) -> Array:
        return from_residues(self.public.backend, np.asarray(values))

    def zeros(self, shape: tuple[int, ...]) -> Array:
        return _elements(np.zeros(shape, np.int64), self.prime)

    def identity(self, size: int) -> Array:
        return _elements(np.eye(size, dtype=np.int64), self.prime)

    def reciprocal(self, values: Array) -> Array:
        inverses = [pow(value, -1, self.prime) for value in values.ravel().tolist()]
        return _elements(np.array(inverses, np.int64).reshape(values.shape), self.prime)

    def magnitude(self, values: Array) -> Reals:
        return np.asarray(np.asarray(values) != 0, dtype=float)

    def _scalars(self, values: Array) -> list[Any]:
        return map_entries(partial(flint.nmod, mod=self.prime), np.asarray(values)).tolist()

    def _from_scalars(self, scalars: list[Any]) -> Array:
        return _elements(np.fromiter(map(int, scalars), np.int64, len(scalars)), self.prime)

    def _product(self, left: Array, right: Array) -> Array:
        if len(right) > _TERMS:
            half = len(right) // 2
            first = self._product(left[:, :half], right[:half])
            return first + self._product(left[:, half:], right[half:])
        a, b = (_digits(np.asarray(x), self.prime).astype(float) for x in (left, right))
        return _elements(_reduce((a[:, None] @ b).astype(np.int64), self.prime), self.prime)

    def _factor(self, matrix: Array) -> Factors:
        work = with_identity(self, matrix)
        if not matrix.size:
            return from_echelon(self, work, np.zeros(0, np.intp))
        if matrix.size >= _LARGE_BLOCK and (found := self._back_substitute(work)) is not None:
            return found
        echelon = flint.nmod_mat(*work.shape, work.ravel().tolist(), self.prime).rref()[0]
        labels = np.fromiter(map(int, echelon.entries()), np.int64, work.size).reshape(work.shape)
        leading = (labels != 0).argmax(axis=1)
        pivots = leading[leading < matrix.shape[1]]
        return from_echelon(self, _elements(labels, self.prime), pivots)

    def _back_substitute(self, work: Array) -> Factors | None:
        """If the rows of D start in distinct columns, as on monomials, products suffice."""
        height, leading = len(work), (np.asarray(work) != 0).argmax(axis=1)
        pivots, order = np.unique(leading, return_index=True)
        if len(pivots) < height or pivots[-1] >= work.shape[1] - height:
            return None
        work = work[order] * self.reciprocal(work[order, pivots])[:, None]
        # The pivot columns are I - N with N nilpotent. A step makes them I - N².
        while np.asarray(nilpotent := self.identity(height) - work[:, pivots]).any():
            work = work + self._product(nilpotent, work)
        return from_echelon(self, work, pivots)
