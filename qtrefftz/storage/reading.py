"""Reading a saved file, without trusting any of its arrays."""

import re
from fractions import Fraction
from math import prod
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from graded import Field, as_field
from qtrefftz import limits
from qtrefftz.arrays import Array, Indices, is_double, is_galois
from qtrefftz.expressions.nodes import Node
from qtrefftz.storage.archive import read_arrays
from qtrefftz.storage.steps import decode
from qtrefftz.storage.writing import DOMAINS, FIELDS, FORMAT, VERSION

_KINDS = "basis", "polynomials", "factored", "composed", "amplitude", "phase"
_EXACT = re.compile(rb"-?[0-9a-f]+(/[1-9a-f][0-9a-f]*)?")
# In a shape that is asked for, None stands for any length.
Shape = tuple[int | None, ...]


class Saved(NamedTuple):
    """The checked contents of a file. The dicts hold members of the result, by their names."""

    kind: str
    polynomials: dict[str, Any]
    rule: Node | None
    arguments: list[tuple[Indices, Array]]
    composition: dict[str, object]


def is_saved_basis(path: str | PathLike[str]) -> bool:
    """Whether `save` wrote this file, in any version of the format."""
    try:
        return str(read_arrays(path, only="format").get("format")) == FORMAT
    except ValueError:
        return False


def read(path: str | PathLike[str]) -> Saved:
    file = _File(read_arrays(path))
    polynomials = _polynomials(file)
    if file.kind in ("basis", "polynomials"):
        return Saved(file.kind, polynomials, None, [], {})
    *cells, dimension = polynomials["center"].shape
    height, *columns = polynomials["coefficients"].shape[len(cells) :]
    count = prod(columns)
    arguments: list[tuple[Indices, Array]] = []
    while f"argument{len(arguments) + 1}" in file.arrays:
        exponents = file.exponents(f"exponents{len(arguments) + 1}", dimension)
        shapes = [(*cells, len(exponents), n) for n in (1, count)]
        arguments.append((exponents, file.elements(f"argument{len(arguments) + 1}", *shapes)))
    rule = decode(file.array("rule", "U", ()).item(), polynomials["variables"], len(arguments) + 1)
    if file.kind == "factored":
        return Saved(file.kind, polynomials, rule, arguments, {})
    addend = file.elements("particular", (*cells, height)) if file.has("particular") else None
    inner = *cells, count + (addend is not None)
    mixing = file.elements("mixing", inner, (*inner, None)) if file.has("mixing") else None
    ends = file.array("ends_in_particular", "b", ()).item()
    has_last = addend is not None if mixing is None else mixing.size
    require(has_last or not ends, "ends_in_particular")
    members = {"_addend": addend, "_mixing": mixing, "_ends_in_particular": ends}
    if file.kind != "composed":
        vectors = file.elements("wave_vectors", (*cells, count, dimension))
        members |= {"kind": file.kind, "wave_vectors": vectors}
    return Saved(file.kind, polynomials, rule, arguments, members)


def _polynomials(file: "_File") -> dict[str, Any]:
    variables, unknowns = file.names("variables"), file.names("unknowns")
    exponents = file.exponents("exponents", len(variables))
    components = file.array("components", "iu", (len(exponents),)).astype(np.intp)
    complete = np.array_equal(np.unique(components), range(len(unknowns)))
    require(complete and (np.diff(components) >= 0).all(), "components")
    center = file.elements("center", (len(variables),), (None, len(variables)))
    scale, cells = file.elements("scale", center.shape), center.shape[:-1]
    is_ordered = file.field.backend in FIELDS.values()
    require((scale > 0 if is_ordered else file.field.magnitude(scale)).all(), "scale")
    parts: dict[str, object] = {"variables": variables, "unknowns": unknowns, "field": file.field}
    parts |= {"center": center, "scale": scale, "exponents": exponents, "components": components}
    column = *cells, len(exponents)
    if file.kind not in ("basis", "factored"):
        return parts | {"coefficients": file.elements("coefficients", column, (*column, None))}
    return parts | {
        "coefficients": file.elements("coefficients", (*column, None)),
        "particular": file.elements("particular", column) if file.has("particular") else None,
        "shift": file.array("shift", "iu", cells, (*cells, None)),
        "pivot": file.array("pivot", "iu", center.shape) if file.has("pivot") else None,
        "orthogonal": file.array("orthogonal", "b", cells),
        "error_estimate": file.array("error_estimate", "f", cells),
    }


