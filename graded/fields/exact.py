"""Exact fields: the rationals, galois's finite fields and SymPy's domains."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from graded.arrays import Array, Reals, map_entries
from graded.fields.base import Field, ObjectField
from graded.fields.scalars import as_fraction, entries_of, find_galois, is_galois, is_instance

# galois multiplies matrices in a parallel loop, which is slow to compile and to start.
_FEW_PRODUCTS = 10**5


@dataclass(frozen=True, repr=False)
class Rationals(ObjectField):
    @property
    def backend(self) -> Any:
        return Fraction

    def convert(self, values: Any) -> Array:
        return map_entries(lambda value: as_fraction(value, self), entries_of(values, self))

    @property
    def _workspace(self) -> Field:
        from graded.fields.flint import FlintRationals

        return FlintRationals(self)

    def __repr__(self) -> str:
        return "Fraction"


@dataclass(frozen=True, repr=False)
class FiniteField(Field):
    array_class: Any

    @property
    def backend(self) -> Any:
        return self.array_class

    def convert(self, values: Any) -> Array:
        if type(values) is self.array_class:
            return values
        if isinstance(values, list | tuple) and find_galois(values) is not None:
            return self.array_class([self.convert(item) for item in values])
        entries = entries_of(values, self)
        prime = self.array_class.characteristic
        if entries.dtype.kind == "i" and prime <= np.iinfo(np.int32).max:
            return self.array_class(entries.astype(np.int64) % prime)
        residues = map_entries(self._label, entries)
        return self.array_class(residues.astype(self.array_class.dtypes[-1]))

    def _label(self, value: Any) -> int:
        """The integer by which galois knows this element."""
        prime = self.array_class.characteristic
        if type(value) is int:
            return value % prime
        if is_galois(value):
            return int(self.convert(value))
        if isinstance(value, float | np.floating) and not value.is_integer():
            raise TypeError(f"mixed fields: the float {value!r} is not an element of {self}")
        fraction = as_fraction(value, self)
        if fraction.denominator % prime == 0:
            raise ValueError(f"{fraction} does not exist in {self}, of characteristic {prime}")
        return fraction.numerator * pow(fraction.denominator, -1, prime) % prime

    def zeros(self, shape: tuple[int, ...]) -> Array:
        return self.array_class.Zeros(shape)

    def reciprocal(self, values: Array) -> Array:
        return np.reciprocal(values)

    def magnitude(self, values: Array) -> Reals:
        return np.asarray(values.view(np.ndarray) != 0, dtype=float)

    def _product(self, left: Array, right: Array) -> Array:
        if left.size * right.shape[1] < _FEW_PRODUCTS:
            return (left[:, :, None] * right).sum(axis=1)
        return left @ right

    @property
    def _workspace(self) -> Field:
        from graded.fields.flint import WORD_LIMIT, FlintResidues
        from graded.fields.residues import PRIME_LIMIT, Residues

        order = self.array_class.order
        if self.array_class.degree > 1 or order >= WORD_LIMIT:
            return self
        return Residues(self, order) if order < PRIME_LIMIT else FlintResidues(self)

    def __repr__(self) -> str:
        return self.array_class.name


class SympyArray(np.ndarray[Any, Any]):
    """Elements of a SymPy domain, which print as expressions and go into `sympy.Matrix`."""

    domain: Any = None

    @classmethod
    def of(cls, domain: Any, elements: Array) -> "SympyArray":
        array = elements.view(cls)
        array.domain = domain
        return array

    def __array_finalize__(self, origin: object) -> None:
        self.domain = getattr(origin, "domain", None)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if return_scalar or array.dtype != object:
            return np.asarray(array)[()]
        return SympyArray.of(self.domain, array)

    def __array__(self, *args: Any, **options: Any) -> Any:
        """`sympy.Matrix` reads an array through this. NumPy itself never calls it on an array."""
        return map_entries(self._expression, self) if self.dtype == object else np.asarray(self)

    def _expression(self, element: Any) -> Any:
        is_ours = self.domain is not None and self.domain.of_type(element)
        return self.domain.to_sympy(element) if is_ours else element

    def show(self, element: Any) -> str:
        return str(self._expression(element))

    def __str__(self) -> str:
        return str(self.__array__())

    def __repr__(self) -> str:
        return repr(self.__array__())


def from_domain(domain: Any, elements: list[Any]) -> Array:
    """Those of a `DomainMatrix`. A ring such as ZZ[k] stands for its field of fractions."""
    if domain.is_ZZ or domain.is_QQ:
        return Rationals().convert(elements)
    if not domain.is_Exact:
        return np.array(list(map(complex if domain.is_CC else float, elements)))
    field = domain if domain.is_Field or domain.is_FiniteField else domain.get_field()
    converted = (field.convert_from(element, domain) for element in elements)
    return SympyArray.of(field, np.fromiter(elements if field == domain else converted, object))


def from_flint(matrix: Any) -> Array:
    """The entries of a matrix over the integers, the rationals or a prime field."""
    kind, entries = type(matrix).__name__, matrix.entries()
    if kind in ("fmpz_mat", "fmpq_mat"):
        return Rationals().convert(np.fromiter(entries, object))
    if kind not in ("nmod_mat", "fmpz_mod_mat"):
        raise TypeError(f"FLINT's {kind} is not over the rationals or a prime field")
    import galois

    if not galois.is_prime(modulus := int(matrix.modulus())):
        raise TypeError(f"the integers modulo {modulus} are not a field")
    return FiniteField(galois.GF(modulus)).convert(list(map(int, entries)))


@lru_cache(maxsize=2**14)
def _vanishes(expression: Any) -> bool:
    """SymPy's domain EX cancels fractions, but misses identities such as sin² + cos² = 1."""
    import sympy

    if not isinstance(expression, sympy.Expr) or expression.is_Atom:
        return expression == 0
    symbols = sorted(expression.free_symbols, key=str)
    point = {symbol: sympy.Rational(k + 3, 2 * k + 7) for k, symbol in enumerate(symbols)}
    if expression.atoms(sympy.core.function.AppliedUndef):
        return False
    # Most expressions are plainly not zero at some point, which is far quicker to see.
    with suppress(sympy.PrecisionExhausted):
        if expression.xreplace(point).evalf(strict=True).is_zero is False:
            return False
    if (answer := expression.equals(0)) is None:
        raise ValueError(f"cannot tell whether {expression} is 0; simplify it, or use floats")
    return answer


