"""Constants, signs and function values in the field at hand."""

from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from graded import Field
from qtrefftz.arrays import Array, Indices, is_double, is_galois, is_instance
from qtrefftz.expressions.functions import ELEMENTARY
from qtrefftz.expressions.lock import MPMATH_LOCK
from qtrefftz.series import digits

_NUMPY_NAMES = {"pow": "power", "abs": "abs"}
_OSCILLATING = "sin", "cos"
# In roundings. A sine of a huge angle has no digits left, but is not set to zero for that.
_LARGEST_SNAPPED = 1e4


class Undefined(Exception):
    """There is no Taylor series at the cells where `mask` is true."""

    def __init__(self, mask: Array, reason: str = "has a pole or a kink") -> None:
        self.mask, self.reason = mask, reason


def sympy_domain(field: Field) -> Any:
    """The field as one of SymPy's domains, or None."""
    is_domain = is_instance(field.backend, "sympy.polys.domains.domain", "Domain")
    return field.backend if is_domain else None


def scalars_for(field: Field) -> "Scalars":
    """The constants and functions of a field."""
    if is_instance(field.backend, "mpmath", "MPContext"):
        return _Multiprecision(field)
    if field.precision and not is_double(field):
        return _Approximate(field)
    return _Doubles(field) if is_double(field) else Scalars(field)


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
        with MPMATH_LOCK:
            numbers = self.to_sympy(values)
            if not self._is_finite and all(number.is_comparable for number in numbers):
                return np.array([bool(number > 0) - bool(number < 0) for number in numbers])
        raise TypeError(f"these elements of {self.field} have no sign, which a comparison needs")

    def conjugate(self, values: Array) -> Array:
        """Symbols count as real."""
        if self.field.backend is Fraction:
            return values
        return self._through_sympy(
            lambda value: value.conjugate().subs({s.conjugate(): s for s in value.free_symbols}),
            values,
        )

    def function(self, name: str, *args: Array) -> Array:
        if name in ELEMENTARY or name == "pow":
            point, value = map(self.number, (1, 1) if name == "pow" else ELEMENTARY[name].exact)
            if not self.field.magnitude(args[0] - point).any():
                return value
        from qtrefftz.expressions.symbolic import apply_function

        return self._through_sympy(partial(apply_function, name), *args)

    def special(self, function: Any, values: Array) -> Array:
        """The values of a SymPy Lambda."""
        from qtrefftz.expressions.symbolic import apply_special

        return self._through_sympy(partial(apply_special, function), values)

    def _through_sympy(self, function: Any, *args: Array) -> Array:
        if self._is_finite:
            raise TypeError(
                f"mixed fields: a function in a coefficient has no value in {self.field}"
            )
        with MPMATH_LOCK:
            results = np.frompyfunc(function, len(args), 1)(*map(self.to_sympy, args))
            infinite = np.array([v.is_number and not v.is_finite for v in results], bool)
            if infinite.any():
                raise Undefined(infinite)
            return self.convert(results)

    @property
    def _is_finite(self) -> bool:
        domain = sympy_domain(self.field)
        return domain.is_FiniteField if domain else is_galois(self.field.zeros((0,)))

    def to_sympy(self, values: Array) -> Array:
        from qtrefftz.expressions.symbolic import scalar_to_sympy

        converted = np.empty(values.shape, object)
        for index in np.ndindex(values.shape):
            converted[index] = scalar_to_sympy(values[index], sympy_domain(self.field))
        return converted


class _Approximate(Scalars):
    """A user's inexact field, whose elements have the functions as methods, as `flint.arb` does."""

    def constant(self, name: str) -> Array:
        if name == "I":
            return self.convert([1j])
        one = self.number(1)
        return (
            self.function("exp", one)
            if name == "E"
            else self.number(4) * self.function("atan", one)
        )

    def conjugate(self, values: Array) -> Array:
        return np.frompyfunc(lambda x: x.conjugate() if hasattr(x, "conjugate") else x, 1, 1)(
            values
        )

    def function(self, name: str, *args: Array) -> Array:
        method = getattr(type(args[0].flat[0]), "__pow__" if name == "pow" else name, None)
        return (
            np.frompyfunc(method, len(args), 1)(*args) if method else super().function(name, *args)
        )


