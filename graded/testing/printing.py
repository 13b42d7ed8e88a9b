"""Code that rebuilds a drawn example. It uses `graded`, `Fraction`, `galois` and `sympy`."""

from collections.abc import Hashable, Mapping
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from graded.elimination.splitting import Splitting
from graded.fields.base import Field
from graded.fields.exact import FiniteField, SympyField
from graded.fields.floating import Multiprecision
from graded.spaces import GradedSpace


def space_code(space: GradedSpace) -> str:
    grades = space._grades()
    if grades == sorted(grades, key=space.labels.index):
        return f"graded.GradedSpace({space.dimensions})"
    return f"graded.GradedSpace.from_grades({grades}, {list(space.labels)})"


def field_code(field: Field) -> str:
    if isinstance(field, FiniteField):
        kind = field.array_class
        modulus = f", irreducible_poly={int(kind.irreducible_poly)}" * (kind.degree > 1)
        return f"galois.GF({kind.order}{modulus})"
    if isinstance(field, SympyField):
        return _domain_code(field.domain)
    return f"graded.{field}" if isinstance(field, Multiprecision) else repr(field)


def _domain_code(domain: Any) -> str:
    if domain.is_AlgebraicField:
        return f"sympy.QQ.algebraic_field(sympy.S({str(domain.ext.as_expr())!r}))"
    if domain.is_FractionField:
        symbols = ", ".join(f"sympy.Symbol({str(symbol)!r})" for symbol in domain.symbols)
        return f"{_domain_code(domain.domain)}.frac_field({symbols})"
    return f"sympy.{domain}"


def _code(field: Field, value: Any) -> str:
    """Of a block, a splitting, an element, or a dict of those."""
    if isinstance(value, Splitting):
        free = repr(value.free) if isinstance(value.free, list) else _code(field, value.free)
        return f"graded.Splitting({free}, {_code(field, value.inverse)})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_code(field, x)}" for key, x in value.items()) + "}"
    scalars = f"graded.as_field({field_code(field)})"
    if isinstance(value, partial):
        return f"lambda x: {scalars}.matmul({scalars}.convert({_code(field, value.args[0])}), x)"
    if isinstance(value, np.ndarray) and not value.size:
        return f"{scalars}.zeros({value.shape})"
    if isinstance(field, FiniteField) and value is not None:
        return f"{field_code(field)}({value.tolist()})"
    if isinstance(value, np.ndarray) and value.ndim:
        return "[" + ", ".join(_code(field, part) for part in value) + "]"
    if isinstance(field, SympyField) and value is not None:
        return f"sympy.S({str(field.domain.to_sympy(value))!r})"
    if isinstance(field, Multiprecision) and value is not None:
        parts = (field.context.nstr(part, field.digits + 5) for part in (value.real, value.imag))
        return "{}.context.mpc({!r}, {!r})".format(field_code(field), *parts)
    is_whole = isinstance(value, Fraction) and value.denominator == 1
    return repr(
        int(value) if is_whole else value.item() if isinstance(value, np.generic) else value
    )


def operator_code(
    call: str,
    matrix: object,
    spaces: tuple[GradedSpace, GradedSpace],
    field: Field,
    order: object,
    splittings: Mapping[Hashable, Splitting],
) -> str:
    arguments = [_code(field, matrix), *map(space_code, spaces), field_code(field)]
    arguments += [f"order={order!r}"] * (order is not None)
    arguments += [f"splittings={_code(field, splittings)}"] * bool(splittings)
    return f"graded.{call}({', '.join(arguments)})"
