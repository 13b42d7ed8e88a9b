"""The arrays of a saved file, without trusting any of them."""

import re
from fractions import Fraction
from math import prod
from typing import Any

import numpy as np

from graded import Field, as_field
from qtrefftz.arrays import Array, is_double, is_galois
from qtrefftz.results.saving import DOMAINS, ELEMENTS, FIELDS, FORMAT, OPTIONAL, RECORDS, VERSION

_EXACT = re.compile(rb"(-?[0-9a-f]+)(?:/([1-9a-f][0-9a-f]*))?")


def require(holds: Any, name: str) -> None:
    if not holds:
        raise ValueError(f"it is inconsistent: {name!r} has the wrong type, shape or values")


class Contents:
    """The arrays of a file, each checked as it is taken."""

    def __init__(self, arrays: dict[str, Array]) -> None:
        self.arrays = arrays
        if str(arrays.get("format")) != FORMAT:
            raise ValueError("it is not a basis that qtrefftz saved")
        if (version := self.array("version", "iu", ()).item()) > VERSION:
            raise ValueError(
                f"it has format {version}, and this version reads up to {VERSION}; upgrade qtrefftz"
            )
        require(version >= 1, "version")
        self.kind = "basis" if version == 1 else self.array("kind", "U", ()).item()
        self.field = self._field()

    def array(self, name: str, kinds: str, *shapes: tuple[int | None, ...]) -> Array:
        """An array with one of these kinds of dtype and one of these shapes. None is any length."""
        if name not in self.arrays:
            raise ValueError(f"it is incomplete: {name!r} is missing")
        array = self.arrays[name]
        require(array.dtype.kind in kinds and _fits(array.shape, shapes), name)
        return array

    def exact(self, name: str) -> list[Any]:
        numbers: list[Any] = []
        for word in self.array(name, "u", (None,)).tobytes().split():
            require(match := _EXACT.fullmatch(word), name)
            assert match
            top = int(match[1], 16)
            numbers.append(Fraction(top, int(match[2], 16)) if match[2] else top)
        return numbers

    def labels(self, name: str, order: int) -> list[int]:
        """The integers by which galois knows the elements of a field of this order."""
        labels = self.exact(name)
        require(all(type(label) is int and 0 <= label < order for label in labels), name)
        return labels

    def elements(self, name: str, *shapes: tuple[int | None, ...]) -> Array:
        field = self.field
        if is_double(field):
            dtype = np.dtype(float if name in ("center", "scale") else field.backend)
            array = self.array(name, "f" + dtype.kind, *shapes).astype(dtype, copy=False)
            require(np.isfinite(array).all(), name)
            return array
        shape = tuple(self.array(f"{name}_shape", "iu", (None,)).tolist())
        if is_galois(field.zeros((0,))):
            array = field.backend(self.labels(name, field.backend.order))
        else:
            array = field.convert(self.exact(name))
        if str(field) == "QQ_I":
            require(len(array) % 2 == 0, name)
            array = array[::2] + array[1::2] * field.backend.imag_unit
        require(_fits(shape, shapes) and min(shape) >= 0 and prod(shape) == len(array), name)
        return array.reshape(shape)

    def names(self, name: str) -> tuple[str, ...]:
        names = tuple(self.array(name, "U", (None,)).tolist())
        require(names and all(names) and len(set(names)) == len(names), name)
        return names

    def _field(self) -> Field:
        name = self.array("field", "U", ()).item()
        if name in DOMAINS:
            import sympy

            return as_field(getattr(sympy, name))
        require(name in FIELDS or name == "finite", "field")
        return as_field(FIELDS.get(name) or self._finite_field())

    def _finite_field(self) -> Any:
        import flint
        import galois

        primes = self.labels("characteristic", 2**4096)
        require(len(primes) == 1 and flint.fmpz(primes[0]).is_probable_prime(), "characteristic")
        poly = self.labels("irreducible_poly", prime := primes[0])
        irreducible = flint.fmpz_mod_poly_ctx(prime)(poly[::-1]).is_irreducible
        require(len(poly) > 1 and poly[0] == 1 and irreducible(), "irreducible_poly")
        degree = len(poly) - 1
        generators = self.labels("primitive_element", prime**degree)
        require(len(generators) == 1 and generators[0], "primitive_element")
        if degree == 1:
            return galois.GF(prime, primitive_element=generators[0])
        modulus = sum(digit * prime**k for k, digit in enumerate(reversed(poly)))
        # Verifying in galois compiles for seconds, and its lookup tables check the generator.
        options = {"irreducible_poly": modulus, "primitive_element": generators[0]}
        try:
            return galois.GF(prime, degree, **options, verify=False)
        except RuntimeError:
            raise ValueError("it is inconsistent: 'primitive_element' is not primitive") from None

    def part(self, name: str, shapes: list[tuple[int | None, ...]]) -> Any:
        if name in OPTIONAL and not self.array(f"has_{name}", "b", ()):
            return None
        if name in ELEMENTS:
            return self.elements(name, *shapes)
        return self.array(name, RECORDS[name], *shapes)


def _fits(shape: tuple[int, ...], allowed: tuple[tuple[int | None, ...], ...]) -> bool:
    return any(
        len(wanted) == len(shape)
        and all(w in (None, n) for w, n in zip(wanted, shape, strict=True))
        for wanted in allowed
    )
