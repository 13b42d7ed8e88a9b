"""Which cells of a mesh are unsound, and why."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from qtrefftz.arrays import Array, Indices
from qtrefftz.errors import warn_inaccurate
from qtrefftz.expressions import nodes
from qtrefftz.expressions.linear import Term
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.meshes import Mesh
from qtrefftz.series.cells import Cells
from qtrefftz.spaces.soundness.hazards import factors, hazards, near_zeros
from qtrefftz.spaces.soundness.rays import Rays

# A series that converges only this part of the way to a corner is off by 100% there at degree 10.
_RADIUS = 0.8
# Cells at a time, so that the arrays stay in the processor's cache.
_SCREENED, _PROBED = 2**14, 2**9
_DIVIDED = "the equation over its leading coefficient"


class _Equations(Protocol):
    @property
    def variables(self) -> tuple[str, ...]: ...

    @property
    def equations(self) -> Sequence[Mapping[Term, Node]]: ...

    @property
    def sources(self) -> Sequence[Node] | None: ...


class _Divisor(NamedTuple):
    """A function whose zeros matter if they make one of the roots singular, maybe along an axis."""

    function: Node
    roots: Sequence[Node]
    axis: int | None = None


def warn_if_unsound(problem: _Equations, cells: Cells, mesh: Mesh, projected: bool = False) -> None:
    """Name the cells that hold a pole, kink or jump, or are too large for the Taylor series.

    Projected constraints use no series, so for them only poles and jumps count.
    """
    coefficients = [node for equation in problem.equations for node in equation.values()]
    roots = [
        node for node in dict.fromkeys([*coefficients, *(problem.sources or ())]) if node.varies
    ]
    poles, switches = hazards(roots)
    switches = list(filter(_can_be_continued, switches))
    divisors = [_Divisor(g, roots) for g in poles] + ([] if projected else list(_leading(problem)))
    divisors = [divisor for divisor in divisors if _can_be_continued(divisor.function)]
    if not (divisors or switches):
        return
    survey = _Survey(problem.variables, cells, mesh)
    # A coefficient with symbols or from a finite field has no values in doubles.
    with np.errstate(all="ignore"), suppress(TypeError):
        for members, rays in survey.near(switches):
            crossed = np.any([rays.changes_sign(switch) for switch in switches], axis=0)
            survey.broken[members] |= _among(crossed, rays, Rays.switch, roots, not projected)
        for divisor in {(d.function, d.axis): d for d in divisors}.values():
            survey.look_for_zeros(divisor, projected)
    if survey.broken.any():
        what = "a coefficient or the source" if projected else _DIVIDED
        kinds = "pole, branch point or jump" if projected else "pole, kink or jump"
        reason = (
            f"{what} has a {kinds} inside the cell, which spoils the space; align the mesh with it"
        )
        warn_inaccurate(cells.error(reason, survey.broken))
    if (large := survey.large & ~survey.broken).any():
        reason = (
            f"the cell is too large for the Taylor series of {_DIVIDED}; "
            'refine the mesh, or use qt.basis with constraints="projected"'
        )
        warn_inaccurate(cells.error(reason, large))


def _leading(problem: _Equations) -> Iterator[_Divisor]:
    """Solutions are singular where all highest terms vanish, and across x where that of u_xx does.

    Transport, as in u_t + x u_x, and Tricomi's u_xx + x u_yy have smooth solutions at x = 0.
    """
    sources = problem.sources or [nodes.ZERO] * len(problem.equations)
    for equation, source in zip(problem.equations, sources, strict=True):
        order = max(sum(term.orders) for term in equation)
        highest = {term: node for term, node in equation.items() if sum(term.orders) == order}
        taken: set[Node] = set()
        for axis in (None, *range(len(problem.variables) * (order > 1))):
            leading = [c for t, c in highest.items() if axis is None or t.orders[axis] == order]
            for factor in factors(leading[0]) if leading else ():
                if factor not in taken and all(factor in factors(c) for c in leading):
                    ratios = [nodes.divide(c, leading[0]) for c in (*equation.values(), source)]
                    taken |= {factor} if axis is None else set()
                    yield _Divisor(factor, ratios, axis)


class _Survey:
    """`broken` marks the cells with a singularity inside, and `large` those too close to one."""

    def __init__(self, variables: tuple[str, ...], cells: Cells, mesh: Mesh) -> None:
        self.variables, self.mesh = variables, mesh
        center, scale = (a.take(cells.numbers, axis=0) for a in (mesh.centers, mesh.scales))
        self.cells = replace(cells, center=center, scale=scale)
        self.broken, self.large = np.zeros((2, len(cells)), bool)

    def near(self, functions: Sequence[Node]) -> Iterator[tuple[Indices, Rays]]:
        """In batches, the cells on which one of the functions may vanish."""
        near, cells = np.zeros(len(self.cells), bool), self.cells
        for function in functions:
            for start in range(0, len(cells), _SCREENED):
                part = cells.take(slice(start, start + _SCREENED))
                near[start + near_zeros(function, self.variables, part)] = True
        suspects = np.flatnonzero(near)
        for _, alike in self.mesh._by_size(cells.numbers[suspects]):
            for members in np.split(suspects[alike], range(_PROBED, len(alike), _PROBED)):
                part = cells.take(members)
                corners = self.mesh._coordinates(part.numbers) - part.center[:, None]
                yield members, Rays(self.variables, part, (corners / part.scale[:, None]).T)

    def look_for_zeros(self, divisor: _Divisor, projected: bool) -> None:
        function, roots, axis = divisor
        batches = [
            (*batch, batch[1].vanishes_at_corner(function)) for batch in self.near([function])
        ]
        # No refinement would help the cells around a singular facet or vertex, nor is it needed.
        beside = np.zeros(len(self.mesh.vertices), bool)
        for _, rays, touching in batches:
            beside[self.mesh._corner_numbers(rays.cells.numbers)[touching]] = True
        is_linear = nodes.polynomial_degree(function, len(self.variables)) == 1
        for members, rays, touching in batches:
            inside = rays.changes_sign(function)
            apart = ~beside[self.mesh._corner_numbers(rays.cells.numbers)].any(axis=1)
            near = _among(~inside & ~touching, rays, Rays.may_vanish, function, axis)
            judged = near & apart & (not projected)
            large = _among(judged, rays, Rays.vanishes_within, function, _RADIUS, axis)
            inside |= _among(near & (not is_linear), rays, Rays.dips_to_zero, function)
            singular = _among(inside | large, rays, Rays.is_singular, roots, axis)
            self.broken[members] |= singular & inside
            self.large[members] |= singular & large


def _among(mask: Array, rays: Rays, question: Callable[..., Array], *arguments: object) -> Array:
    answers = np.zeros(len(mask), bool)
    if mask.any():
        answers[mask] = question(rays.take(np.flatnonzero(mask)), *arguments)
    return answers


def _can_be_continued(function: Node) -> bool:
    """Sampled data has no values beyond its fit, and a conjugate none at complex points."""
    parts = nodes.walk([function])
    return not any(
        p.op is Op.SAMPLED or (p.op is Op.FUNCTION and p.value == "conjugate") for p in parts
    )
