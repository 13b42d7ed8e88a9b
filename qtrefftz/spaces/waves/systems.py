"""Waves Q exp(Λ·ξ) for a system, where Q is a vector of polynomials.

Such a wave solves the system up to a Taylor remainder just if its own Taylor polynomial does. So
we take the Taylor polynomial of the plane wave, move it into the cell's space of polynomials, and
divide it by the exponential. That one space serves all directions, and has the hidden equations.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from qtrefftz.arrays import Array, Indices, adjoint, largest, orthonormal_columns
from qtrefftz.constraints import units
from qtrefftz.constraints.grading import MonomialTable
from qtrefftz.constraints.problem import CellGroup, Problem
from qtrefftz.expressions import nodes
from qtrefftz.expressions.linear import linear_form
from qtrefftz.series.cells import Cells
from qtrefftz.spaces.polynomials import PolynomialSpace, at_once
from qtrefftz.spaces.waves import polarisations
from qtrefftz.spaces.waves.dispersion import unit_vectors

# A plane wave that lies this near the space is in it, and needs no correction.
_EXACT = 1e-13


@dataclass(frozen=True)
class SystemWaves:
    polynomials: PolynomialSpace
    are_directions: bool
    """Whether the given vectors are directions, or else the Λ themselves."""

    @cached_property
    def _for_symbol(self) -> Problem:
        """Surplus equations, as div(ε E) = 0, agree with the others only if frozen as written."""
        operator, problem = self.polynomials.operator, self.polynomials.problem
        equations = problem.equations
        if len(equations) > len(operator.unknowns):
            inner = nodes.walk(operator._written)
            args = (arg for node in inner if node.nonlinearity for arg in node.args)
            frozen = {arg: nodes.frozen(arg) for arg in args if not arg.nonlinearity}
            written = (nodes.substitute(node, frozen) for node in operator._written)
            forms = (linear_form(node, operator.variables) for node in written)
            equations = [
                {term: form[term] for term in sorted(filter(None, form))} for form in forms
            ]
        # Only the values at the centre matter, which the lowest degree gives.
        lowest = replace(problem.grading, degrees=(operator.order,) * len(operator.unknowns))
        return replace(problem, equations=equations, grading=lowest)

    def frozen(self, cells: Cells, given: Array) -> tuple[Array, Array, Array]:
        """Λ (cells, waves, d), the polarisations (cells, waves, unknowns), and their units."""
        problem = self._for_symbol
        group = problem.expand(cells)
        sizes = units.balancing_units(units.block_sizes(group, problem.field))
        symbol = _symbol(units.in_units(group, sizes, problem.field))
        given = np.broadcast_to(given, (len(cells), *given.shape[1:]))
        if not self.are_directions:
            vectors, which = polarisations.at(symbol, cells, given)
            return given[:, which], vectors, sizes.T
        directions = unit_vectors(given)
        roots, vectors, which = polarisations.along(symbol, cells, directions)
        return roots[..., None] * directions[:, which], vectors, sizes.T

    def build(self, cells: Cells, given: Array) -> tuple[Array, Array]:
        """Λ, and the coefficients of Q (cells, monomials, waves)."""
        table = self.polynomials.problem.monomials
        wave_vectors, vectors, sizes = self.frozen(cells, given)
        vectors, sizes = vectors.swapaxes(1, 2), sizes[:, table.components, None]
        scaled = wave_vectors * cells.full_scale[:, None]
        centre = np.flatnonzero(~table.exponents.any(axis=1))
        plane = np.zeros((len(cells), len(table), scaled.shape[1]), complex)
        plane[:, centre] = vectors
        taylor = _times_exponential(plane, scaled, table)

        kernel = self.polynomials.build(cells, at_once).coefficients
        kernel = kernel.reshape(len(cells), len(table), -1) / sizes
        kernel = kernel if kernel.imag.any() else kernel.real
        space = orthonormal_columns(kernel)
        # The nearest polynomial of the space, among those with the right value at the centre.
        weights, at_centre = _times(adjoint(space), taylor), space[:, centre]
        inverse = np.linalg.pinv(at_centre @ adjoint(at_centre), _EXACT, hermitian=True)
        weights += _times(adjoint(at_centre) @ inverse, vectors - _times(at_centre, weights))
        change = _times(space, weights) - taylor
        change[:, centre] = 0
        change *= (largest(abs(change), axis=1) > _EXACT * largest(abs(taylor), axis=1))[:, None]

        amplitudes = (plane + _times_exponential(change, -scaled, table)) * sizes
        # In the user's units a polarisation has the length 1, and its largest entry is positive.
        vectors = amplitudes[:, centre]
        leading = np.take_along_axis(vectors, abs(vectors).round(9).argmax(1, keepdims=True), 1)
        amplitudes *= abs(leading) / leading / np.linalg.norm(vectors, axis=1, keepdims=True)
        return wave_vectors, amplitudes


def _times(matrices: Array, columns: Array) -> Array:
    """A real matrix treats real and imaginary parts alike, for a quarter of the work."""
    if np.iscomplexobj(matrices):
        return matrices @ columns
    return (matrices @ np.ascontiguousarray(columns).view(float)).view(complex)


def _symbol(group: CellGroup) -> polarisations.Symbol:
    layout, first = group.layout, 0
    group = group if group.values.imag.any() else replace(group, values=group.values.real)
    shape = len(group.members), len(layout.truncations), len(layout.grading.degrees)
    symbol: polarisations.Symbol = {}
    for equation, term, support in layout.coefficients:
        matrix = symbol.setdefault(term.orders, np.zeros(shape, group.values.dtype))
        matrix[:, equation, term.unknown] = group.values[first]
        first += len(support)
    return {orders: matrix for orders, matrix in symbol.items() if matrix.any()}


def _times_exponential(polynomials: Array, vectors: Array, table: MonomialTable) -> Array:
    """Times exp(Λ·ξ) and cut to the degree, which is one factor for each axis."""
    product = polynomials.swapaxes(0, 1).copy()
    for axis in range(table.exponents.shape[1]):
        terms, factor = product.copy(), np.ones(vectors.shape[:2], complex)
        for power in range(1, table.exponents[:, axis].max() + 1):
            factor = factor * vectors[..., axis] / power
            for row, source in _shifts(table, axis, power):
                product[row] += factor * terms[source]
    return product.swapaxes(0, 1)


@lru_cache(maxsize=256)
def _shifts(table: MonomialTable, axis: int, power: int) -> list[tuple[int, Indices]]:
    """Each monomial that has this power of a variable as a factor, and the other factor."""
    lowered = table.exponents - power * np.eye(table.exponents.shape[1], dtype=int)[axis]
    rows = np.flatnonzero(lowered[:, axis] >= 0).tolist()
    return [(row, table.find(table.components[row], lowered[row])) for row in rows]
