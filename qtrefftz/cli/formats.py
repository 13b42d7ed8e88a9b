"""Functions at one centre in each --format."""

import json
from typing import Any

from qtrefftz.arrays import Array
from qtrefftz.results.functions import Functions
from qtrefftz.series.scalars import scalars_for

_AS_THEY_ARE = (
    *("variables", "unknowns", "exponents", "components"),
    *("shift", "pivot", "orthogonal", "kind"),
)
_IN_THE_FIELD = "center", "scale", "coefficients", "particular", "wave_vectors"


def formatted(result: Functions, style: str) -> str:
    from qtrefftz.results import display

    if style == "json":
        record = _members(result) | {"functions": display.text_lines(result)[: result._count]}
        return json.dumps(record, default=lambda array: array.tolist())
    return display.latex(result) if style == "latex" else str(result)


def _members(result: Any) -> dict[str, Any]:
    record = {name: getattr(result, name) for name in _AS_THEY_ARE if hasattr(result, name)}
    for name in _IN_THE_FIELD:
        if (values := getattr(result, name, None)) is not None:
            record[name] = _numbers(result, values)
    if hasattr(result, "polynomials"):
        record["polynomials"] = _members(result.polynomials)
    return record | {"field": str(result.field)}


def _numbers(result: Functions, values: Array) -> Any:
    """Floats as numbers, complex numbers as pairs, and all others as text."""
    if values.dtype.kind == "c":
        return values[..., None].copy().view(float)
    if values.dtype.kind == "f":
        return values
    return scalars_for(result.field).to_sympy(values).astype(str)
