"""A probe of values at the vertices of the mesh."""

from functools import lru_cache

import numpy as np

from qtrefftz.arrays import Array, Indices, Reals, is_instance
from qtrefftz.data.locating import Boxes, invert
from qtrefftz.data.probes import Probe, as_doubles
from qtrefftz.meshes import polygons
from qtrefftz.meshes.mesh import Mesh
from qtrefftz.meshes.parts import STRAIGHT
from qtrefftz.meshes.simplices import barycentric


class VertexProbe(Probe):
    """The lowest finite element of each cell, or mean value coordinates on other polygons.

    All are exact for linear functions, and continuous across facets.
    """

    def __init__(self, values: object) -> None:
        if is_instance(values, "skfem", "DiscreteField"):
            raise TypeError("this holds values at quadrature points; give the basis and its vector")
        self._data = as_doubles(values)
        if self._data.ndim != 1:
            raise ValueError(
                f"the data has the shape {self._data.shape}; expected (n_vertices,). "
                "For values on a grid, use SciPy's RegularGridInterpolator"
            )
        self.is_complex = self._data.dtype.kind == "c"

    def _values(self, points: Reals, mesh: Mesh | None, numbers: Indices | None) -> Array:
        if mesh is None or numbers is None:
            raise ValueError("values at vertices need mesh=")
        count = len(mesh.vertices)
        # A mesh of second order lists its corners first, and then its other nodes.
        if len(self._data) != count and len(self._data) != mesh._corners.max() + 1:
            hint = "; for a value on each cell, use qt.per_cell" * (len(self._data) == len(mesh))
            raise ValueError(
                f"the data has {len(self._data)} values; expected one for each of the "
                f"{count} vertices of the mesh{hint}"
            )
        if mesh._is_agglomerated:
            return self._on_simplices(points.reshape(-1, mesh.dimension), mesh)
        values = np.empty(points.shape[:2], self._data.dtype)
        for _, alike in mesh._by_size(numbers):
            cells = numbers[alike]
            center, scale = mesh.centers[cells, None], mesh.scales[cells, None]
            corners = mesh._scaled(cells)
            data = self._data[mesh._corner_numbers(cells), None]
            values[alike] = (_weights(corners, (points[alike] - center) / scale) @ data)[..., 0]
        return values

    def _on_simplices(self, points: Reals, mesh: Mesh) -> Array:
        rows, values = mesh._simplices()[0], np.full(len(points), np.nan, self._data.dtype)
        for places, pieces in _boxes_of_simplices(mesh).candidates(points):
            weights = barycentric(mesh.vertices[rows[pieces]], points[places])
            inside = weights.min(axis=1) > -STRAIGHT
            values[places[inside]] = (weights * self._data[rows[pieces]]).sum(axis=1)[inside]
        return values


@lru_cache(maxsize=1)
def _boxes_of_simplices(mesh: Mesh) -> Boxes:
    return Boxes(Mesh(mesh.vertices, mesh._simplices()[0]))


def _weights(corners: Reals, points: Reals) -> Reals:
    """Of shape (cells, points, corners)."""
    count, size, dimension = corners.shape
    weights, mapped = np.empty((count, points.shape[1], size)), np.ones(count, bool)
    if dimension == 2 and size > 3:
        mapped = polygons.is_convex(corners) & (size == 4)
        weights[~mapped] = _mean_value(corners[~mapped], points[~mapped])
    if mapped.any():
        reference = invert(
            lambda cells, at: _shapes(at, size) @ corners[cells],
            np.flatnonzero(mapped),
            points[mapped],
        )
        weights[mapped] = _shapes(reference, size)
    return weights


def _shapes(reference: Reals, size: int) -> Reals:
    """The lowest shape functions of the cell with this many corners, on a new last axis."""
    if size == reference.shape[-1] + 1:
        return np.concatenate([1 - reference.sum(axis=-1, keepdims=True), reference], axis=-1)
    if size == 4:
        x, y = np.moveaxis(reference, -1, 0)
        return np.stack([(1 - x) * (1 - y), x * (1 - y), x * y, (1 - x) * y], axis=-1)
    plane, z = reference[..., :2], reference[..., 2:]
    if size == 5:
        return np.concatenate([(1 - z) * _shapes(plane / (1 - z), 4), z], axis=-1)
    base = _shapes(plane, size // 2)
    return np.concatenate([(1 - z) * base, z * base], axis=-1)


def _mean_value(corners: Reals, points: Reals) -> Reals:
    """Floater's coordinates, from the angles under which a point sees the sides."""
    rays = (corners[:, None] - points[:, :, None]) @ np.array([1, 1j])
    turns = np.roll(rays, -1, axis=2) * rays.conj()
    tangents = turns.imag / (np.abs(turns) + turns.real)  # These are of half the angles.
    weights = (tangents + np.roll(tangents, 1, axis=2)) / np.abs(rays)
    return weights / weights.sum(axis=2, keepdims=True)
