"""Strategies for fields, arrays, graded spaces and operators. All shrink towards zero."""

from collections.abc import Hashable
from fractions import Fraction
from functools import cache, partial
from math import prod
from typing import Any

import numpy as np
from hypothesis import strategies as st

from graded.arrays import Array
from graded.fields import as_field
from graded.fields.base import Field
from graded.fields.exact import FiniteField, SympyField
from graded.fields.floating import Doubles, Multiprecision
from graded.operators.triangular import BlockTriangular
from graded.spaces import GradedSpace


@cache
def _built_in() -> list[Field]:
    import galois
    import sympy

    finite = [galois.GF(order) for order in (2, 101, 2**8, 2**61 - 1)]
    symbolic = [
        sympy.QQ_I,
        sympy.QQ.algebraic_field(sympy.sqrt(2)),
        sympy.QQ.frac_field(sympy.Symbol("k")),
    ]
    return [as_field(f) for f in (Fraction, float, complex, Multiprecision(30), *finite, *symbolic)]


def fields(*, exact: bool | None = None) -> st.SearchStrategy[Field]:
    """A field of each built-in kind, or only the exact or the inexact ones."""
    return st.sampled_from([f for f in _built_in() if exact in (None, not f.precision)])


def generators(field: Field) -> list[Any]:
    """Elements that the integers do not reach."""
    if isinstance(field, FiniteField) and field.array_class.degree > 1:
        return [field.array_class.primitive_element]
    if isinstance(field, SympyField):
        domain = field.domain
        if domain.is_AlgebraicField:
            return [domain.unit]
        return [domain(0, 1)] if domain.is_QQ_I else list(getattr(domain, "gens", ()))
    return [1j] if field == Doubles(complex) or isinstance(field, Multiprecision) else []


@st.composite
def arrays(
    draw: st.DrawFn,
    field: Any,
    shape: tuple[int, ...],
    elements: st.SearchStrategy[Any] | None = None,
) -> Array:
    """Arrays over a field, of `elements` or else of small combinations of its generators."""
    field = as_field(field)

    def filled(entries: st.SearchStrategy[Any]) -> Array:
        size = prod(shape)
        return field.convert(draw(st.lists(entries, min_size=size, max_size=size))).reshape(shape)

    if elements is not None:
        return filled(elements)
    if isinstance(field, FiniteField):
        kind = field.array_class
        return filled(st.integers(0, kind.order - 1).map(kind))
    # Small integers keep the rank of a floating-point matrix beyond doubt.
    array = filled(st.integers(-3, 3))
    for generator in generators(field):
        array = array + filled(st.integers(-1, 1)) * field.convert([generator]).reshape(())
    return array


@st.composite
def spaces(draw: st.DrawFn, *, max_grades: int = 4, max_dimension: int = 3) -> GradedSpace:
    """Spaces with numbered or named grades, some empty, whose coordinates may be interleaved."""
    sizes = draw(st.lists(st.integers(0, max_dimension), min_size=1, max_size=max_grades))
    named = draw(st.booleans())
    return _space(draw, {f"g{k}" if named else k: size for k, size in enumerate(sizes)})


def _space(draw: st.DrawFn, dimensions: dict[Hashable, int]) -> GradedSpace:
    grades = [label for label, size in dimensions.items() for _ in range(size)]
    if draw(st.booleans()):
        grades = draw(st.permutations(grades))
    return GradedSpace.from_grades(grades, dimensions)


@st.composite
def operators(
    draw: st.DrawFn,
    field: Any = None,
    elements: st.SearchStrategy[Any] | None = None,
    *,
    diagonal_onto: bool = False,
    max_grades: int = 4,
    max_dimension: int = 3,
) -> BlockTriangular:
    """Operators with dense, sparse, action and missing blocks, over `field` or one of `fields()`.

    With `diagonal_onto` they meet the hypotheses of the three theorems; without, they need not.
    """
    field = draw(fields()) if field is None else as_field(field)
    domain = draw(spaces(max_grades=max_grades, max_dimension=max_dimension))
    widths = domain.dimensions
    heights = {
        label: draw(st.integers(0, width if diagonal_onto else max_dimension))
        for label, width in widths.items()
    }
    blocks = {}
    for position, target in enumerate(domain.labels):
        for source in domain.labels[: position + 1]:
            needed = diagonal_onto and source == target
            if needed or draw(st.integers(0, 3)):
                matrix = draw(arrays(field, (heights[target], widths[source]), elements))
                matrix = _made_onto(draw, field, matrix) if needed else matrix
                blocks[target, source] = _stored(draw, field, matrix)
    return BlockTriangular(blocks, domain, _space(draw, heights), field)


def _made_onto(draw: st.DrawFn, field: Field, matrix: Array) -> Array:
    height, width = matrix.shape
    upper, lower = matrix.copy(), field.identity(height)
    below = np.tril_indices(height, -1)
    lower[below] = matrix[below]
    upper[below] = field.zeros(below[0].shape)
    zeros = np.flatnonzero(field.magnitude(matrix[range(height), range(height)]) == 0)
    upper[zeros, zeros] = field.convert([1])
    return field.matmul(lower, upper)[:, draw(st.permutations(range(width)))]


def _stored(draw: st.DrawFn, field: Field, matrix: Array) -> Any:
    kind = draw(st.sampled_from(["dense", "sparse", "action"]))
    if kind == "sparse":
        return {(i, j): matrix[i, j] for i, j in np.argwhere(field.magnitude(matrix)).tolist()}
    return matrix if kind == "dense" else partial(field.matmul, matrix)
