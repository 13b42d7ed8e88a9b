"""From what a user calls a field, or from sample values, to a `Field`."""

import sys
from collections.abc import Iterable
from fractions import Fraction
from numbers import Integral, Rational
from typing import Any, TypeAlias

import numpy as np

from graded.fields.base import Field
from graded.fields.exact import FiniteField, Rationals, SympyArray, SympyField
from graded.fields.floating import Doubles, Multiprecision
from graded.fields.scalars import find_galois, is_galois, is_instance

FieldLike: TypeAlias = object
"""Whatever `as_field` takes. The libraries that provide fields share no base class."""


def as_field(field: Any) -> Field:
    """The `Field` for float, complex, Fraction, a galois class, a SymPy field or `mpmath.mp`.

    >>> as_field(Fraction).convert([1, 0.25])
    array([Fraction(1, 1), Fraction(1, 4)], dtype=object)
    """
    if isinstance(field, Field):
        return field
    if field is Fraction:
        return Rationals()
    if isinstance(field, type) and issubclass(
        field, getattr(sys.modules.get("galois"), "FieldArray", ())
    ):
        return FiniteField(field)
    if is_instance(field, "sympy.polys.domains.domain", "Domain"):
        return SympyField(field)
    if is_instance(context := getattr(field, "context", field), "mpmath", "MPContext"):
        return Multiprecision(context.dps)
    kind = field.type if isinstance(field, np.dtype) else field
    if kind is float or kind is np.float64:
        return Doubles(float)
    if kind is complex or kind is np.complex128:
        return Doubles(complex)
    raise TypeError(
        f"{field!r} is not a field; use float, complex, Fraction, a galois field class, "
        "a SymPy field, mpmath.mp or an instance of graded.Field"
    )


def infer_field(arrays: Iterable[object]) -> Field:
    """The one field that holds these arrays. Integers alone are taken as rationals."""
    found = {field for array in arrays for field in _fields_in(array)}
    if found == {Doubles(float), Doubles(complex)}:
        return Doubles(complex)
    if len(found) > 1:
        found.discard(Rationals() if not any(field.precision for field in found) else None)
    if len(found) > 1:
        names = " and ".join(sorted(map(repr, found)))
        raise TypeError(f"mixed fields: the entries lie in {names}; pass field=")
    return found.pop() if found else Rationals()


def _fields_in(values: Any) -> set[Field]:
    if (element := find_galois(values)) is not None:
        return {FiniteField(type(element))}
    if isinstance(values, SympyArray) and values.domain is not None:
        return {SympyField(values.domain)}
    array = values if hasattr(values, "dtype") else np.array(values, dtype=object)
    if array.dtype.kind in "biu":
        return set()
    if array.dtype.kind in "fc":
        _refuse_extended(array)
        return {Doubles(float if array.dtype.kind == "f" else complex)}
    samples = {type(entry): entry for entry in array.flat}.values()
    if any(isinstance(sample, np.longdouble | np.clongdouble) for sample in samples):
        _refuse_extended(np.array([x for x in array.flat if isinstance(x, np.inexact)]))
    return {_field_of(sample) for sample in samples if not isinstance(sample, Integral)}


def _refuse_extended(array: Any) -> None:
    if array.dtype.char in "gG":
        with np.errstate(over="ignore"):
            rounded = array.astype(complex)
        if not np.array_equal(rounded, array, equal_nan=True):
            raise TypeError(
                "doubles would round these longdouble entries; pass "
                "field=graded.Multiprecision(digits) to keep their digits, or field=float"
            )


def _field_of(scalar: Any) -> Field:
    if isinstance(scalar, float | np.floating):
        return Doubles(float)
    if isinstance(scalar, complex | np.complexfloating):
        return Doubles(complex)
    if isinstance(scalar, Rational):
        return Rationals()
    if is_galois(scalar):
        return FiniteField(type(scalar))
    if is_instance(getattr(scalar, "context", None), "mpmath", "MPContext"):
        return as_field(scalar.context)
    raise TypeError(f"cannot tell the field of {scalar!r}; pass field=")
