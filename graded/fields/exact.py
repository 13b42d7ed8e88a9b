"""Exact fields: the rationals, galois's finite fields and SymPy's domains."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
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
        return map_entries(self._scalar, entries_of(values, self))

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
