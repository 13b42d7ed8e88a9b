"""Generalized plane waves: two ansatzes with the principal part as diagonal."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from numbers import Integral
from typing import Literal

import numpy as np

from graded import as_field
from qtrefftz import limits
from qtrefftz.arrays import Array
from qtrefftz.driver.chunks import first_cell, in_chunks
from qtrefftz.driver.plan import Plan, Run, Space, read_mesh
from qtrefftz.equations.operators import Operator, require_operator
from qtrefftz.equations.posing import pose
from qtrefftz.errors import warn_inaccurate
from qtrefftz.expressions import nodes
from qtrefftz.expressions.tracing import Expression
from qtrefftz.meshes import Mesh
from qtrefftz.results.composed import PlaneWaves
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
from qtrefftz.spaces.polynomials import PolynomialSpace, at_once
from qtrefftz.spaces.waves.amplitudes import amplitudes
from qtrefftz.spaces.waves.directions import spread
from qtrefftz.spaces.waves.dispersion import symbol_of, wave_vectors_along
from qtrefftz.spaces.waves.polarisations import DIFFERENT_COUNTS
from qtrefftz.spaces.waves.systems import SystemWaves

Kind = Literal["amplitude", "phase"]

# A correction that changes a plane wave by this factor within its cell is no longer one.
_GROWTH = 10


def plane_waves(
    operator: Operator,
    degree: int | Sequence[int],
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
    """Waves that solve L u = 0 up to a Taylor remainder.

    A system has the amplitude form, with a wave for each direction, root and polarisation Q(0).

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
    options = directions, kind, wave_vectors, source, mesh, orthonormal
    plan = _plan(operator, degree, center, scale, *options)
    return plan.build(plan.cells(center, scale), threads)


