"""Strategies for differential operators with polynomial coefficients, over any field."""

from itertools import product
from typing import Any

import numpy as np
from hypothesis import strategies as st

from graded import Field, as_field
from qtrefftz.arrays import Array
from qtrefftz.equations.declarations import default_variables
from qtrefftz.equations.operators import Operator


@st.composite
def taylor_coefficients(
    draw: st.DrawFn,
    field: Any = float,
    elements: st.SearchStrategy[Any] | None = None,
    *,
    dimension: int | None = None,
    max_order: int = 2,
    max_degree: int = 2,
    regular: bool = True,
) -> dict[tuple[int, ...], Array]:
    """Scalar operators as plain data, for a code that takes Taylor coefficients.

    Each maps derivative orders, such as ``(2, 0)``, to an array over the field whose entry [i, j]
    multiplies x^i y^j. The arguments are those of `operators`.

    >>> from hypothesis import find, settings
    >>> simple = taylor_coefficients(dimension=1, max_degree=1)
    >>> find(simple, lambda terms: True, settings=settings(database=None))
    {(1,): array([1., 0.])}
    """
    field, dimension = as_field(field), dimension or draw(st.integers(1, 3))
    if elements is None:
        elements = _elements(field)
    order = draw(st.integers(1, max_order))
    derivatives, monomials = (_exponents(dimension, degree) for degree in (order, max_degree))
    leading = draw(st.sampled_from([orders for orders in derivatives if sum(orders) == order]))
    places = st.tuples(st.sampled_from(derivatives), st.sampled_from(monomials))
    entries = draw(st.dictionaries(places, elements, max_size=2 * len(derivatives)))
    place = leading, monomials[0] if regular else draw(st.sampled_from(monomials))
    if not field.magnitude(field.convert([entries.get(place, 0)]))[0]:
        entries[place] = 1
    terms: dict[tuple[int, ...], Array] = {}
    for (orders, exponents), value in entries.items():
        if field.magnitude(element := field.convert([value]))[0]:
            table = terms.setdefault(orders, field.zeros((max_degree + 1,) * dimension))
            table[exponents] = element[0]
    return terms


@st.composite
def operators(
    draw: st.DrawFn,
    /,
    field: Any = float,
    elements: st.SearchStrategy[Any] | None = None,
    *,
    dimension: int | None = None,
    unknowns: int = 1,
    **options: Any,
) -> Operator:
    """Operators with polynomial coefficients, to be used with ``field=field``.

    Args:
        field: Any field of `graded`.
        elements: Draws the scalars. By default small integers, and i or a generator where the
            field has one.
        dimension: The number of variables; by default 1, 2 or 3.
        unknowns: More than one gives square systems, in which some entries are 0.
        options: `max_order` of a derivative and `max_degree` of a coefficient, both 2 by default.
            With ``regular=False`` the principal part may vanish at the origin.

    >>> from hypothesis import find, settings
    >>> find(operators(dimension=1), lambda L: L.order == 2, settings=settings(database=None))
    <Operator in x: u_xx = 0>
    """
    field, dimension = as_field(field), dimension or draw(st.integers(1, 3))
    variables = default_variables(dimension)
    parameters: dict[str, Any] = {}

    def polynomial(table: Array) -> str:
        summands = []
        for exponents in np.argwhere(field.magnitude(table)).tolist():
            parameters[name := f"c{len(parameters)}"] = table[tuple(exponents)]
            summands.append("*".join([name, *np.repeat(variables, exponents)]))
        return " + ".join(summands)

    def entry(needed: bool) -> dict[tuple[int, ...], str]:
        if not (needed or draw(st.booleans())):
            return {}
        terms = draw(taylor_coefficients(field, elements, dimension=dimension, **options))
        return {orders: polynomial(table) for orders, table in terms.items()}

    table = [[entry(i == j) for j in range(unknowns)] for i in range(unknowns)]
    return Operator(table, variables, parameters=parameters)


def _exponents(dimension: int, degree: int) -> list[tuple[int, ...]]:
    every = product(range(degree + 1), repeat=dimension)
    return sorted((exponents for exponents in every if sum(exponents) <= degree), key=sum)


def _elements(field: Field) -> st.SearchStrategy[Any]:
    backend, small = field.backend, st.integers(-3, 3)
    if hasattr(backend, "primitive_element"):
        return st.integers(0, backend.order - 1).map(backend)
    return st.builds(complex, small, small) if backend is complex else small
