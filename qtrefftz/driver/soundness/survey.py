"""Which cells of a mesh are unsound, and why."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from qtrefftz.arrays import Indices
from qtrefftz.constraints.inference import infer_field
from qtrefftz.constraints.problem import Problem
from qtrefftz.driver.soundness.hazards import factors, hazards, near_zeros
from qtrefftz.driver.soundness.rays import Rays
from qtrefftz.errors import warn_inaccurate
from qtrefftz.expressions import nodes
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.meshes import Mesh
from qtrefftz.series.cells import Cells

# Cells at a time, so that the arrays stay in the processor's cache.
_SCREENED = 2**14
_DIVIDED = "the equation over its leading coefficient"


class _Divisor(NamedTuple):
    """A function whose zeros matter if they make one of the roots singular, maybe along an axis."""

    function: Node
    roots: Sequence[Node]
    axis: int | None = None


def warn_if_unsound(problem: Problem, cells: Cells, mesh: Mesh, uses_series: bool = True) -> None:
    """Name the cells that hold a pole, kink or jump, or are too large for the Taylor series.

    For a space that uses no series, only poles and jumps count.
    """
    roots = [node for node in dict.fromkeys(problem.roots) if node.varies]
    poles, switches = hazards(roots)
    switches = list(filter(_can_be_continued, switches))
    divisors = [_Divisor(g, roots) for g in poles] + (
        list(_leading(problem)) if uses_series else []
    )
    divisors = [divisor for divisor in divisors if _can_be_continued(divisor.function)]
    if not (divisors or switches):
        return
    survey = _Survey(problem.variables, cells, mesh)
    # A coefficient with symbols or from a finite field has no values in doubles.
    with np.errstate(all="ignore"), suppress(TypeError):
        survey.look_for_switches(switches, roots, uses_series)
        for divisor in {(d.function, d.axis): d for d in divisors}.values():
            survey.look_for_zeros(divisor, uses_series)
        survey.clear_notches([*switches, *(d.function for d in divisors)], uses_series)
    if survey.broken.any():
        what = _DIVIDED if uses_series else "a coefficient or the source"
        kinds = "pole, kink or jump" if uses_series else "pole, branch point or jump"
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


def _leading(problem: Problem) -> Iterator[_Divisor]:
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

    def look_for_switches(
        self, switches: Sequence[Node], roots: Sequence[Node], uses_series: bool
    ) -> None:
        for members, rays in self._near(switches):
            crossed = np.zeros(len(members), bool)
            for switch in switches:
                few, kinds = rays.distinct([switch])
                crossed |= few.ask(Rays.changes_sign, switch)[kinds]
            self.broken[members] |= rays.ask(Rays.switch, roots, uses_series, among=crossed)

    def look_for_zeros(self, divisor: _Divisor, uses_series: bool) -> None:
        function, roots, axis = divisor
        # No refinement would help the cells around a singular facet or vertex, nor is it needed.
        beside, found = np.zeros(len(self.mesh.vertices), bool), []
        is_plane = nodes.polynomial_degree(function, len(self.variables)) == 1
        is_plane = is_plane and infer_field([function], exact=False).backend is not complex
        for members, rays in self._near([function]):
            few, kinds = rays.distinct([function])
            touching = few.ask(Rays.vanishes_at_corner, function)
            inside = few.ask(Rays.changes_sign, function)
            near = few.ask(Rays.may_vanish, function, axis, among=~inside & ~touching)
            large = few.ask(Rays.vanishes_within, function, axis, among=near & uses_series)
            inside |= few.ask(Rays.dips_to_zero, function, among=near & (not is_plane))
            corners = self.mesh._corner_numbers(rays.cells.numbers)
            beside[corners[touching[kinds]]] = True
            found.append((members, rays, corners, inside[kinds], large[kinds]))
        for members, rays, corners, inside, large in found:
            large[large] = ~beside[corners[large]].any(axis=1)
            if len(suspects := np.flatnonzero(inside | large)):
                few, kinds = rays.take(suspects).distinct(roots)
                singular = suspects[few.ask(Rays.is_singular, roots, axis)[kinds]]
                self.broken[members[singular]] |= inside[singular]
                self.large[members[singular]] |= large[singular]

    def clear_notches(self, functions: Sequence[Node], uses_series: bool) -> None:
        """Rays leave a cell that is not convex, so what they met must be in a simplex too."""
        mesh, suspects = self.mesh, np.flatnonzero(self.broken)
        if not len(suspects) or not (mesh._is_agglomerated or mesh.dimension == 2):
            return
        rows, owners = mesh.select(self.cells.numbers[suspects])._simplices()
        pieces = Mesh(mesh.vertices, rows)
        cells = replace(
            self.cells.take(suspects[owners]), center=pieces.centers, scale=pieces.scales
        )
        rays = Rays(self.variables, cells, pieces._scaled(np.arange(len(pieces))).T.copy())
        is_met = np.zeros(len(pieces), bool)
        questions = Rays.changes_sign, Rays.vanishes_at_corner, Rays.dips_to_zero
        for function, question in product(functions, questions):
            is_met |= rays.ask(question, function, among=~is_met)
        cleared = suspects[(np.bincount(owners, is_met) == 0) & (np.bincount(owners) > 1)]
        self.broken[cleared], self.large[cleared] = False, uses_series

    def _near(self, functions: Sequence[Node]) -> Iterator[tuple[Indices, Rays]]:
        """By number of corners, the cells on which one of the functions may vanish."""
        near = np.zeros(len(self.cells), bool)
        for function, start in product(functions, range(0, len(near), _SCREENED)):
            if not (marks := near[start : start + _SCREENED]).all():
                cells = self.cells.take(slice(start, start + _SCREENED))
                marks[near_zeros(function, self.variables, cells)] = True
        suspects = np.flatnonzero(near)
        for _, alike in self.mesh._by_size(self.cells.numbers[suspects]):
            part = self.cells.take(members := suspects[alike])
            corners = self.mesh.vertices.T.take(self.mesh._corner_numbers(part.numbers).T, axis=1)
            corners -= part.center.T[:, None]
            corners /= part.scale.T[:, None]
            yield members, Rays(self.variables, part, corners)


def _can_be_continued(function: Node) -> bool:
    """Sampled data has no values beyond its fit, and a conjugate none at complex points."""
    parts = nodes.walk([function])
    return not any(
        p.op is Op.SAMPLED or (p.op is Op.FUNCTION and p.value == "conjugate") for p in parts
    )
