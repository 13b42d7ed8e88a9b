"""Printing and saving results."""

import json
import warnings
from argparse import Namespace
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

from qtrefftz.arrays import Array
from qtrefftz.results.files import is_saved_basis
from qtrefftz.results.functions import Functions
from qtrefftz.series.scalars import scalars_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = ".png", ".pdf", ".svg"
_AS_THEY_ARE = "variables unknowns exponents components shift pivot orthogonal kind"
_IN_THE_FIELD = "center scale coefficients particular wave_vectors"


def check_path(name: str, suffixes: tuple[str, ...]) -> None:
    """Called before the work, so that none is lost and no file of another kind is replaced."""
    path = Path(name)
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise ValueError(f"--output {path} is a directory, or lies in one that does not exist")
    if path.suffix.lower() not in suffixes:
        *others, last = filter(None, suffixes)
        kind = f"{', '.join(others)} or {last}" if others else last
        raise ValueError(f"--output writes a {kind} file, so it cannot be named {path}")
    if not path.suffix and path.exists() and not (path.is_file() and is_saved_basis(path)):
        raise ValueError(f"--output would overwrite {path}, which is not a saved basis")


def check_basis_output(arguments: Namespace) -> None:
    if arguments.output is None:
        return
    if arguments.format != "text":
        raise ValueError("--output saves a .npz file; to keep --format, redirect the output")
    check_path(arguments.output, (".npz", ""))


def save_picture(figure: "Figure", name: str) -> None:
    # The picture is drawn in memory first, so that a failure leaves the old file.
    path, picture = Path(name), BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower())
    path.write_bytes(picture.getvalue())


def emit_basis(basis: Functions, arguments: Namespace) -> None:
    if not basis._count:
        warnings.warn("the basis is empty: the space holds only 0", stacklevel=1)
    if arguments.output is not None:
        basis.save(arguments.output)
        print(f"{arguments.output}: {repr(basis).strip('<>')}")
    elif basis._count or basis._particular is not None or arguments.format == "json":
        print(formatted(basis, arguments.format))


def formatted(result: Functions, style: str) -> str:
    from qtrefftz.results import display

    if style == "json":
        record = _members(result) | {"functions": display.text_lines(result)[: result._count]}
        return json.dumps(record, default=lambda array: array.tolist())
    return display.latex(result) if style == "latex" else str(result)


def _members(result: Functions) -> dict[str, object]:
    record = {name: getattr(result, name) for name in _AS_THEY_ARE.split() if hasattr(result, name)}
    for name in _IN_THE_FIELD.split():
        values = getattr(result, name, None)
        if values is not None:
            record[name] = _numbers(result, values)
    if hasattr(result, "polynomials"):
        record["polynomials"] = _members(result.polynomials)
    return record | {"field": str(result.field)}


def _numbers(result: Functions, values: Array) -> Array:
    """Floats as numbers, complex numbers as pairs, and all others as text."""
    if values.dtype.kind == "c":
        return values[..., None].copy().view(float)
    if values.dtype.kind == "f":
        return values
    return scalars_for(result.field).to_sympy(values).astype(str)
