"""Vector calculus on nodes, and on arrays of nodes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from qtrefftz.expressions import nodes
from qtrefftz.expressions.nodes import Node

Tensor: TypeAlias = Node | NDArray[np.object_]
"""A node, or an object array of nodes with one or two axes."""


def describe(value: Tensor) -> str:
    if len(value.shape) == 1:
        return f"a vector of length {value.shape[0]}"
    return f"a {' x '.join(map(str, value.shape))} matrix" if value.shape else "a scalar"


def has_entries(value: object) -> bool:
    return isinstance(value, list | tuple) or bool(getattr(value, "ndim", 0))


def nonlinearity(value: Tensor) -> int:
    return value.nonlinearity if isinstance(value, Node) else max(map(nonlinearity, value))


def varies(value: Tensor) -> bool:
    return any(entry.varies for entry in np.ravel(value))


def stack(*items: Tensor) -> NDArray[np.object_]:
    if len({item.shape for item in items}) != 1 or len(items[0].shape) > 1:
        raise ValueError(
            "a vector needs one or more scalar entries, and a matrix rows of one length"
        )
    return np.array(items, dtype=object)


def each(function: Callable[..., Node], *values: Tensor) -> Tensor:
    """The function applied entry by entry, with NumPy's broadcasting."""
    if not any(value.shape for value in values):
        return function(*values)
    arrays = np.broadcast_arrays(*values)
    entries = map(function, *(array.flat for array in arrays))
    return np.array(list(entries)).reshape(arrays[0].shape)


def scalar(value: Tensor) -> Node:
    if not isinstance(value, Node):
        raise ValueError(f"expected a scalar, not {describe(value)}")
    return value


def add(*terms: Tensor) -> Tensor:
    shaped = [term for term in terms if term is not nodes.ZERO] or [nodes.ZERO]
    for term in shaped:
        if term.shape != shaped[0].shape:
            raise ValueError(f"cannot add {describe(shaped[0])} and {describe(term)}")
    return each(nodes.add, *shaped)


def negate(value: Tensor) -> Tensor:
    return each(nodes.negate, value)


def subtract(left: Tensor, right: Tensor) -> Tensor:
    return add(left, negate(right))


def multiply(left: Tensor, right: Tensor) -> Tensor:
    if len(left.shape) == len(right.shape) == 1:
        raise ValueError("a product of two vectors is ambiguous; use dot, cross or outer")
    if left.shape and right.shape:
        return dot(left, right)
    return each(nodes.multiply, left, right)


def dot(left: Tensor, right: Tensor) -> Tensor:
    if isinstance(left, Node) or isinstance(right, Node):
        # In one dimension, people give a velocity as a number.
        product = multiply(left, right)
        return np.ravel(product)[0] if product.shape == (1,) else product
    if left.shape[-1] != right.shape[0]:
        raise ValueError(f"cannot multiply {describe(left)} by {describe(right)}")
    if left.ndim < right.ndim and nonlinearity(right):
        # Books disagree on whether grad(u) is the Jacobian or its transpose.
        raise ValueError(
            "a vector times a matrix of unknowns is ambiguous; put the matrix first, "
            "as in dot(grad(u), b) for (b·∇)u"
        )
    spread = left if right.ndim == 1 else left[..., None]
    products = np.asarray(each(nodes.multiply, spread, right))
    return each(nodes.add, *np.moveaxis(products, left.ndim - 1, 0))


def outer(left: Tensor, right: Tensor) -> Tensor:
    if not len(left.shape) == len(right.shape) == 1:
        raise ValueError("outer needs two vectors")
    return each(nodes.multiply, np.ravel(left)[:, None], right)


def cross(left: Tensor, right: Tensor) -> Tensor:
    return _antisymmetric(outer(left, right), "cross")


def _antisymmetric(matrix: Tensor, name: str) -> Tensor:
    if isinstance(matrix, Node) or matrix.shape not in ((2, 2), (3, 3)):
        raise ValueError(f"{name} needs vectors of length 2 in 2D, or 3 in 3D")
    pairs = [(0, 1)] if len(matrix) == 2 else [(1, 2), (2, 0), (0, 1)]
    entries = [nodes.subtract(matrix[i, j], matrix[j, i]) for i, j in pairs]
    return entries[0] if len(entries) == 1 else stack(*entries)


def _square(matrix: Tensor) -> NDArray[np.object_]:
    if isinstance(matrix, Node) or matrix.shape != (len(matrix), len(matrix)):
        raise ValueError(f"expected a square matrix, not {describe(matrix)}")
    return matrix


def diagonal(*entries: Tensor) -> Tensor:
    matrix = np.full((len(entries),) * 2, nodes.ZERO)
    np.fill_diagonal(matrix, [scalar(entry) for entry in entries])
    return matrix


def derivative(value: Tensor, variables: Sequence[str]) -> Tensor:
    return each(partial(reduce, nodes.derivative, variables), value)


@dataclass(frozen=True)
class Calculus:
    """Derivatives in the spatial variables. `grad(u)[i, j]` is component i by variable j."""

    space: tuple[str, ...]

    def grad(self, value: Tensor) -> NDArray[np.object_]:
        if not self.space:
            raise ValueError("there is no spatial variable here; name the variables")
        return stack(*(derivative(value, [name]) for name in self.space)).T

    def div(self, value: Tensor) -> Tensor:
        if isinstance(value, Node) and len(self.space) == 1:
            return derivative(value, self.space)
        if isinstance(value, Node) or value.shape[-1:] != (len(self.space),):
            raise ValueError(f"cannot take div of {describe(value)} in {len(self.space)}D")
        return add(*(derivative(part, [x]) for part, x in zip(value.T, self.space, strict=True)))

    def lap(self, value: Tensor) -> Tensor:
        return each(lambda node: scalar(self.div(self.grad(node))), value)

    def curl(self, value: Tensor) -> Tensor:
        gradient = self.grad(value)
        if gradient.shape == (2,):
            return stack(gradient[1], nodes.negate(gradient[0]))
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