def require(holds: object, name: str) -> None:
    if not holds:
        raise ValueError(f"it is inconsistent: {name!r} has the wrong type, shape or values")


class _File:
    """The arrays of a file, each checked as it is taken."""

    def __init__(self, arrays: dict[str, Array]) -> None:
        self.arrays = arrays
        if str(arrays.get("format")) != FORMAT:
            raise ValueError("it is not a basis that qtrefftz saved")
        version = self.array("version", "iu", ()).item()
        if version > VERSION:
            raise ValueError(
                f"it has format {version}, and this version reads up to {VERSION}; upgrade qtrefftz"
            )
        require(version >= 1, "version")
        self.kind = "basis" if version == 1 else self.array("kind", "U", ()).item()
        require(self.kind in _KINDS, "kind")
        self.field = self._field()

    def array(self, name: str, kinds: str, *shapes: Shape) -> Array:
        """An array with one of these kinds of dtype and one of these shapes."""
        if name not in self.arrays:
            raise ValueError(f"it is incomplete: {name!r} is missing")
        array = self.arrays[name]
        require(array.dtype.kind in kinds and _fits(array.shape, shapes), name)
        return array

    def has(self, name: str) -> bool:
        return bool(self.array(f"has_{name}", "b", ()))

    def exact(self, name: str) -> list[Fraction]:
        words = self.array(name, "u", (None,)).tobytes().split()
        require(all(map(_EXACT.fullmatch, words)), name)
        return [Fraction(*(int(part, 16) for part in word.split(b"/"))) for word in words]

    def labels(self, name: str, order: int) -> list[int]:
        """The integers by which galois knows the elements of a field of this order."""
        labels = self.exact(name)
        require(all(label.denominator == 1 and 0 <= label < order for label in labels), name)
        return [label.numerator for label in labels]

    def exponents(self, name: str, dimension: int) -> Indices:
        exponents = self.array(name, "iu", (None, dimension)).astype(np.intp)
        require(len(exponents) and ((exponents >= 0) & (exponents <= limits.DEGREE)).all(), name)
        return exponents

    def elements(self, name: str, *shapes: Shape) -> Array:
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

    def _finite_field(self) -> type:
        import flint
        import galois

        primes = self.labels("characteristic", 2**4096)
        require(len(primes) == 1 and flint.fmpz(primes[0]).is_probable_prime(), "characteristic")
        prime = primes[0]
        poly = self.labels("irreducible_poly", prime)
        irreducible = flint.fmpz_mod_poly_ctx(prime)(poly[::-1]).is_irreducible
        require(len(poly) > 1 and poly[0] == 1 and irreducible(), "irreducible_poly")
        degree = len(poly) - 1
        generators = self.labels("primitive_element", prime**degree)
        require(len(generators) == 1 and generators[0], "primitive_element")
        if degree == 1:
            return galois.GF(prime, primitive_element=generators[0])
        modulus = sum(digit * prime**k for k, digit in enumerate(reversed(poly)))
        # galois would compile for seconds to verify these. FLINT has checked the polynomial, and
        # galois notices a wrong generator when it builds its tables.
        options = {"irreducible_poly": modulus, "primitive_element": generators[0]}
        try:
            return galois.GF(prime, degree, **options, verify=False)
        except RuntimeError:
            raise ValueError("it is inconsistent: 'primitive_element' is not primitive") from None


def _fits(shape: tuple[int, ...], allowed: tuple[Shape, ...]) -> bool:
    return any(
        len(wanted) == len(shape)
        and all(w in (None, n) for w, n in zip(wanted, shape, strict=True))
        for wanted in allowed
    )
