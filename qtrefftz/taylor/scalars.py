"""Constants, signs and function values in the field at hand."""

from typing import Any

import numpy as np

from graded import Field, Multiprecision
from graded.arrays import Array, Indices, map_entries
from graded.fields.exact import FiniteField, SympyField
from graded.fields.floating import Doubles

_NUMPY_NAMES = {"pow": "power", "atan2": "arctan2"}
_EXACT_VALUES = {
    **dict.fromkeys(["sin", "tan", "asin", "atan", "expm1", "log1p"], (0, 0)),
    **dict.fromkeys(["sinh", "tanh", "asinh", "atanh"], (0, 0)),
    **dict.fromkeys(["exp", "cos", "cosh"], (0, 1)),
    "log": (1, 0),
    "pow": (1, 1),
}


class Undefined(Exception):
    """There is no Taylor series at the cells where `mask` is true."""

    def __init__(self, mask: Array, reason: str = "has a pole or a kink") -> None:
        self.mask, self.reason = mask, reason


def scalars_for(field: Field) -> "Scalars":
    if isinstance(field, Doubles):
        return _Doubles(field)
    return _Multiprecision(field) if isinstance(field, Multiprecision) else Scalars(field)


class Scalars:
    """Any field. A function has a value in it only if SymPy finds one exactly."""

    def __init__(self, field: Field) -> None:
        self.field = field

    def convert(self, values: Any) -> Array:
        return self.field.convert(values)

    def number(self, value: Any) -> Array:
        if isinstance(value, complex) and not self.field.precision:
            return self.number(value.real) + self.number(value.imag) * self.constant("I")
        return self.convert([value])

    def constant(self, name: str) -> Array:
        import sympy

        return self.convert([getattr(sympy, name)])

    def zeros(self, shape: tuple[int, ...], *like: Array) -> Array:
        return self.field.zeros(shape)

    def require_nonzero(self, values: Array) -> None:
        if not (sizes := self.field.magnitude(values)).all():
            raise Undefined(sizes == 0)

    def sign(self, values: Array) -> Indices:
        numbers = self.to_sympy(values)
        if self._is_finite or not all(number.is_comparable for number in numbers):
            raise TypeError(
                f"these elements of {self.field} have no sign, which a comparison needs"
            )
        return np.array([bool(number > 0) - bool(number < 0) for number in numbers])

    def conjugate(self, values: Array) -> Array:
        return self._through_sympy(lambda value: value.conjugate(), values)

    def function(self, name: str, *args: Array) -> Array:
        if name in _EXACT_VALUES:
            point, value = map(self.number, _EXACT_VALUES[name])
            if not self.field.magnitude(args[0] - point).any():
                return value
        from qtrefftz.expressions.symbolic import sympy_function

        return self._through_sympy(sympy_function(name), *args)

    def special(self, function: Any, values: Array) -> Array:
        """The values of a SymPy Lambda."""
        return self._through_sympy(function, values)

    def _through_sympy(self, function: Any, *args: Array) -> Array:
        if self._is_finite:
            raise TypeError(
                f"mixed fields: a function in a coefficient has no value in {self.field}"
            )
        results = np.frompyfunc(function, len(args), 1)(*map(self.to_sympy, args))
        infinite = np.array([value.is_number and not value.is_finite for value in results], bool)
        if infinite.any():
            raise Undefined(infinite)
        return self.convert(results)

    @property
    def _is_finite(self) -> bool:
        field = self.field
        return isinstance(field, FiniteField) or (
            isinstance(field, SympyField) and field.domain.is_FiniteField
        )

    def to_sympy(self, values: Array) -> Array:
        from qtrefftz.expressions.symbolic import scalar_to_sympy

        domain = getattr(self.field, "domain", None)
        converted = np.empty(values.shape, object)
        for index in np.ndindex(values.shape):
            converted[index] = scalar_to_sympy(values[index], domain)
        return converted


class _Multiprecision(Scalars):
    field: Multiprecision

    def function(self, name: str, *args: Array) -> Array:
        function = getattr(self.field.context, "power" if name == "pow" else name)
        return np.frompyfunc(function, len(args), 1)(*args)

    def conjugate(self, values: Array) -> Array:
        return map_entries(self.field.context.conj, values)


class _Doubles(Scalars):
    """Arrays stay real for as long as they can, even in the complex field."""

    field: Doubles

    def convert(self, values: Any) -> Array:
        if type(values) is np.ndarray and values.dtype.kind in "iuf":
            return values.astype(float, copy=False)
        array = self.field.convert(values)
        return array if array.imag.any() else array.real

    def number(self, value: Any) -> Array:
        if type(value) is int and abs(value) < 2**53:
            return np.array([float(value)])
        return self.convert([value])

    def constant(self, name: str) -> Array:
        return self.number({"pi": np.pi, "E": np.e, "I": 1j}[name])

    def zeros(self, shape: tuple[int, ...], *like: Array) -> Array:
        return np.zeros(shape, np.result_type(*like))

    def require_nonzero(self, values: Array) -> None:
        if not values.all():
            raise Undefined(values == 0)

    def sign(self, values: Array) -> Indices:
        if (unordered := np.isnan(values) | (values.imag != 0)).any():
            raise Undefined(unordered, "compares numbers that are not real")
        return np.sign(values.real).astype(np.intp)

    def conjugate(self, values: Array) -> Array:
        return values.conj()

    def function(self, name: str, *args: Array) -> Array:
        inverse = "arc" + name[1:] if name[0] == "a" else name
        return self._real_if_possible(getattr(np, _NUMPY_NAMES.get(name, inverse)), *args)

    def special(self, function: Any, values: Array) -> Array:
        from qtrefftz.taylor.special import numeric

        return self._real_if_possible(numeric(function), values)

    def _real_if_possible(self, function: Any, *args: Array) -> Array:
        values = function(*args)
        if self.field.dtype is complex:
            if np.isnan(values).any():
                return function(*(arg.astype(complex) for arg in args))
        elif (unreal := np.isnan(values)).any() or (
            values.dtype.kind == "c" and (unreal := values.imag != 0).any()
        ):
            raise Undefined(unreal, "is singular or not real (see field=complex)")
        return values if self.field.dtype is complex else values.real