class _Multiprecision(Scalars):
    def constant(self, name: str) -> Array:
        value = {"pi": "pi", "E": "e", "I": "j"}[name]
        return self._evaluate(lambda _: +getattr(digits.context(), value), self.number(0))

    def function(self, name: str, *args: Array) -> Array:
        if name not in ELEMENTARY or not ELEMENTARY[name].over:
            self._require_moderate(args[-1])
        if name == "atan2":
            args = tuple(np.frompyfunc(self.field.backend.re, 1, 1)(arg) for arg in args)
        values = self._evaluate(
            getattr(digits.context(), "power" if name == "pow" else name), *args
        )
        return _snapped(self.field, values, *args) if name in _OSCILLATING else values

    def special(self, function: Any, values: Array) -> Array:
        from qtrefftz.series.special import precise

        self._require_moderate(values)
        return self._evaluate(precise(function), values)

    def _evaluate(self, function: Any, *args: Array) -> Array:
        values = digits.evaluate(function, self.field.backend.dps, *args)
        if not (finite := np.array(list(map(digits.context().isfinite, values)))).all():
            raise Undefined(~finite)
        return self.convert(values)

    def _require_moderate(self, values: Array) -> None:
        """mpmath never overflows, so it would work for ever on a tower of powers."""
        if (huge := np.isinf(self.field.magnitude(values))).any():
            raise Undefined(huge, "has an argument that overflows")

    def conjugate(self, values: Array) -> Array:
        return np.frompyfunc(self.field.backend.conj, 1, 1)(values)


class _Doubles(Scalars):
    """Arrays stay real for as long as they can, even in the complex field."""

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
        return np.zeros(shape, np.result_type(*{array.dtype for array in like}))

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
        function = getattr(np, _NUMPY_NAMES.get(name, inverse))
        if name == "atan2":  # Its arguments are real, whatever their dtype.
            return function(*(arg.real + 0.0 for arg in args))
        values = self._real_if_possible(function, *args, cut=name)
        return _snapped(self.field, values, *args) if name in _OSCILLATING else values

    def special(self, function: Any, values: Array) -> Array:
        from qtrefftz.series.special import numeric

        return self._real_if_possible(numeric(function), values)

    def _real_if_possible(self, function: Any, *args: Array, cut: str = "log") -> Array:
        if self.field.backend is complex:
            if all(arg.dtype.kind == "f" for arg in args):
                values = function(*args)
                if not np.isnan(values).any():
                    return values
            return function(*(_beside_cut(cut, arg) for arg in args))
        values = function(*args)
        unreal = np.isnan(values)
        if values.dtype.kind == "c":
            unreal |= values.imag != 0
        if unreal.any():
            raise Undefined(unreal, "is singular or not real (see field=complex)")
        return values.real


def _beside_cut(name: str, values: Array) -> Array:
    """NumPy picks the side of a branch cut by the sign of a zero. Pick mpmath's and SymPy's."""
    values = values + 0j  # This leaves no negative zeros.
    if name in ("asin", "acos", "atanh"):
        values.imag[(values.imag == 0) & (values.real > 1)] = -0.0
    elif name in ("atan", "asinh"):
        values.real[(values.real == 0) & (values.imag < -1)] = -0.0
    return values


def _snapped(field: Field, values: Array, angles: Array) -> Array:
    """Zero where that is within the rounding of the angle, so that tan(pi*x) has its poles."""
    sizes = field.magnitude(values)
    if (small := sizes < _LARGEST_SNAPPED * field.precision).any():
        small &= sizes < field.precision * field.magnitude(angles)
        return np.where(small, 0 * values, values)
    return values
