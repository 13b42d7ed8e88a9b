"""Interior penalty with upwinding (Houston, Schwab and Süli, 2002), as integrals for the assembler.

On a facet, n points from side 0 to side 1, and [u] = u_0 - u_1. Each side has a weight ω, which is
the other side's share of n·An, so that a jump in A does no harm. With F = n·(A grad u + β u + g),

    s [u] [v] - [v] Σ ω F - [u] Σ ω n·A^T grad v - [u] (ω_1 n·b_0 v_0 + ω_0 n·b_1 v_1)

is integrated. s holds the penalty and the upwinding. A boundary value is a side 1 of weight 0.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import sparse

from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.skfem import Element
from qtrefftz.skfem.assembly import Integral, Target, block_matrix, integrate, local_places
from qtrefftz.skfem.probing import Features, Reading
from qtrefftz.solving.conditions import BoundaryValues
from qtrefftz.solving.penalty import energy, trace_constants, widths
from qtrefftz.solving.sites import Side, Sites

_SIGNS = 1, -1
# The normals of a flat facet differ by no more than this, as rounding.
_FLAT = 1e-14
# The penalty and the matrix read the same tables. Up to this size they are kept in between.
_KEPT_ENTRIES = 2**22


class _Kept(Features):
    def __init__(self, features: Features) -> None:
        self._whole = features.table(slice(None), np.arange(len(features.weights)))

    def table(self, rows: slice, used: Indices) -> Array:
        return (
            self._whole[rows] if len(used) == self._whole.shape[1] else self._whole[rows][:, used]
        )


class Scheme:
    """The integrals over the cells, the boundary, and both sides of the facets between cells."""

    def __init__(self, element: Element, cells: Sites, sides: Sequence[Side]) -> None:
        self._element, self._cells, self._sides = element, cells, sides
        diffusion, unit = cells.diffusion, np.eye(len(cells.names))[..., None, None]
        is_isotropic = (diffusion == unit * diffusion[0, 0]).all()
        # Then the flux is a multiple of the normal derivative, and one table serves for it.
        self._by_normal = is_isotropic and not any(
            np.ptp(side.sites.normals, axis=-1).max(initial=0) > _FLAT for side in sides
        )
        self._features = {x: self._tabulated(x) for x in (cells, *(side.sites for side in sides))}

    def assemble(self, values: BoundaryValues) -> tuple[sparse.csr_matrix, Array]:
        """The matrix and the vector, for all functions of the element."""
        cells, (outer, *inner) = self._cells, self._sides
        penalties = self._penalties()
        matrices = [self._integral(cells.table[:, :-1].swapaxes(0, 1), cells, cells)]
        vectors = [(self._integral(-cells.table[:, -1], cells), cells)]
        matrix, vector = self._on_boundary(outer, penalties[0], values)
        matrices.append(self._integral(matrix, outer.sites, outer.sites))
        vectors.append((self._integral(vector, outer.sites), outer.sites))
        weights = _weights(*inner)
        for (i, j), form in self._between(inner, weights, penalties[1:]).items():
            matrices.append(self._integral(form, inner[i].sites, inner[j].sites))
        if cells.table[1:, -1].any():
            mean = weights[0] * inner[0].flux[-1] + weights[1] * inner[1].flux[-1]
            for sign, side in zip(_SIGNS, inner, strict=True):
                vectors.append((self._integral(sign * mean[None], side.sites), side.sites))
        integrals = matrices + [integral for integral, _ in vectors]
        dtype = np.result_type(cells.argument.dtype, *(each.values for each in integrals))
        blocks = block_matrix(matrices, dtype.type)
        assert blocks is not None
        columns = np.diff(self._element._ends)
        local = np.zeros((len(columns), self._element.interior_dofs), dtype)
        targets = [(local_places(x.owners, [x.basis]), local.ravel()) for _, x in vectors]
        integrate(integrals, blocks[1] + targets)
        return blocks[0], local[np.arange(local.shape[1]) < columns[:, None]]

    def _between(
        self, sides: list[Side], weights: list[Reals], penalties: list[Reals]
    ) -> dict[tuple[int, int], Array]:
        """The forms (trial feature, test feature, facet, point), by the trial and the test side."""
        stiffness = weights[1] * sides[1].flow.clip(0) + weights[0] * (-sides[0].flow).clip(0)
        stiffness += weights[0] ** 2 * penalties[0] + weights[1] ** 2 * penalties[1]
        fluxes = [w * self._flux(side) for w, side in zip(weights, sides, strict=True)]
        adjoints = [w * self._adjoint(side) for w, side in zip(weights, sides, strict=True)]
        forms = {}
        for i, j in product(range(2), repeat=2):
            form = _zeros(len(fluxes[i]), stiffness, *fluxes, sides[j].drift)
            form[:, 0] = -_SIGNS[j] * fluxes[i]
            form[0, 1:] = -_SIGNS[i] * adjoints[j]
            form[0, 0] += _SIGNS[i] * (_SIGNS[j] * stiffness - weights[1 - j] * sides[j].drift)
            forms[i, j] = form
        return forms

    def _on_boundary(
        self, side: Side, penalty: Reals, given: BoundaryValues
    ) -> tuple[Array, Array]:
        flux = self._flux(side)
        # What multiplies u minus its boundary value, for each feature of the test function.
        mismatch = given.is_fixed * np.r_[[penalty + (-side.flow).clip(0)], -self._adjoint(side)]
        form = _zeros(len(flux), flux, given.loss)
        form[0], form[1:, 0] = mismatch, -flux[1:] * ~given.is_free
        form[0, 0] += given.loss - flux[0]
        first = np.arange(len(flux))[:, None, None] == 0
        return form, mismatch * given.value + first * (given.supply + side.flux[-1])

    def _penalties(self) -> list[Reals]:
        """For each side, the penalty that makes up for all of its flux, twice over."""
        cells, sides = self._cells, self._sides
        if not cells.diffusion.any():
            return [side.conductance for side in sides]
        densities = [
            side.conductance / width
            for side, width in zip(sides, widths(cells, sides), strict=True)
        ]
        forms = [(energy(cells.diffusion), cells)]
        for side, density in zip(sides, densities, strict=True):
            flux = self._flux(side)[1:] / np.sqrt(np.where(density > 0, density, np.inf))
            forms.append(((flux[:, None] * flux.conj()).real, side.sites))
        count, unknowns = self._element.interior_dofs, self._element._unknowns
        grams = np.zeros((2, len(unknowns), count, count), cells.argument.dtype)
        targets: list[Target] = [
            (local_places(x.owners, [x.basis] * 2), grams[int(x is not cells)].ravel())
            for _, x in forms
        ]
        integrate([self._integral(form, x, x, first=1) for form, x in forms], targets)
        constants = trace_constants(grams[0], grams[1], unknowns)
        return [
            2 * constants[side.sites.owners, None] * density
            for side, density in zip(sides, densities, strict=True)
        ]

    def _flux(self, side: Side) -> Array:
        """The coefficients of the features of u in the flux."""
        if self._by_normal:
            return np.r_[side.flux[:1], side.sites.diffusion[0, :1]]
        return side.flux[:-1]

    def _adjoint(self, side: Side) -> Array:
        """Those of the derivatives of v in n·A^T grad v."""
        sites = side.sites
        if self._by_normal:
            return sites.diffusion[0, :1]
        return np.einsum("ijfq,jfq->ifq", sites.diffusion, sites.normals)

    def _integral(self, form: Array, *places: Sites, first: int = 0) -> Integral:
        """`form` has an axis for the features of each argument, from the `first` on."""
        readings = []
        for axis, sites in enumerate(places):
            others = tuple(k for k in range(form.ndim) if k != axis)
            # On facets all integrals read the same features, and so share their tables.
            used = np.arange(form.shape[axis])
            if sites is self._cells and not form.any(axis=others).all():
                used = np.flatnonzero(form.any(axis=others) | (used == 0))
                form = form.take(used, axis)
            readings.append(Reading(self._features[sites], first + used, axis == len(places) - 1))
        return Integral(tuple(sites.basis for sites in places), form, readings)

    def _tabulated(self, sites: Sites) -> Features:
        by_normal = self._by_normal and sites is not self._cells and len(sites.owners)
        features = sites.argument.traces if by_normal else sites.argument.channels
        entries = sites.basis.dx.size * sites.basis.Nbfun * len(features.weights)
        return _Kept(features) if 0 < entries < _KEPT_ENTRIES else features


def _weights(first: Side, second: Side) -> list[Reals]:
    """Where nothing diffuses, the side upwind has all the weight."""
    total, is_upwind = first.conductance + second.conductance, first.flow + second.flow > 0
    return [
        np.divide(other.conductance, total, out=upwind.astype(float), where=total > 0)
        for other, upwind in ((second, is_upwind), (first, ~is_upwind))
    ]


def _zeros(features: int, *like: Array) -> Array:
    return np.zeros((features, features, *like[0].shape[-2:]), np.result_type(*like))
