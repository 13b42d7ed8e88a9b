"""Generalized plane waves: two ansatzes with the principal part as diagonal."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import comb, prod
from typing import Any, Literal

import numpy as np

from graded import as_field
from qtrefftz.arrays import Array
from qtrefftz.blocks.cells import read_cells
from qtrefftz.equations.operators import Operator, require_operator
from qtrefftz.expressions import nodes
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.tracing import Expression
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.series.cells import Cells
from qtrefftz.series.monomials import read_orders
from qtrefftz.series.scalars import scalars_for
from qtrefftz.spaces.ansatz import Ansatz
from qtrefftz.spaces.dispersion import wave_vectors_along
from qtrefftz.spaces.lifting import Lifting


def _conjugated(operator: Operator, u: Expression, slopes: Sequence[Expression]) -> Any:
    """exp(-P) L(u exp(P)) for a P with this gradient: each ∂ becomes ∂ + ∂P."""
    total: Any = 0
    for orders, coefficient in operator.terms.items():
        image = u
        for axis in np.repeat(np.arange(len(orders)), orders).tolist():
            image = image.diff(operator.variables[axis]) + slopes[axis] * image
        total = total + coefficient * image
    return total


@dataclass
class _Amplitude(Ansatz):
    wave_vector: Sequence[Expression]

    def remainder(self, operator: Operator, u: Expression) -> Expression:
        return _conjugated(operator, u, self.wave_vector) - self.diagonal(operator, u)


class _Phase(Ansatz):
    def remainder(self, operator: Operator, u: Expression) -> Expression:
        slopes = [u.diff(name) for name in operator.variables]
        return _conjugated(operator, Expression(nodes.ONE), slopes) - self.diagonal(operator, u)


@dataclass(frozen=True, eq=False)
class PlaneWaves:
    """Q(x) exp(Λ·(x - center)) in amplitude form, or exp(P(x)) in phase form."""

    kind: Literal["amplitude", "phase"]
    wave_vectors: Array
    """Λ, of shape (n_functions, d) after any cell axis."""
    polynomials: Polynomials
    """Q or P."""

    def evaluate(self, points: Any, derivative: Sequence[int] | None = None) -> Array:
        """Values at physical points (n_points, d), of shape (n_points, n_functions)."""
        polynomials = self.polynomials
        zero = (0,) * len(polynomials.variables)
        orders = zero if derivative is None else derivative
        orders = read_orders(orders, polynomials.variables, "derivative")
        part = cache(lambda orders: polynomials.evaluate(points, orders))
        if self.kind == "phase":
            return _exponential_factor(part, orders) * np.exp(part(zero))
        slopes = self.wave_vectors[..., None, :, :]
        factor = sum(
            weight * part(some) * (slopes**rest).prod(axis=-1)
            for weight, some, rest in _leibniz(orders)
        )
        offsets = polynomials._read_points(points) - polynomials.center[..., None, :]
        phases = offsets @ self.wave_vectors.swapaxes(-1, -2)
        return factor * np.exp(phases if polynomials._is_batch else phases[0])

    def __repr__(self) -> str:
        return repr(self.polynomials).replace("Polynomials", f"PlaneWaves, {self.kind} form")


def _leibniz(orders: tuple[int, ...]) -> list[tuple[int, tuple[int, ...], tuple[int, ...]]]:
    """The ways to share a derivative between two factors, with their weights."""
    return [
        (prod(map(comb, orders, some)), some, tuple(np.subtract(orders, some).tolist()))
        for some in np.ndindex(*(n + 1 for n in orders))
    ]


def _exponential_factor(phase: Any, orders: tuple[int, ...]) -> Any:
    """A derivative of exp(P) over exp(P), given the derivatives of P."""

    @cache
    def factor(orders: tuple[int, ...]) -> Any:
        if not any(orders):
            return 1
        step = np.eye(len(orders), dtype=int)[np.flatnonzero(orders)[0]]
        shares = _leibniz(tuple((orders - step).tolist()))
        return sum(w * phase(tuple(some + step)) * factor(rest) for w, some, rest in shares)

    return factor(orders)


def plane_waves(
    operator: Operator,
    degree: int,
    center: Any = None,
    directions: Any = None,
    kind: Literal["amplitude", "phase"] = "amplitude",
    *,
    wave_vectors: Any = None,
    scale: Any = None,
) -> PlaneWaves:
    """One wave for each row of `directions` or of `wave_vectors`, which may have a cell axis.

    A direction d gives Λ = λ d, for the nonzero root λ of the dispersion relation at the centre
    that has the largest imaginary part, and on a tie the smallest real part. So Helmholtz's
    equation gives exp(i k d·x). `wave_vectors` are the Λ themselves, with the factor i.
    """
    require_operator(operator)
    if kind not in ("amplitude", "phase"):
        raise ValueError(f"kind must be 'amplitude' or 'phase', not {kind!r}")
    if (directions is None) == (wave_vectors is None):
        raise ValueError("give either directions or wave_vectors")
    cells = read_cells(center, scale, operator.variables, scalars_for(as_field(complex)))
    if directions is None:
        vectors = _read_vectors(wave_vectors, cells, "wave_vectors")
    else:
        vectors = _read_vectors(directions, cells, "directions")
    lifting = Lifting(_Phase(), operator, degree, complex)
    lifting.require_memory(len(cells) * vectors.shape[1])
    if kind == "phase" and not degree:
        raise ValueError("the phase form needs a degree of 1 or more")
    vectors = vectors.copy() if directions is None else wave_vectors_along(operator, cells, vectors)
    slopes = [Expression(Node(Op.PER_CELL, value=part)) for part in np.moveaxis(vectors, -1, 0)]
    if kind == "amplitude":
        lifting, start = Lifting(_Amplitude(slopes), operator, degree, complex), nodes.ONE
    else:
        axes = (Expression(Node(Op.VARIABLE, value=name)) for name in operator.variables)
        start = nodes.add(
            *((s * (x - x.frozen()))._node for s, x in zip(slopes, axes, strict=True))
        )
    return PlaneWaves(kind, cells.as_given(vectors), lifting.lift(cells, [start], vectors.shape[1]))


def _read_vectors(vectors: Any, cells: Cells, name: str) -> Array:
    array, (count, dimension) = as_field(complex).convert(vectors), cells.center.shape
    shapes = [(dimension,)] + [(count, dimension)] * (cells.total is not None)
    if array.ndim < 2 or not array.size or (*array.shape[:-2], array.shape[-1]) not in shapes:
        raise ValueError(
            f"{name} has the shape {array.shape}, but needs (n_functions, {dimension}), "
            "after an optional cell axis"
        )
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has entries that are NaN or infinite")
    return np.broadcast_to(array, (count, *array.shape[-2:]))
