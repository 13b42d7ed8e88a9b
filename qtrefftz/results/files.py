"""Loading what `save` wrote."""

from os import PathLike
from typing import Any

import numpy as np

from qtrefftz import limits
from qtrefftz.arrays import Array
from qtrefftz.results.archive import read_arrays
from qtrefftz.results.basis import Basis, python_values
from qtrefftz.results.composed import Composed, PlaneWaves
from qtrefftz.results.composition import as_argument
from qtrefftz.results.contents import Contents, require
from qtrefftz.results.factored import FactoredBasis
from qtrefftz.results.functions import Functions
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.results.saving import ELEMENTS, FIELDS, FORMAT
from qtrefftz.results.stored_rules import decode

_KINDS = "basis", "polynomials", "factored", "composed", "amplitude", "phase"


def load(path: str | PathLike[str]) -> Any:
    """Read the file at `path`, which `save` wrote. Any other raises a `ValueError`.

    The result is of the class that was saved, such as `Basis` or `PlaneWaves`.

    >>> import pathlib, tempfile, qtrefftz as qt
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "basis.npz")
    ...     qt.basis(qt.Operator.parse("u_xx + u_yy"), 3).save(path)
    ...     qt.load(path)
    <Basis: 7 functions of degree 3 in x y, at one centre, over float>
    """
    try:
        return _functions(Contents(read_arrays(path)))
    except ValueError as error:
        raise ValueError(f"cannot load {path}: {error}") from None


def is_saved_basis(path: str | PathLike[str]) -> bool:
    """Whether `save` wrote this file, in any version of the format."""
    try:
        return str(read_arrays(path, only="format").get("format")) == FORMAT
    except ValueError:
        return False


def _functions(file: Contents) -> Functions:
    require(file.kind in _KINDS, "kind")
    polynomials = _polynomials(file)
    if file.kind in ("basis", "polynomials"):
        return polynomials
    cells, count = polynomials.center.shape[:-1], polynomials._count
    arguments: list[Polynomials] = []
    while f"argument{(number := len(arguments) + 1)}" in file.arrays:
        exponents = _exponents(file, f"exponents{number}", len(polynomials.variables))
        shapes = [(*cells, len(exponents), n) for n in (1, count)]
        table = file.elements(f"argument{number}", *shapes)
        arguments.append(as_argument(polynomials, exponents, table))
    text = file.array("rule", "U", ()).item()
    rule = decode(text, polynomials.variables, len(arguments) + 1)
    parts: dict[str, Any] = {"_arguments": tuple(arguments)}
    if file.kind == "factored":
        return FactoredBasis._of(polynomials, rule, **parts)
    addend = file.part("particular", [(*cells, len(polynomials.exponents))])
    inner = *cells, count + (addend is not None)
    mixing = file.part("mixing", [inner, (*inner, None)])
    ends = file.array("ends_in_particular", "b", ()).item()
    parts |= {"_addend": addend, "_mixing": mixing, "_ends_in_particular": ends}
    require(
        not ends or (addend is not None if mixing is None else mixing.size), "ends_in_particular"
    )
    if file.kind == "composed":
        return Composed._of(polynomials, rule, **parts)
    vectors = file.elements("wave_vectors", (*cells, count, len(polynomials.variables)))
    return PlaneWaves._of(polynomials, rule, **parts, kind=file.kind, wave_vectors=vectors)


def _exponents(file: Contents, name: str, dimension: int) -> Array:
    exponents = file.array(name, "iu", (None, dimension)).astype(np.intp)
    require(len(exponents) and ((exponents >= 0) & (exponents <= limits.DEGREE)).all(), name)
    return exponents


def _polynomials(file: Contents) -> Polynomials:
    variables, unknowns = file.names("variables"), file.names("unknowns")
    exponents = _exponents(file, "exponents", len(variables))
    components = file.array("components", "iu", (len(exponents),)).astype(np.intp)
    complete = np.array_equal(np.unique(components), range(len(unknowns)))
    require(complete and (np.diff(components) >= 0).all(), "components")
    center = file.elements("center", (len(variables),), (None, len(variables)))
    scale, cells = file.elements("scale", center.shape), center.shape[:-1]
    is_ordered = file.field.backend in FIELDS.values()
    require((scale > 0 if is_ordered else file.field.magnitude(scale)).all(), "scale")
    parts: dict[str, Any] = {"variables": variables, "unknowns": unknowns, "field": file.field}
    parts |= {"center": center, "scale": scale, "exponents": exponents, "components": components}
    column = *cells, len(exponents)
    if file.kind not in ("basis", "factored"):
        return Polynomials(
            **parts, coefficients=file.elements("coefficients", column, (*column, None))
        )
    shapes: dict[str, list[tuple[int | None, ...]]] = {
        "coefficients": [(*column, None)],
        "particular": [column],
        "shift": [cells, (*cells, None)],
        "pivot": [center.shape],
        "orthogonal": [cells],
        "error_estimate": [cells],
    }
    for name, allowed in shapes.items():
        part = file.part(name, allowed)
        parts[name] = part if cells or name in ELEMENTS else python_values(part)
    return Basis(**parts)
