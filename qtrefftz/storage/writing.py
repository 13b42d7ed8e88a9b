"""A result as named arrays, in the format that docs/files.md describes."""

from collections.abc import Mapping
from fractions import Fraction
from os import PathLike
from string import digits

import numpy as np
from numpy.typing import ArrayLike

from graded import Field
from qtrefftz.arrays import Array, is_galois
from qtrefftz.series.scalars import sympy_domain
from qtrefftz.storage.archive import write_arrays

FORMAT, VERSION = "qtrefftz basis", 2
FIELDS = {"float": float, "complex": complex, "rational": Fraction}
DOMAINS = "QQ", "QQ_I"
ELEMENTS = "coefficients", "particular", "center", "scale", "mixing", "argument", "wave_vectors"
OPTIONAL = "particular", "pivot", "mixing"


def save(contents: Mapping[str, ArrayLike | None], field: Field, path: str | PathLike[str]) -> None:
    """Write a .npz file to exactly this path, atomically, in the oldest format that holds it."""
    arrays: dict[str, ArrayLike] = {"format": FORMAT, "version": VERSION, **_describe(field)}
    if contents["kind"] == "basis":
        contents = {**contents, "version": 1, "kind": None}
    for name, values in contents.items():
        if name in OPTIONAL:
            # Otherwise a file that lost the array would pass for one that never had it.
            arrays[f"has_{name}"] = values is not None
        if values is None:
            continue
        if name.rstrip(digits) in ELEMENTS and not field.precision:
            arrays[f"{name}_shape"] = np.shape(values)
            values = _to_text(_rationals(np.asanyarray(values), field))
        arrays[name] = values
    write_arrays(path, arrays)


def _describe(field: Field) -> dict[str, ArrayLike]:
    if field.backend in FIELDS.values():
        return {"field": next(name for name, kind in FIELDS.items() if kind is field.backend)}
    if sympy_domain(field) and str(field) in DOMAINS:
        return {"field": str(field)}
    if not is_galois(field.zeros((0,))):
        raise TypeError(
            f"cannot save a basis over {field}: a file holds float, complex, Fraction, "
            "SymPy's QQ or QQ_I, or a galois field"
        )
    kind = field.backend
    return {
        "field": "finite",
        "characteristic": _to_text(np.array(kind.characteristic, object)),
        "irreducible_poly": _to_text(kind.irreducible_poly.coeffs),
        "primitive_element": _to_text(kind.primitive_element),
    }


def _rationals(values: Array, field: Field) -> Array:
    """Exact elements as Python numbers. A Gaussian rational gives two."""
    if not sympy_domain(field):
        return values
    parts = [q for z in values.flat for q in (z.x, z.y)] if str(field) == "QQ_I" else values.flat
    return np.array([Fraction(int(q.numerator), int(q.denominator)) for q in parts], object)


def _to_text(values: ArrayLike) -> Array:
    """In hexadecimal, because Python refuses to convert long integers to decimal."""
    ratios = (value.as_integer_ratio() for value in np.asarray(values).ravel().tolist())
    words = (f"{top:x}" if bottom == 1 else f"{top:x}/{bottom:x}" for top, bottom in ratios)
    return np.frombuffer(" ".join(words).encode(), np.uint8)
