"""The field of an equation whose user named none."""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from graded import Field, as_field
from qtrefftz.arrays import is_galois
from qtrefftz.expressions import nodes
from qtrefftz.expressions.nodes import Node, Op


def infer_field(roots: Iterable[Node], exact: bool) -> Field:
    """Doubles, unless the constants need more or, if `exact` is set, are all exact."""
    parts = list(nodes.walk(roots))
    values = [node.value for node in parts if node.op in (Op.NUMBER, Op.PER_CELL, Op.TAYLOR)]
    if finite := next((type(value) for value in values if is_galois(value)), None):
        return as_field(finite)
    if any(node.op is Op.GENERIC for node in parts):
        import sympy

        return as_field(sympy.EX)
    symbolic = any(getattr(value, "free_symbols", None) for value in values)
    if symbolic or (exact and not any(map(_is_inexact, values))):
        return _exact_field(parts)
    hankel = any(node.op is Op.SPECIAL and "hankel" in str(node.value) for node in parts)
    data = any(node.op is Op.SAMPLED and node.value.is_complex for node in parts)
    is_complex = hankel or data or nodes.IMAGINARY in parts or any(map(_is_complex, values))
    return as_field(complex if is_complex else float)


def _is_inexact(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return (
            any(map(_is_inexact, value.flat)) if value.dtype == object else value.dtype.kind in "fc"
        )
    return isinstance(value, float | complex) or hasattr(value, "context")


def _is_complex(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return (
            any(map(_is_complex, value.flat)) if value.dtype == object else value.dtype.kind == "c"
        )
    return isinstance(value, complex) or hasattr(value, "_mpc_")


def _exact_field(parts: list[Node]) -> Field:
    """The smallest of SymPy's fields that holds the irrational constants."""
    kinds = Op.NUMBER, Op.CONSTANT, Op.FUNCTION, Op.SPECIAL
    atoms = [
        node
        for node in parts
        if node.op in kinds
        and nodes.is_constant(node)
        and not isinstance(node.value, int | Fraction | float)
    ]
    if not atoms:
        return as_field(Fraction)
    import sympy

    from qtrefftz.expressions.symbolic import to_sympy

    constants = [sympy.I if isinstance(a.value, complex) else to_sympy(a) for a in atoms]
    domain = sympy.construct_domain(constants, field=True, extension=True)[0]
    return as_field(Fraction if domain.is_QQ else domain)