def plane_wave_chunks(
    operator: Operator,
    degree: int | Sequence[int],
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
    options = directions, kind, wave_vectors, source, mesh, orthonormal
    plan = _plan(operator, degree, center, scale, *options)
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
    degree: int | Sequence[int],
    center: object,
    scale: object,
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
    if not operator.order:
        raise ValueError("plane waves need an equation with a derivative")
    problem, dimension = pose(operator, degree, source, complex), len(operator.variables)
    mesh = read_mesh(mesh, operator)
    polynomials = PolynomialSpace(operator, replace(problem, sources=None))
    model = cache(partial(first_cell, Plan(polynomials, mesh), center, scale))
    solver: TracedAnsatz | SystemWaves
    if operator._is_system:
        _require_system_with_waves(operator, kind)
        # The waves have to meet the hidden equations, or they would lose an order.
        higher = tuple(n + operator.order for n in problem.grading.degrees)
        polynomials = replace(polynomials, prolonged=replace(problem.grading, degrees=higher))
        solver = SystemWaves(polynomials, wave_vectors is None)
    elif kind == "phase" and not max(problem.grading.degrees):
        raise ValueError("the phase form needs a degree of 1 or more")
    else:
        solver = trace(_Phase(), operator, max(problem.grading.degrees), complex)
    if wave_vectors is not None:
        name, vectors = "wave_vectors", wave_vectors
    elif directions is None or (type(directions) is not bool and isinstance(directions, Integral)):
        count = polynomials.count if directions is None else int(directions)
        if directions is None and isinstance(solver, SystemWaves):
            each = solver.frozen(model(), np.cos(np.arange(dimension))[None, None])[0].shape[1]
            count = -(-polynomials.build(model(), at_once)._count // each)
        name, vectors = "spread", spread(count, dimension)
    else:
        name, vectors = "directions", directions
    vectors = scalars_for(as_field(complex)).convert(vectors).copy()
    if vectors.ndim not in (2, 3) or not vectors.size or vectors.shape[-1] != dimension:
        raise ValueError(_wrong_shape(name, vectors, dimension))
    if not np.isfinite(vectors).all():
        raise ValueError(f"{name} has entries that are NaN or infinite")
    count = vectors.shape[-2]
    if isinstance(solver, SystemWaves):
        count = solver.frozen(model(), vectors.reshape(-1, count, dimension)[:1])[0].shape[1]
    space = _WaveSpace(operator, problem, solver, kind, name, vectors, count, mesh)
    return Plan(space, mesh, orthonormal)


def _require_system_with_waves(operator: Operator, kind: Kind) -> None:
    if kind == "phase":
        raise ValueError(
            "a system has no phase form: exp(P) is a scalar, and cannot turn its polarisation as "
            'the coefficients vary; use kind="amplitude"'
        )
    if len(operator._equations) < len(operator.unknowns):
        raise ValueError("a system with fewer equations than unknowns has no dispersion relation")


def _require_distinct(vectors: Array, polarisations: Array) -> None:
    gaps = np.abs(vectors[:, None] - vectors).max(axis=2)
    alike = gaps <= limits.ACCURACY * np.abs(vectors).max(axis=1)
    if np.count_nonzero(alike & (abs(polarisations.conj().T @ polarisations) > 0.999)) > len(gaps):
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
    solver: TracedAnsatz | SystemWaves
    kind: Kind
    given: str
    """Whether `vectors` holds "directions", an even "spread" of them, or "wave_vectors"."""
    vectors: Array
    waves: int
    mesh: Mesh | None

    @property
    def count(self) -> int:
        return self.waves

    def build(self, cells: Cells, run: Run) -> PlaneWaves:
        count, dimension = self.count, self.vectors.shape[-1]
        if self.vectors.ndim == 3 and len(self.vectors) != cells.total:
            raise ValueError(_wrong_shape(self.given, self.vectors, dimension))
        limits.require_memory(len(cells) * count * dimension, 16, "the wave vectors")
        vectors = np.empty((len(cells), count, dimension), complex)
        table = np.zeros((len(cells), len(self.problem.monomials), count), complex)
        large = np.zeros(len(cells), bool)

        def work(chunk: slice) -> None:
            part = cells.take(chunk)
            given = self.vectors[part.numbers] if self.vectors.ndim == 3 else self.vectors[None]
            with np.errstate(all="ignore"):
                vectors[chunk] = self._fill(table[chunk], part, given)
                finite = np.isfinite(table[chunk].sum(axis=(1, 2)))
            if not finite.all():
                raise part.error("the coefficients overflow; try another scale", ~finite)
            if self.mesh is not None:
                large[chunk] = self._outgrow(table[chunk], part, self.mesh)

        run(work, chunk_size(table))
        polynomials = Polynomials(**self.frame(cells), coefficients=cells.as_given(table))
        if self.given == "spread":
            at_centre = table[0, ~polynomials.exponents.any(axis=1)]
            _require_distinct(vectors[0], at_centre + (self.kind == "phase"))
        if large.any():
            reason = (
                f"a cell is too large for the waves: their corrections grow past a factor of "
                f"{_GROWTH} in it; refine the mesh there, or lower the degree"
            )
            warn_inaccurate(cells.error(reason, large))
        waves = PlaneWaves(self.kind, cells.as_given(vectors), polynomials)
        return with_particular(waves, self, cells, run)

    def _fill(self, table: Array, cells: Cells, given: Array) -> Array:
        """Write the polynomials into the zeros of the table, and return the wave vectors."""
        if isinstance(self.solver, SystemWaves):
            vectors, found = self.solver.build(cells, given)
            if found.shape != table.shape:
                raise cells.error(DIFFERENT_COUNTS, True)
            table[:] = found
            return vectors
        group = replace(self.problem, sources=None).expand(cells)
        values = group.values if group.values.imag.any() else group.values.real
        if self.given != "wave_vectors":
            given = wave_vectors_along(symbol_of(group.layout, values), cells, given)
        scaled = given * cells.full_scale[:, None]
        if self.kind == "phase":
            table[:, 1 : scaled.shape[2] + 1] = scaled.swapaxes(1, 2)
            table[:] = self.solver.sweep(cells, table)
        else:
            require_diagonal(group, cells, self.problem.field)
            amplitudes(group.layout, values, scaled, table, self.given != "wave_vectors")
        return given

    def _outgrow(self, table: Array, cells: Cells, mesh: Mesh) -> Array:
        """By cell, whether the terms that make a wave more than plane are large at a corner."""
        exponents, components = self.problem.monomials.exponents, self.problem.monomials.components
        beyond = np.flatnonzero(exponents.sum(axis=1) > (self.kind == "phase"))
        terms = table.take(beyond, axis=1)
        if isinstance(self.solver, SystemWaves):
            # Each unknown is measured against its largest value at the centre.
            sizes = abs(table[:, ~exponents.any(axis=1)]).max(axis=2, keepdims=True)
            terms /= np.where(sizes > limits.ACCURACY, sizes, 1)[:, components[beyond]]
        limit = _GROWTH if self.kind == "amplitude" else np.log(_GROWTH)
        large = np.zeros(len(cells), bool)
        for _, alike in mesh._by_size(cells.numbers):
            corners = mesh._coordinates(cells.numbers[alike]) - cells.center[alike, None]
            powers = monomials.values(corners / cells.full_scale[alike, None], exponents[beyond])
            own = terms if len(alike) == len(cells) else terms[alike]
            sizes = np.ascontiguousarray(np.moveaxis(powers, 0, -1)) @ own.view(float)
            large[alike] = ~(np.abs(sizes, out=sizes).max(axis=(1, 2)) <= limit)
        return large
