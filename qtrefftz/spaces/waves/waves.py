"""Generalized plane waves: two ansatzes with the principal part as diagonal."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Literal

import numpy as np

from graded import as_field
from qtrefftz import limits
from qtrefftz.arrays import Array
from qtrefftz.driver.chunks import in_chunks
from qtrefftz.driver.plan import Plan, Run, Space, read_mesh
from qtrefftz.equations.operators import Operator, require_operator
from qtrefftz.equations.posing import pose
from qtrefftz.errors import warn_inaccurate
from qtrefftz.expressions import nodes
from qtrefftz.expressions.functions import FUNCTIONS
from qtrefftz.expressions.tracing import Expression
from qtrefftz.meshes import Mesh
from qtrefftz.results.composed import PlaneWaves
from qtrefftz.results.composition import as_argument, unknown
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.series import monomials
from qtrefftz.series.cells import Cells
from qtrefftz.series.scalars import scalars_for
from qtrefftz.spaces.ansatz.ansatz import Ansatz, trace
from qtrefftz.spaces.ansatz.lifting import (
    TracedAnsatz,
    chunk_size,
    require_diagonal,
    with_particular,
)
from qtrefftz.spaces.polynomials import PolynomialSpace
from qtrefftz.spaces.waves.amplitudes import amplitudes
from qtrefftz.spaces.waves.directions import spread
from qtrefftz.spaces.waves.dispersion import powers_of, symbol_of, wave_vectors_along

Kind = Literal["amplitude", "phase"]

_RULES = {
    "amplitude": nodes.multiply(unknown(0), FUNCTIONS["exp"](unknown(1))),
    "phase": FUNCTIONS["exp"](unknown(0)),
}
# A correction that changes a plane wave by this factor within its cell is no longer one.
_GROWTH = 10


def plane_waves(
    operator: Operator,
    degree: int,
    center: object = None,
    directions: object = None,
    kind: Kind = "amplitude",
    *,
    wave_vectors: object = None,
    scale: object = None,
    source: object = None,
    mesh: object = None,
    orthonormal: bool = False,
    threads: int | None = None,
) -> PlaneWaves:
    """Waves that solve a scalar equation L u = 0 up to a Taylor remainder.

    Args:
        degree: That of Q in Q(ξ) exp(Λ·ξ), or of P in exp(P(ξ)), where ξ = x - center.
        directions: A number of evenly spread ones, or vectors ([n_cells,] n_waves, d). By default
            there are as many as `basis` has functions. A direction d gives Λ = λ d/|d|, for the
            nonzero root λ of the dispersion relation at the centre that has the largest imaginary
            part, and on a tie the smallest real part. So Helmholtz's equation gives exp(i k d·x).
        kind: "amplitude" for Q, or "phase" for P.
        wave_vectors: The Λ themselves, with the factor i, in place of `directions`.
        operator, center, scale, source, mesh, orthonormal, threads: As in `basis`.

    >>> import qtrefftz as qt
    >>> L = qt.Operator.parse("lap(u) + 25*(1 - x)*u", "x y")
    >>> qt.plane_waves(L, 4).evaluate([(0.1, 0.2)]).shape
    (1, 9)
    >>> qt.plane_waves(L, 4, directions=[(1, 0), (0, 1)]).wave_vectors.imag.round(9) + 0
    array([[5., 0.],
           [0., 5.]])
    """
    plan = _plan(operator, degree, directions, kind, wave_vectors, source, mesh, orthonormal)
    return plan.build(plan.cells(center, scale), threads)


def plane_wave_chunks(
    operator: Operator,
    degree: int,
    center: object = None,
    directions: object = None,
    kind: Kind = "amplitude",
    *,
    wave_vectors: object = None,
    scale: object = None,
    source: object = None,
    mesh: object = None,
    orthonormal: bool = False,
    threads: int | None = None,
    chunk_size: int | None = None,
) -> Iterator[tuple[slice, PlaneWaves]]:
    """`plane_waves` for one slice of the cells after another, as `basis_chunks` is for `basis`.

    >>> import qtrefftz as qt
    >>> L, centers = qt.Operator.parse("u'' + x*u"), [[1], [4], [9]]
    >>> [cells for cells, waves in qt.plane_wave_chunks(L, 4, centers, chunk_size=2)]
    [slice(0, 2, None), slice(2, 3, None)]
    """
    plan = _plan(operator, degree, directions, kind, wave_vectors, source, mesh, orthonormal)
    return in_chunks(plan, center, scale, chunk_size, threads)


class _Phase(Ansatz):
    def remainder(self, operator: Operator, u: Expression) -> Expression:
        """exp(-u) L exp(u) is L 1, with ∂ + ∂u for each ∂."""
        total = Expression(nodes.ZERO)
        for orders, coefficient in operator.terms.items():
            image = Expression(nodes.ONE)
            for name in np.repeat(operator.variables, orders).tolist():
                image = image.diff(name) + u.diff(name) * image
            total = total + coefficient * image
        return total - self.diagonal(operator, u)


def _plan(
    operator: Operator,
    degree: int,
    directions: object,
    kind: Kind,
    wave_vectors: object,
    source: object,
    mesh: object,
    orthonormal: bool,
) -> Plan[PlaneWaves]:
    require_operator(operator)
    if kind not in ("amplitude", "phase"):
        raise ValueError(f"kind must be 'amplitude' or 'phase', not {kind!r}")
    if directions is not None and wave_vectors is not None:
        raise ValueError("give either directions or wave_vectors")
    if len(operator.unknowns) > 1 or len(operator._equations) > 1:
        raise ValueError("plane waves need a scalar operator, not a system")
    phase = trace(_Phase(), operator, degree, complex)
    if kind == "phase" and not degree:
        raise ValueError("the phase form needs a degree of 1 or more")
    if not operator.order:
        raise ValueError("plane waves need an equation with a derivative")
    problem, dimension = pose(operator, degree, source, complex), len(operator.variables)
    if wave_vectors is not None:
        name, vectors = "wave_vectors", wave_vectors
    elif directions is None or (type(directions) is not bool and isinstance(directions, Integral)):
        count = PolynomialSpace(operator, problem).count if directions is None else int(directions)
        name, vectors = "spread", spread(count, dimension)
    else:
        name, vectors = "directions", directions
    vectors = scalars_for(as_field(complex)).convert(vectors).copy()
    if vectors.ndim not in (2, 3) or not vectors.size or vectors.shape[-1] != dimension:
        raise ValueError(_wrong_shape(name, vectors, dimension))
    if not np.isfinite(vectors).all():
        raise ValueError(f"{name} has entries that are NaN or infinite")
    mesh = read_mesh(mesh, operator)
    return Plan(_WaveSpace(operator, problem, phase, kind, name, vectors, mesh), mesh, orthonormal)


def _require_distinct(vectors: Array) -> None:
    gaps = np.abs(vectors[:, None] - vectors).max(axis=2)
    if np.count_nonzero(gaps <= limits.ACCURACY * np.abs(vectors).max(axis=1)) > len(vectors):
        raise ValueError(
            "opposite directions give the same wave in this equation, so an even spread repeats "
            "some; pass an odd number of directions, or the directions themselves"
        )


def _wrong_shape(name: str, vectors: Array, dimension: int) -> str:
    return (
        f"{name} has the shape {vectors.shape}, but needs (n_functions, {dimension}), "
        "after an optional cell axis"
    )


@dataclass(frozen=True)
class _WaveSpace(Space[PlaneWaves]):
    phase: TracedAnsatz
    kind: Kind
    given: str
    """Whether `vectors` holds "directions", an even "spread" of them, or "wave_vectors"."""
    vectors: Array
    mesh: Mesh | None

    @property
    def count(self) -> int:
        return self.vectors.shape[-2]

    def build(self, cells: Cells, run: Run) -> PlaneWaves:
        count, dimension = self.vectors.shape[-2:]
        if self.vectors.ndim == 3 and len(self.vectors) != cells.total:
            raise ValueError(_wrong_shape(self.given, self.vectors, dimension))
        limits.require_memory(len(cells) * count * dimension, 16, "the wave vectors")
        vectors = np.empty((len(cells), count, dimension), complex)
        table = np.zeros((len(cells), len(self.problem.monomials), count), complex)
        large = np.zeros(len(cells), bool)
        problem = replace(self.problem, sources=None)

        def phases(chunk: slice, width: int) -> Array:
            """Λ·ξ in the scaled monomials."""
            linear = np.zeros((len(vectors[chunk]), width, count), complex)
            linear[:, 1 : dimension + 1] = vectors[chunk].swapaxes(1, 2)
            linear[:, 1 : dimension + 1] *= cells.full_scale[chunk, :, None]
            return linear

        def work(chunk: slice) -> None:
            part = cells.take(chunk)
            group = problem.expand(part)
            values = group.values if group.values.imag.any() else group.values.real
            given = self.vectors[part.numbers] if self.vectors.ndim == 3 else self.vectors[None]
            if self.given != "wave_vectors":
                given = wave_vectors_along(symbol_of(group.layout, values), part, given)
            vectors[chunk] = given
            if self.kind == "phase":
                table[chunk] = self.phase.sweep(part, phases(chunk, table.shape[1]))
            else:
                require_diagonal(group, part, problem.field)
                scaled = vectors[chunk] * part.full_scale[:, None]
                with np.errstate(all="ignore"):
                    amplitudes(group.layout, values, scaled, table[chunk])
                    finite = np.isfinite(table[chunk].sum(axis=(1, 2)))
                if not finite.all():
                    raise part.error("the coefficients overflow; try another scale", ~finite)
            if self.mesh is not None:
                large[chunk] = self._outgrow(table[chunk], part, self.mesh)

        run(work, chunk_size(table))
        polynomials = Polynomials(**self.frame(cells), coefficients=cells.as_given(table))
        if self.given == "spread":
            _require_distinct(vectors[0])
        members: dict[str, object] = {"kind": self.kind, "wave_vectors": cells.as_given(vectors)}
        if self.kind == "amplitude":
            linear = cells.as_given(phases(slice(None), dimension + 1))
            exponents = monomials.exponents((1,) * dimension, 1)
            members["_arguments"] = (as_argument(polynomials, exponents, linear),)
        if large.any():
            reason = (
                f"a cell is too large for the waves: their corrections grow past a factor of "
                f"{_GROWTH} in it; refine the mesh there, or lower the degree"
            )
            warn_inaccurate(cells.error(reason, large))
        waves = PlaneWaves._of(polynomials, _RULES[self.kind], **members)
        return with_particular(waves, self, cells, run)

    def _outgrow(self, table: Array, cells: Cells, mesh: Mesh) -> Array:
        """By cell, whether the terms that make a wave more than plane are large at a corner."""
        exponents = self.problem.monomials.exponents
        plane = 1 if self.kind == "amplitude" else exponents.shape[1] + 1
        limit = _GROWTH if self.kind == "amplitude" else np.log(_GROWTH)
        large = np.zeros(len(cells), bool)
        for _, alike in mesh._by_size(cells.numbers):
            corners = mesh._coordinates(cells.numbers[alike]) - cells.center[alike, None]
            powers = powers_of(corners / cells.full_scale[alike, None], exponents[plane:].tolist())
            terms = table[slice(None) if len(alike) == len(cells) else alike, plane:].view(float)
            sizes = np.ascontiguousarray(np.moveaxis(powers, 0, -1)) @ terms
            large[alike] = ~(np.abs(sizes, out=sizes).max(axis=(1, 2)) <= limit)
        return large
