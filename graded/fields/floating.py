"""Floating-point fields: NumPy's doubles, and mpmath at any precision."""

from dataclasses import dataclass
from functools import cache
from numbers import Number, Rational
from typing import Any

import numpy as np

from graded.arrays import Array, Reals, map_entries
from graded.fields.base import Field
from graded.fields.factors import Factors, orthogonal_factors
from graded.fields.scalars import entries_of, is_instance


@dataclass(frozen=True, repr=False)
class Doubles(Field):
    """float64 or complex128."""

    dtype: type
    precision = float(np.finfo(float).eps)

    @property
    def backend(self) -> Any:
        return self.dtype

    def convert(self, values: Any) -> Array:
        array = np.asarray(entries_of(values, self))
        if array.dtype.kind not in "biufc":
            array = map_entries(self._scalar, array).astype(complex)
        if array.dtype.kind == "c" and self.dtype is float:
            if array.imag.any():
                raise TypeError("mixed fields: got complex values for the field float")
            array = array.real
        return array.astype(self.dtype, copy=False)

    def _scalar(self, value: Any) -> complex:
        symbolic = is_instance(value, "sympy", "Expr") and value.is_number
        if not (symbolic or isinstance(value, Number | np.bool_) or hasattr(value, "_mpf_")):
            raise TypeError(f"mixed fields: {value!r} is not an element of {self}")
        try:
            return complex(value)
        except OverflowError:
            raise ValueError(f"a number is too large for the field {self}") from None

    def zeros(self, shape: tuple[int, ...]) -> Array:
        return np.zeros(shape, self.dtype)

    def reciprocal(self, values: Array) -> Array:
        # Real arrays stay real in the complex field.
        return 1 / values

    def magnitude(self, values: Array) -> Reals:
        return np.abs(values)

    def matmul(self, left: Array, right: Array) -> Array:
        return left @ right

    def _factor(self, matrix: Array, threshold: float) -> Factors:
        return orthogonal_factors(matrix, threshold)

    def __repr__(self) -> str:
        return self.dtype.__name__


@cache
def _context(digits: int) -> Any:
    import mpmath

    context = mpmath.mp.clone()
    context.dps = digits
    return context


@dataclass(frozen=True, repr=False)
class Multiprecision(Field):
    """Real and complex mpmath numbers, whatever `mpmath.mp` is set to.

    Attributes:
        digits: The number of decimal digits, from 5 to 300.

    >>> print(Multiprecision(25).convert([1])[0] / 3)
    0.3333333333333333333333333
    """

    digits: int

    def __post_init__(self) -> None:
        # Magnitudes are doubles, so the rounding error has to be one too.
        if not isinstance(self.digits, int) or not 5 <= self.digits <= 300:
            raise ValueError(f"digits must be an integer from 5 to 300, not {self.digits!r}")
        object.__setattr__(self, "precision", float(self.context.eps))

    @property
    def context(self) -> Any:
        """The mpmath context that the elements belong to."""
        return _context(self.digits)

    backend = context

    def convert(self, values: Any) -> Array:
        return map_entries(self._scalar, entries_of(values, self))

    def _scalar(self, value: Any) -> Any:
        context = self.context
        if isinstance(value, Rational):
            return context.mpf(int(value.numerator)) / int(value.denominator)
        if is_instance(value, "sympy", "Expr") and value.is_number:
            value = value._to_mpmath(context.prec)
        try:
            return +context.convert(value, strings=False)
        except TypeError:
            raise TypeError(f"mixed fields: {value!r} is not an element of {self}") from None

    def __repr__(self) -> str:
        return f"Multiprecision({self.digits})"
