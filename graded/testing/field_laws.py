"""The laws of a `Field`."""

from fractions import Fraction
from typing import Any

import numpy as np
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from graded.arrays import Array, largest
from graded.fields import as_field
from graded.fields.base import Field
from graded.testing.checks import check_methods, check_operator
from graded.testing.laws import agree, law
from graded.testing.shaping import is_negligible
from graded.testing.strategies import arrays, operators

# What a few operations on scalars may lose, in units of the precision.
_ROUNDINGS = 16


def check_field(
    field: Any, elements: st.SearchStrategy[Any] | None = None, *, max_examples: int = 30
) -> None:
    """Raise an `AssertionError` that names a law which the field breaks, with a small example.

    Every run tries the same examples.

    Args:
        field: Anything that `as_field` takes.
        elements: Draws scalars that `field.convert` accepts, not huge ones if it is inexact. Pass
            it for a field that the integers do not generate.
        max_examples: How many triples of scalars, and how many operators, to try.

    >>> check_field(float, st.floats(-10, 10), max_examples=5)
    """
    field = as_field(field)
    search = settings(
        max_examples=max_examples,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate, Phase.shrink],
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )

    @search
    @given(st.data())
    def scalar_laws(data: st.DataObject) -> None:
        _check_scalars(field, data.draw(arrays(field, (3,), elements)))
        _check_integer(field, data.draw(st.integers(0, 2**70)))
        height, inner, width = data.draw(st.tuples(*[st.integers(0, 3)] * 3))
        left = data.draw(arrays(field, (height, inner), elements))
        _check_product(field, left, data.draw(arrays(field, (inner, width), elements)))

    # The further laws of `check_operator` take most of its time, and ask little new of a field.
    @search
    @given(operators(field, elements, max_grades=3), st.integers(0, 3))
    def operator_laws(operator: Any, turn: int) -> None:
        (check_operator if turn == 1 else check_methods)(operator)

    _check_constants(field)
    scalar_laws()
    operator_laws()


def _equal(field: Field, left: Array, right: Array, size: float = 1) -> bool:
    return agree(field, left, right, _ROUNDINGS * field.precision * size)


def _check_constants(field: Field) -> None:
    with law("the precision is at least 0 and below 1", field=field) as it:
        it.require(0 <= field.precision < 1, precision=field.precision)
    for shape in [(1,), (0,), (2, 3), (0, 2), (2, 0)]:
        with law("convert keeps the shape", field=field, shape=shape) as it:
            zeros = field.convert(np.zeros(shape, int))
            it.require(isinstance(zeros, np.ndarray) and zeros.shape == shape, got=zeros)
        with law("zeros makes a fresh array of the element 0", field=field, shape=shape) as it:
            made = field.zeros(shape)
            it.require(made.shape == shape and np.all(made == zeros), got=made)
            # The integer 0 equals the element, but turns a later division into a float.
            it.require(list(map(type, made.flat)) == list(map(type, zeros.flat)), got=made)
            it.require(made.flags.writeable and not np.shares_memory(made, field.zeros(shape)))
    with law("1 is not 0", field=field) as it:
        it.require(not np.all(field.convert([1]) == field.convert([0])))
    _check_product(field, field.convert([[1, 1], [0, 1]]), field.convert([[1, 0], [1, 1]]))


def _check_scalars(field: Field, values: Array) -> None:
    a, b, c = values[:1], values[1:2], values[2:]
    zero, one = field.convert([0]), field.convert([1])
    with law("the magnitude is a float that is 0 exactly at 0", field=field, x=values) as it:
        sizes = field.magnitude(values)
        it.require(sizes.shape == values.shape and sizes.dtype.kind == "f", got=sizes)
        it.require((sizes >= 0).all() and np.array_equal(sizes == 0, values == zero), got=sizes)
    size = (1 + largest(sizes)) ** 3 if field.precision else 0
    identities = {
        "convert keeps elements": lambda: (field.convert(a), a),
        "a + 0 = a": lambda: (a + zero, a),
        "a * 1 = a": lambda: (a * one, a),
        "a + (-a) = 0": lambda: (a + (-a), zero),
        "a - b = a + (-b)": lambda: (a - b, a + (-b)),
        "a + b = b + a": lambda: (a + b, b + a),
        "a * b = b * a": lambda: (a * b, b * a),
        "(a + b) + c = a + (b + c)": lambda: ((a + b) + c, a + (b + c)),
        "(a * b) * c = a * (b * c)": lambda: ((a * b) * c, a * (b * c)),
        "a * (b + c) = a * b + a * c": lambda: (a * (b + c), a * b + a * c),
    }
    for name, sides in identities.items():
        with law(name, field=field, a=a, b=b, c=c) as it:
            left, right = sides()
            it.require(_equal(field, left, right, size), left=left, right=right)
    if field.precision:
        with law("|a * b| = |a| * |b|", field=field, a=a, b=b) as it:
            error = abs(field.magnitude(a * b)[0] - sizes[0] * sizes[1])
            it.require(error <= _ROUNDINGS * max(field.precision, np.finfo(float).eps) * size)
    for x in (a, b, c):
        if not is_negligible(field, x)[0]:
            with law("a * reciprocal(a) = 1", field=field, a=x) as it:
                inverse = field.reciprocal(x)
                it.require(_equal(field, x * inverse, one), reciprocal=inverse)
            with law("an exact field has no floats", field=field, a=x) as it:
                rounded = isinstance(inverse[0], float | complex | np.inexact)
                it.require(field.precision or not rounded, reciprocal=inverse)


def _check_integer(field: Field, n: int) -> None:
    zero, one = field.convert([0]), field.convert([1])
    with law("the integer n converts to n * 1", field=field, n=n) as it:
        total = zero
        for bit in f"{n:b}":
            total = total + total + (one if bit == "1" else zero)
        it.require(_equal(field, field.convert([n]), total, 8 * n), got=field.convert([n]))
        it.require(_equal(field, field.convert([-n]), -total, 8 * n), minus=field.convert([-n]))
    if field.magnitude(total)[0]:
        with law("the fraction 1/n converts to the reciprocal of n", field=field, n=n) as it:
            part = field.convert([Fraction(1, n)])
            it.require(_equal(field, part * total, one, 8), got=part)


def _check_product(field: Field, left: Array, right: Array) -> None:
    with law("matmul sums products", field=field, left=left, right=right) as it:
        expected = field.zeros((len(left), right.shape[1]))
        for k in range(len(right) if expected.size else 0):
            expected = expected + left[:, k : k + 1] * right[k : k + 1]
        size = 3 * largest(field.magnitude(left)) * largest(field.magnitude(right))
        size += field.precision  # Products may underflow.
        product = field.matmul(left, right)
        it.require(_equal(field, product, expected, size), got=product)
