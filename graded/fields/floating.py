"""Floating-point fields: NumPy's doubles, and mpmath at any precision."""

import threading
from contextlib import nullcontext
from dataclasses import dataclass
from numbers import Number, Rational
from typing import Any

import numpy as np

from graded.arrays import Array, Reals, map_entries
from graded.fields.base import Field
from graded.fields.factors import Factors, orthogonal_factors
from graded.fields.scalars import entries_of, is_instance

# SymPy evaluates by changing mpmath's global precision and back, which threads must not interleave.
_EVALUATING = threading.RLock()
_GUARD_DIGITS = 5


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
            with _EVALUATING if symbolic else nullcontext():
                return complex(value)
        except OverflowError:
            raise ValueError(f"a number is too large for the field {self}") from None

    def zeros(self, shape: tuple[int, ...]) -> Array:
        return np.zeros(shape, self.dtype)

    def identity(self, size: int) -> Array:
        return np.eye(size, dtype=self.dtype)

    def reciprocal(self, values: Array) -> Array:
        # Real arrays stay real in the complex field.
        return 1 / values

    def magnitude(self, values: Array) -> Reals:
        return np.abs(values)

    def matmul(self, left: Array, right: Array) -> Array:
        return left @ right

    def _factor(self, matrix: Array) -> Factors:
        return orthogonal_factors(matrix)

    def __repr__(self) -> str:
        return self.dtype.__name__


class _Contexts(threading.local):
    """Each thread has its own, since mpmath's functions raise the precision while they run."""

    def __init__(self) -> None:
        self.by_digits: dict[int, Any] = {}


_CONTEXTS = _Contexts()


def _context(digits: int) -> Any:
    if digits not in _CONTEXTS.by_digits:
        import mpmath

        _CONTEXTS.by_digits[digits] = context = mpmath.MPContext()
        context.dps = digits
        # The context makes its own classes of numbers, which pickle cannot find by name.
        context.mpf.__reduce__ = lambda x: (_number, (digits, x._mpf_))
        context.mpc.__reduce__ = lambda z: (_number, (digits, *z._mpc_))
    return _CONTEXTS.by_digits[digits]


def _number(digits: int, real: Any, imaginary: Any = None) -> Any:
    context = _context(digits)
    return context.make_mpf(real) if imaginary is None else context.make_mpc((real, imaginary))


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
        """The mpmath context in which the calling thread makes its elements.

        >>> Multiprecision(30).context.dps
        30
        """
        return _context(self.digits)

    backend = context

    def convert(self, values: Any) -> Array:
        return map_entries(self._scalar, entries_of(values, self))

    def _scalar(self, value: Any) -> Any:
        context = self.context
        if isinstance(value, Rational):
            return context.mpf(int(value.numerator)) / int(value.denominator)
        if is_instance(value, "sympy", "Expr") and value.is_number:
            with _EVALUATING:
                parts = [
                    context.convert(part)
                    for part in value.evalf(self.digits + _GUARD_DIGITS).as_real_imag()
                ]
            value = context.mpc(*parts) if parts[1] else parts[0]
        elif callable(value) and hasattr(value, "_mpf_"):
            # A constant such as mpmath.pi would be evaluated at mpmath's global precision.
            value = value(prec=context.prec)
        try:
            return +context.convert(value, strings=False)
        except TypeError:
            raise TypeError(f"mixed fields: {value!r} is not an element of {self}") from None

    def __repr__(self) -> str:
        return f"Multiprecision({self.digits})"
