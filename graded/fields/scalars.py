"""Reading foreign scalars without losing or inventing information."""

import sys
from decimal import Decimal
from fractions import Fraction
from math import isfinite
from numbers import Integral, Rational
from typing import Any

import numpy as np

# A rounded double fills its 53 bits. One with fewer than these was meant exactly, as 0.375 is.
_SHORT_BITS, _DOUBLE_BITS = 32, 53


def is_instance(value: Any, module: str, name: str) -> bool:
    """`isinstance`, without importing a slow module that the value cannot have come from."""
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def is_galois(value: Any) -> bool:
    return is_instance(value, "galois", "FieldArray")


def entries_of(values: Any, field: object) -> Any:
    """The values as an array, refusing elements that NumPy would turn into plain integers."""
    if (foreign := find_galois(values)) is not None:
        raise TypeError(f"mixed fields: got elements of {type(foreign).name} for {field}")
    return values if isinstance(values, np.ndarray) else np.array(values, dtype=object)


def find_galois(values: Any) -> Any:
    if "galois" not in sys.modules:
        return None
    if isinstance(values, list | tuple):
        return next((hit for item in values if (hit := find_galois(item)) is not None), None)
    return values if is_galois(values) else None


def as_fraction(value: Any, field: object) -> Fraction:
    """The rational number that a scalar stands for."""
    if type(value) is Fraction:
        return value
    if isinstance(value, Integral | np.bool_):
        return Fraction(int(value))
    if isinstance(value, np.longdouble) and np.isfinite(value) and float(value) != value:
        raise TypeError(f"mixed fields: {value!r} looks rounded, and {field} is exact")
    if isinstance(value, float | np.floating):
        return _from_float(float(value), field)
    if isinstance(value, Decimal):
        return Fraction(value)
    if isinstance(value, Rational) or type(value).__name__ in ("fmpq", "fmpz", "PythonMPQ"):
        return Fraction(int(value.numerator), int(value.denominator))
    raise TypeError(f"mixed fields: {value!r} is not an element of {field}")


def _from_float(value: float, field: object) -> Fraction:
    if not isfinite(value):
        raise ValueError(f"{value} is not finite")
    exact = Fraction(value)
    if abs(exact.numerator) < 2 ** (_DOUBLE_BITS if exact.denominator == 1 else _SHORT_BITS):
        return exact
    if float(typed := f"{value:.14g}") == value:
        return Fraction(typed)
    raise TypeError(
        f"mixed fields: the float {value!r} looks rounded, and {field} is exact; pass a Fraction"
    )


def from_residues(array_class: Any, residues: Any) -> Any:
    """Residues need none of the checks that galois runs entry by entry on large primes."""
    elements = array_class.Zeros(residues.shape)
    elements.view(np.ndarray)[...] = residues
    return elements


def short_precision(values: Any) -> float:
    """The rounding error of the shortest floats in nested lists, if shorter than doubles, or 0."""
    if isinstance(values, list | tuple):
        if set(map(type, values)) <= {int, float, complex, Fraction}:
            return 0.0
        return max(map(short_precision, values))
    kind = getattr(values, "dtype", None)
    return float(np.finfo(kind).eps) if isinstance(kind, np.dtype) and kind.char in "efF" else 0.0
