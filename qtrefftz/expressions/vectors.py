"""Vector calculus on nodes, and on arrays of nodes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from qtrefftz.expressions import nodes
from qtrefftz.expressions.nodes import Node

Tensor = Any
"""A node, or an object array of nodes with one or two axes."""


def shape(value: Tensor) -> tuple[int, ...]:
    """Several times faster on a node than NumPy's."""
    return getattr(value, "shape", ())


def describe(value: Tensor) -> str:
    if len(lengths := shape(value)) == 1:
        return f"a vector of length {lengths[0]}"
    return f"a {' x '.join(map(str, lengths))} matrix" if lengths else "a scalar"


def has_entries(value: Any) -> bool:
    return isinstance(value, list | tuple) or bool(getattr(value, "ndim", 0))


def nonlinearity(value: Tensor) -> int:
    """That of the worst entry; 0 for anything without nodes."""
    entries = value.flat if isinstance(value, np.ndarray) else [value]
    return max((getattr(entry, "nonlinearity", 0) for entry in entries), default=0)


def varies(value: Tensor) -> bool:
    return any(entry.varies for entry in np.ravel(value))


def stack(items: Sequence[Tensor]) -> Tensor:
    if len({shape(item) for item in items}) != 1 or len(shape(items[0])) > 1:
        raise ValueError(
            "a vector needs one or more scalar entries, and a matrix rows of one length"
        )
    return np.array(items, dtype=object)


def each(function: Callable[..., Node], *values: Tensor) -> Tensor:
    if not any(map(shape, values)):
        return function(*values)
    return np.frompyfunc(function, len(values), 1)(*values)


def scalar(value: Tensor) -> Node:
    if shape(value):
        raise ValueError(f"expected a scalar, not {describe(value)}")
    return value


def across(function: Callable[..., Node], values: Any) -> Tensor:
    """As `each`, for any number of values of one shape."""
    if isinstance(values[0], Node):
        return function(*values)
    return stack([across(function, parts) for parts in zip(*values, strict=True)])


def add(*terms: Tensor) -> Tensor:
    shaped = [term for term in terms if term is not nodes.ZERO] or [nodes.ZERO]
    for term in shaped:
        if shape(term) != shape(shaped[0]):
            raise ValueError(f"cannot add {describe(shaped[0])} and {describe(term)}")
    return across(nodes.add, shaped)


def negate(value: Tensor) -> Tensor:
    return each(nodes.negate, value)


def multiply(left: Tensor, right: Tensor) -> Tensor:
    if len(shape(left)) == len(shape(right)) == 1:
        raise ValueError("a product of two vectors is ambiguous; use dot, cross or outer")
    if shape(left) and shape(right):
        return dot(left, right)
    return each(nodes.multiply, left, right)


def dot(left: Tensor, right: Tensor) -> Tensor:
    if not (shape(left) and shape(right)):
        # In one dimension, people give a velocity as a number.
        product = multiply(left, right)
        return product[0] if shape(product) == (1,) else product
    if left.shape[-1] != right.shape[0]:
        raise ValueError(f"cannot multiply {describe(left)} by {describe(right)}")
    if left.ndim < right.ndim and nonlinearity(right):
        # Books disagree on whether grad(u) is the Jacobian or its transpose.
        raise ValueError(
            "a vector times a matrix of unknowns is ambiguous; put the matrix first, "
            "as in dot(grad(u), b) for (b·∇)u"
        )
    spread = left if right.ndim == 1 else left[..., None]
    return across(nodes.add, np.moveaxis(each(nodes.multiply, spread, right), left.ndim - 1, 0))


def outer(left: Tensor, right: Tensor) -> Tensor:
    if not len(shape(left)) == len(shape(right)) == 1:
        raise ValueError("outer needs two vectors")
    return each(nodes.multiply, left[:, None], right)


def cross(left: Tensor, right: Tensor) -> Tensor:
    return _antisymmetric(outer(left, right), "cross")


def _antisymmetric(matrix: Tensor, name: str) -> Tensor:
    pairs = {(2, 2): [(0, 1)], (3, 3): [(1, 2), (2, 0), (0, 1)]}.get(matrix.shape)
    if pairs is None:
        raise ValueError(f"{name} needs vectors of length 2 in 2D, or 3 in 3D")
    entries = [nodes.subtract(matrix[i, j], matrix[j, i]) for i, j in pairs]
    return entries[0] if len(entries) == 1 else stack(entries)


def _square(matrix: Tensor) -> Tensor:
    if len(shape(matrix)) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"expected a square matrix, not {describe(matrix)}")
    return matrix


def diagonal(*entries: Tensor) -> Tensor:
    matrix = np.full((len(entries),) * 2, nodes.ZERO)
    np.fill_diagonal(matrix, [scalar(entry) for entry in entries])
    return matrix


def derivative(value: Tensor, variables: Sequence[str]) -> Tensor:
    return each(lambda node: reduce(nodes.derivative, variables, node), value)


@dataclass(frozen=True)
class Calculus:
    """Derivatives in the spatial variables. `grad(u)[i, j]` is component i by variable j."""

    space: tuple[str, ...]

    def grad(self, value: Tensor) -> Tensor:
        if not self.space:
            raise ValueError("there is no spatial variable here; name the variables")
        return stack([derivative(value, [name]) for name in self.space]).T

    def div(self, value: Tensor) -> Tensor:
        if not shape(value) and len(self.space) == 1:
            return derivative(value, self.space)
        if shape(value)[-1:] != (len(self.space),):
            raise ValueError(f"cannot take div of {describe(value)} in {len(self.space)}D")
        return add(*(derivative(part, [x]) for part, x in zip(value.T, self.space, strict=True)))

    def lap(self, value: Tensor) -> Tensor:
        return self.div(self.grad(value)) if len(shape(value)) < 2 else each(self.lap, value)

    def curl(self, value: Tensor) -> Tensor:
        gradient = self.grad(value)
        if gradient.shape == (2,):
            return stack([gradient[1], nodes.negate(gradient[0])])
        return _antisymmetric(gradient.T, "curl")

    def functions(self) -> dict[str, Callable[..., Tensor]]:
        return {
            **dict.fromkeys(["lap", "laplace", "laplacian", "Delta"], self.lap),
            **dict.fromkeys(["curl", "rot"], self.curl),
            **dict.fromkeys(["trace", "tr"], lambda a: nodes.add(*_square(a).diagonal())),
            "grad": self.grad,
            "div": self.div,
            "dot": dot,
            "cross": cross,
            "outer": outer,
            "diag": diagonal,
            "transpose": np.transpose,
            "sym": lambda a: multiply(nodes.HALF, add(a, _square(a).T)),
        }
