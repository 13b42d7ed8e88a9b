"""Generalized plane waves: two ansatzes with the principal part as diagonal."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from math import comb, prod
from typing import Any, Literal, Self

import numpy as np

from graded import as_field
from qtrefftz.arrays import Array
from qtrefftz.blocks.cells import read_cells
from qtrefftz.equations.operators import Operator, require_operator
from qtrefftz.expressions import nodes
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.tracing import Expression
from qtrefftz.results.functions import Functions
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.series.cells import Cells
from qtrefftz.series.scalars import scalars_for
from qtrefftz.spaces.ansatz import Ansatz, lifting_for
from qtrefftz.spaces.dispersion import wave_vectors_along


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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PlaneWaves(Functions):
    """Q(x) exp(Λ·(x - center)) in amplitude form, or exp(P(x)) in phase form.

    Attributes:
        kind: "amplitude" or "phase".
        wave_vectors: Λ, of shape (n_functions, d) after any cell axis.
        polynomials: Q or P.

    See `plane_waves` for an example, and `Functions` for the other members.
    """

    kind: Literal["amplitude", "phase"]
    wave_vectors: Array
    polynomials: Polynomials

    _BY_CELL = ("center", "scale", "wave_vectors")

    @property
    def degree(self) -> int:
        """The degree of Q or P."""
        return self.polynomials.degree

    @property
    def _count(self) -> int:
        return self.polynomials._count

    def select(self, cells: Any) -> Self:
        """The waves on one cell, like a single centre, or on a slice, list or mask of cells."""
        return replace(super().select(cells), polynomials=self.polynomials.select(cells))

    def _values(self, points: Array, derivatives: Sequence[tuple[int, ...]]) -> Array:
        part = cache(lambda orders: self.polynomials._values(points, [orders])[0])
        if self.kind == "phase":
            factors = [_exponential_factor(part, orders) for orders in derivatives]
            wave = np.exp(part((0,) * len(self.variables)))
        else:
            slopes = self.wave_vectors[..., None, :, :]
            factors = [
                sum(w * part(some) * (slopes**rest).prod(-1) for w, some, rest in _leibniz(orders))
                for orders in derivatives
            ]
            wave = np.exp((points - self.center[..., None, :]) @ self.wave_vectors.swapaxes(-1, -2))
        return np.array([factor * wave for factor in factors])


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

    >>> import qtrefftz as qt
    >>> L = qt.Operator.parse("lap(u) + 25*(1 - x)*u", "x y")
    >>> qt.plane_waves(L, 4, directions=[(1, 0), (0, 1)]).wave_vectors.imag.round(9) + 0
    array([[5., 0.],
           [0., 5.]])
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
    lifting = lifting_for(_Phase(), operator, degree, complex)
    lifting.require_memory(len(cells) * vectors.shape[1])
    if kind == "phase" and not degree:
        raise ValueError("the phase form needs a degree of 1 or more")
    vectors = vectors.copy() if directions is None else wave_vectors_along(operator, cells, vectors)
    slopes = [Expression(Node(Op.PER_CELL, value=part)) for part in np.moveaxis(vectors, -1, 0)]
    if kind == "amplitude":
        lifting, start = lifting_for(_Amplitude(slopes), operator, degree, complex), nodes.ONE
    else:
        axes = (Expression(Node(Op.VARIABLE, value=name)) for name in operator.variables)
        start = nodes.add(
            *((s * (x - x.frozen()))._node for s, x in zip(slopes, axes, strict=True))
        )
    lifted = lifting.lift(cells, [start], vectors.shape[1])
    frame = {item.name: getattr(lifted, item.name) for item in fields(Functions)}
    return PlaneWaves(**frame, kind=kind, wave_vectors=cells.as_given(vectors), polynomials=lifted)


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
