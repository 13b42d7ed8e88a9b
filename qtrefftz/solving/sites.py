"""The quadrature points of cells or of one side of facets, with the equation's values there."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from skfem import AbstractBasis, FacetBasis

from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.expressions import nodes
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.series.cells import Cells
from qtrefftz.series.pointwise import values_at
from qtrefftz.skfem.probing import Argument

NOISE = 1e-12
"""A sum that is smaller than its terms by this factor counts as 0."""
# Points of a facet move this share of the way into their cell, to be on one side of a jump.
_INWARD = 1e-7
_CHUNK_POINTS = 2**16


class Sites:
    """Arrays here end with the axes element and point.

    Attributes:
        owners: The cell of each element.
        points: The coordinates, of shape (d, elements, points).
        table: The values of `fluxes.coefficients`, of shape (1 + d, 2 + d, elements, points).
    """

    table: Array

    def __init__(
        self, basis: AbstractBasis, owners: Indices, cells: Cells, names: tuple[str, ...]
    ) -> None:
        self.basis, self.names, self.argument = basis, names, Argument(basis)
        self._elements = np.arange(basis.nelems) if basis.tind is None else basis.tind
        self.owners, self._cells = owners[self._elements], cells
        self.points: Reals = np.ascontiguousarray(basis.global_coordinates())

    @cached_property
    def normals(self) -> Reals:
        """They point out of side 0. Rounding must not tilt one that lies along an axis."""
        normals = np.ascontiguousarray(self.basis.normals)
        return np.where(np.abs(normals) < NOISE, 0, normals)

    def evaluate(self, roots: Sequence[Node]) -> Array:
        """The limits from within each element."""
        if not any(node.op in (Op.WHERE, Op.LEVEL) for node in nodes.walk(roots)):
            return self.values(roots, self.points)
        mesh = self.basis.mesh
        middles = mesh.p[:, mesh.t[:, self._elements]].mean(axis=1)[..., None]
        step = _INWARD * (middles - self.points)
        return 2 * self.values(roots, self.points + step) - self.values(
            roots, self.points + 2 * step
        )

    def values(
        self,
        roots: Sequence[Node],
        points: Reals,
        rows: Indices | slice = slice(None),
        known: dict[Node, Reals] | None = None,
    ) -> Array:
        """At `points` of the elements `rows`, where some nodes may have `known` values."""
        distinct = [root for root in dict.fromkeys(roots) if root is not nodes.ZERO]
        result, owners = np.zeros((len(roots), *points.shape[1:])), self.owners[rows]
        where = "on a facet" if isinstance(self.basis, FacetBasis) else "inside the cell"
        where = "in a boundary condition" if known else where
        step = max(_CHUNK_POINTS // points.shape[2], 1)
        for some in (slice(start, start + step) for start in range(0, len(owners), step)):
            cells = self._cells.take(owners[some])
            offsets = (points[:, some].swapaxes(1, 2) - cells.center.T[:, None]) / cells.scale.T[
                :, None
            ]
            given = {node: values[some].T for node, values in (known or {}).items()}
            found = values_at(distinct, self.names, cells, offsets, known=given, where=where)
            for root, values in zip(distinct, found, strict=True):
                if np.iscomplexobj(values) and values.imag.any():
                    result = result.astype(complex, copy=False)
                places = [k for k, each in enumerate(roots) if each is root]
                result[places, some] = values.T if np.iscomplexobj(result) else values.T.real
        return result

    @property
    def diffusion(self) -> Array:
        return self.table[1:, 1:-1]

    @property
    def velocity(self) -> Array:
        return self.table[0, 1:-1] - self.table[1:, 0]

    def largest(self, values: Array) -> Reals:
        """The largest magnitude in each cell, with the cells as the last axis."""
        starts = self.owners.searchsorted(np.arange(len(self._cells)))
        return np.maximum.reduceat(np.abs(values).max(axis=-1), starts, axis=-1)


class Side:
    """What the scheme needs on one side of facets.

    Attributes:
        flux: The coefficients of n·(A grad u + β u + g), in the columns of `Sites.table`.
        conductance: |n·A n|.
        flow: The real part of n·(b - β), which decides what is upwind.
        drift: n·b.
    """

    def __init__(self, sites: Sites, sizes: tuple[Reals, Reals]) -> None:
        """`sizes` are those of the entries of A and of the velocity, in each cell."""
        self.sites, n = sites, sites.normals
        diffusion, velocity = (size[..., sites.owners, None] for size in sizes)
        self.flux = np.einsum("ifq,ijfq->jfq", n, sites.table[1:])
        conductance = np.abs((self.flux[1:-1] * n).sum(axis=0))
        noise = NOISE * ((diffusion * np.abs(n)).sum(axis=1) * np.abs(n)).sum(axis=0)
        self.conductance = np.where(conductance > noise, conductance, 0)
        self.drift = (sites.table[0, 1:-1] * n).sum(axis=0)
        flow = (self.drift - self.flux[0]).real
        self.flow = np.where(np.abs(flow) > NOISE * (velocity * np.abs(n)).sum(axis=0), flow, 0)