@dataclass(frozen=True, repr=False)
class SympyField(ObjectField):
    domain: Any

    @property
    def backend(self) -> Any:
        return self.domain

    def __post_init__(self) -> None:
        import sympy

        # SymPy takes the caller's word that a modulus is prime or irreducible.
        ground = self.domain
        while ground is not None:
            if ground.is_FiniteField and not sympy.isprime(int(ground.characteristic())):
                raise TypeError(
                    f"the SymPy domain {self.domain} is not an exact field: it computes modulo "
                    f"{ground.characteristic()}; galois.GF has the fields of prime-power order"
                )
            if ground.is_FiniteExtension and not ground.modulus.is_irreducible:
                raise TypeError(
                    f"the SymPy domain {self.domain} is not an exact field: its modulus factors"
                )
            ground = getattr(ground, "domain", None)
        if not (self.domain.is_Field and self.domain.is_Exact):
            raise TypeError(f"the SymPy domain {self.domain} is not an exact field")

    def convert(self, values: Any) -> Array:
        if isinstance(values, SympyArray) and values.domain not in (None, self.domain):
            # An algebraic number does not know its own field, and could pass for its conjugate.
            values = values.__array__()
        return map_entries(self._scalar, entries_of(values, self))

    def magnitude(self, values: Array) -> Reals:
        if self.domain.is_EX:
            return map_entries(lambda x: not _vanishes(getattr(x, "ex", x)), values).astype(float)
        return super().magnitude(values)

    def _scalars(self, values: Array) -> list[Any] | None:
        return None if self.domain.is_EX else values.tolist()

    def _export(self, values: Array) -> Array:
        return SympyArray.of(self.domain, values)

    def _scalar(self, value: Any) -> Any:
        import sympy

        def rationalised(x: Any) -> Any:
            return sympy.expand(sympy.radsimp(x), complex=x.is_number)

        domain = self.domain
        if domain.of_type(value) and self._shares_modulus(value):
            return value
        if is_instance(value, "sympy", "Expr") and not (value.is_Rational or value.is_Float):
            # SymPy recognises an element only in its normal form.
            for normal in (lambda x: x, sympy.expand, rationalised):
                with suppress(sympy.CoercionFailed, ValueError):
                    return domain.from_sympy(normal(value))
            raise TypeError(f"mixed fields: {value} is not an element of {self}")
        fraction = as_fraction(float(value) if isinstance(value, sympy.Float) else value, self)
        numerator, denominator = map(domain.convert, fraction.as_integer_ratio())
        if not denominator:
            raise ValueError(f"{fraction} does not exist in {self}")
        return numerator if fraction.denominator == 1 else numerator / denominator

    def _shares_modulus(self, value: Any) -> bool:
        """All algebraic extensions, and all prime fields, share one element type."""
        if self.domain.is_AlgebraicField:
            return value.mod == self.domain.one.mod
        return not hasattr(value, "modulus") or value.modulus() == self.domain.characteristic()

    def __repr__(self) -> str:
        return str(self.domain)
