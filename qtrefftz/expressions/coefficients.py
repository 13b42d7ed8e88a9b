"""Coefficients given by arrays: one value per cell, or Taylor coefficients."""

import numpy as np
from numpy.typing import ArrayLike

from graded import as_field
from qtrefftz.arrays import Array, is_galois, is_instance
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.tracing import Expression, require_plain_array


def per_cell(values: ArrayLike) -> Expression:
    """A coefficient that is constant on each cell, from `values` of shape (n_cells,).

    >>> import qtrefftz as qt
    >>> L = qt.Operator.parse("u' - k*u", parameters={"k": qt.per_cell([2, 6])})
    >>> qt.basis(L, 2, center=[[0], [0]]).coefficients[..., 0].tolist()
    [[1.0, 2.0, 2.0], [1.0, 6.0, 18.0]]
    """
    array = _private_copy(values)
    if array.ndim != 1:
        raise ValueError(f"per_cell needs one value for each cell, not the shape {array.shape}")
    return Expression(Node(Op.PER_CELL, value=array))


def taylor(coefficients: ArrayLike) -> Expression:
    """The polynomial whose coefficient of (x - x0)^i (y - y0)^j is `coefficients[i, j]`.

    There is one axis per variable, after an optional axis for the cells. x0 and y0 are the
    centre of each cell, and the coordinates are not scaled.

    >>> import qtrefftz as qt
    >>> L = qt.Operator.parse("u' - k*u", parameters={"k": qt.taylor([0, 2])})
    >>> qt.basis(L, 2, center=5).coefficients[:, 0].tolist()
    [1.0, 0.0, 1.0]
    """
    if is_instance(coefficients, "skfem.element", "DiscreteField"):
        require_plain_array(coefficients)
    return Expression(Node(Op.TAYLOR, value=_private_copy(coefficients)))


def _private_copy(values: ArrayLike) -> Array:
    element = _galois_element(values)
    if element is not None:
        array = as_field(type(element)).convert(values).copy()
    elif np.ma.is_masked(values):
        raise ValueError("a coefficient has masked entries")
    else:
        array = _plain_array(values)
    if array.dtype.kind not in "biufcO" or not (array.size and array.ndim):
        raise ValueError(f"expected an array of numbers, not {values!r:.60}")
    return array


def _plain_array(values: ArrayLike) -> Array:
    try:
        array = np.array(values)
    except ValueError:
        raise ValueError(f"expected a rectangular array, not {values!r:.60}") from None
    # NumPy rounds a list of integers to floats if they fit no one integer type.
    rounded = isinstance(values, list | tuple) and array.dtype.kind == "f"
    return np.array(values, object) if rounded and (np.abs(array) >= 2**63).any() else array


def _galois_element(values: object) -> object:
    """The first one in nested lists, whose field NumPy would drop without a word."""
    if isinstance(values, list | tuple):
        return next((hit for hit in map(_galois_element, values) if hit is not None), None)
    return values if is_galois(values) else None
