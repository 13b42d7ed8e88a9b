"""Strategies for fields, arrays, graded spaces and operators.

All shrink towards zero. Spaces and operators print as code that rebuilds them.
"""

from collections.abc import Hashable
from fractions import Fraction
from functools import cache, partial
from math import prod
from typing import Any, cast

import numpy as np
from hypothesis import strategies as st

from graded.arrays import Array
from graded.fields import FieldLike, as_field
from graded.fields.base import Field
from graded.fields.exact import FiniteField, SympyField
from graded.fields.floating import Doubles, Multiprecision
from graded.operators.stacked import OperatorBatch
from graded.operators.triangular import BlockTriangular
from graded.spaces import GradedSpace
from graded.testing import printing, shaping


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
    """A field of each built-in kind, or only the exact or the inexact ones.

    >>> from hypothesis import find, settings
    >>> find(fields(exact=False), lambda field: True, settings=settings(database=None))
    float
    """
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
    field: FieldLike,
    shape: tuple[int, ...],
    elements: st.SearchStrategy[Any] | None = None,
) -> Array:
    """Arrays over a field, of `elements` or else of small combinations of its generators.

    >>> from hypothesis import find, settings
    >>> find(arrays(float, (2,)), lambda array: array[1] > 1, settings=settings(database=None))
    array([0., 2.])
    """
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
    """Spaces of up to `max_grades` grades, each of a dimension up to `max_dimension`.

    The grades are numbered or named, some are empty, and their coordinates may be interleaved.

    >>> from hypothesis import find, settings
    >>> find(spaces(), lambda space: True, settings=settings(database=None))
    graded.GradedSpace({0: 0})
    """
    space = _space(draw, _dimensions(draw, 1, max_grades, max_dimension))
    space._as_code = partial(printing.space_code, space)
    return space


def _dimensions(draw: st.DrawFn, least: int, most: int, max_dimension: int) -> dict[Hashable, int]:
    sizes = draw(st.lists(st.integers(0, max_dimension), min_size=least, max_size=most))
    named = draw(st.booleans())
    return {f"g{k}" if named else k: size for k, size in enumerate(sizes)}


def _space(draw: st.DrawFn, dimensions: dict[Hashable, int]) -> GradedSpace:
    grades = [label for label, size in dimensions.items() for _ in range(size)]
    if draw(st.booleans()):
        grades = draw(st.permutations(grades))
    return GradedSpace.from_grades(grades, dimensions)


@st.composite
def operators(
    draw: st.DrawFn,
    field: FieldLike | None = None,
    elements: st.SearchStrategy[Any] | None = None,
    *,
    diagonal_onto: bool = False,
    max_grades: int = 4,
    max_dimension: int = 3,
    band: int | None = None,
    partial_orders: bool = False,
    splittings: bool = False,
    ill_scaled: bool = False,
) -> BlockTriangular:
    """Operators with dense, sparse, action and missing blocks, and equations that repeat others.

    Args:
        field: By default one of `fields()`.
        elements: As for `arrays`. Those below the square of the precision become 0.
        diagonal_onto: Keep to operators that meet the hypotheses of the three theorems.
        max_grades, max_dimension: As for `spaces`.
        band: If given, a grade reads only so many grades before it, and all grades are used.
        partial_orders: List the grades in any order, with a partial order or ``order="infer"``.
        splittings: Give some grades a `Splitting`, of any kind.
        ill_scaled: In an inexact field, scale equations by up to 1e±30, and make diagonal blocks
            up to 1e8 times smaller than the rest, or as ill conditioned.

    >>> from hypothesis import find, settings
    >>> find(operators(float), lambda T: T.rank() == 2, settings=settings(database=None)).rank()
    2
    """
    field = draw(fields()) if field is None else as_field(field)
    least = 1 if band is None else max_grades
    widths = _dimensions(draw, least, max_grades, max_dimension)
    labels, heights, chosen = list(widths), {}, {}
    blocks: dict[tuple[Hashable, Hashable], Any] = {}
    previous: dict[Hashable, Array] = {}
    for position, (target, width) in enumerate(widths.items()):
        split = splittings and draw(st.booleans())
        onto = diagonal_onto or split
        heights[target] = height = draw(st.integers(0, width if onto else max_dimension))
        row = {
            source: shaping.moderate(field, draw(arrays(field, (height, widths[source]), elements)))
            for source in labels[0 if band is None else max(position - band, 0) : position + 1]
            if (onto and source == target) or draw(st.integers(0, 3))
        }
        if onto:
            row[target] = shaping.onto(draw, field, row[target])
        if ill_scaled and field.precision and target in row:
            row[target] = shaping.ill_conditioned(draw, field, row[target], split)
        if height and not onto and draw(st.booleans()):
            shaping.repeat_equations(field, row, previous if draw(st.booleans()) else {})
        previous = row if band is None else {}
        if ill_scaled and field.precision:
            exponents = st.lists(st.integers(-30, 30), min_size=height, max_size=height)
            scale = field.convert([10.0**k for k in draw(exponents)])[:, None]
            row = {source: scale * block for source, block in row.items()}
        if split:
            chosen[target] = shaping.splitting(draw, field, row[target])
        blocks |= {
            (target, source): shaping.stored(draw, field, block) for source, block in row.items()
        }
    order: Any = None
    if partial_orders:
        labels, reads = draw(st.permutations(labels)), [(j, k) for k, j in blocks if j != k]
        order = draw(st.sampled_from(["infer", reads]))
    domain, codomain = (_space(draw, {k: sizes[k] for k in labels}) for sizes in (widths, heights))
    operator = BlockTriangular(blocks, domain, codomain, field, order=order, splittings=chosen)
    arguments = blocks, (domain, codomain), field, order, chosen
    operator._as_code = partial(printing.operator_code, "BlockTriangular", *arguments)
    return operator


@st.composite
def batches(
    draw: st.DrawFn,
    /,
    field: FieldLike | None = None,
    elements: st.SearchStrategy[Any] | None = None,
    **options: Any,
) -> OperatorBatch:
    """Batches of combinations of two operators, often of several ranks.

    In doubles, some are large enough to be compiled. The arguments are those of `operators`,
    without `splittings`.

    >>> from hypothesis import find, settings
    >>> len(find(batches(float), lambda T: len(T) > 1, settings=settings(database=None)))
    2
    """
    if options.get("splittings"):
        raise ValueError("the members of a batch differ, so no splitting can be drawn for all")
    first = draw(operators(field, elements, **options))
    field, matrix = first.field, first.to_matrix()
    other = matrix * shaping.moderate(field, draw(arrays(field, matrix.shape, elements)))
    count = draw(st.sampled_from([1, 2, 5, 70] if isinstance(field, Doubles) else [1, 2, 5]))
    weights = np.random.default_rng(draw(st.integers(0, 9))).integers(-2, 3, (count, 1, 1))
    matrices = matrix[None] + field.convert(weights) * other[None]
    spaces = first.domain, first.codomain
    batch = BlockTriangular.from_matrix(matrices, *spaces, field, order=first.dependencies)
    arguments = (
        "BlockTriangular.from_matrix",
        matrices,
        spaces,
        field,
        list(first.dependencies.edges),
    )
    batch._as_code = partial(printing.operator_code, *arguments, {})
    return cast(OperatorBatch, batch)
