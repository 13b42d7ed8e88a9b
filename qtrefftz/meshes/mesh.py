"""Cells given by their corners, with the centres and scales that follow from them."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qtrefftz.arrays import Array, Indices, Reals, is_instance
from qtrefftz.errors import CellError
from qtrefftz.meshes import shapes, simplices
from qtrefftz.meshes.formats.from_meshio import from_meshio
from qtrefftz.meshes.formats.reading import read_file
from qtrefftz.meshes.libraries import from_ngsolve, from_skfem
from qtrefftz.meshes.parts import (
    NOISE,
    ROUNDING,
    STRAIGHT,
    Parts,
    flatten,
    read_facets,
    read_vertices,
)
from qtrefftz.meshes.subdomains import Key, Labels, Subdomains, cell_numbers
from qtrefftz.series.monomials import ragged_range

if TYPE_CHECKING:
    import ngsolve

CHUNK_VALUES = 2**18
"""Numbers in a chunk of cells, so that temporaries stay in the cache."""
_LIBRARIES = {"skfem": from_skfem, "ngsolve": from_ngsolve, "meshio": from_meshio}
_KEYS_SHOWN = 12


class Mesh:
    """Cells with straight edges: intervals, polygons, simplices, pyramids, prisms or hexahedra.

    Args:
        vertices: Coordinates, of shape (n_vertices, d).
        cells: For each cell, a row of vertex numbers. The rows may differ in length. Corners go
            round a polygon; solids have Gmsh's order.
        subdomains: A label for each cell, or a dict of Boolean masks or cell numbers.
        boundaries: For each name, its facets, as rows of vertex numbers.

    Attributes:
        boundaries: A dict of the same, with an array (n_facets, corners) for each name.
        vertices: As given, without trailing coordinates that are zero throughout.
        centers: The mean of each cell's corners, of shape (n_cells, d).
        scales: How far each cell reaches from its centre along each axis, of shape (n_cells, d).

    >>> mesh = Mesh([(0, 0), (3, 0), (3, 3), (0, 3)], [(0, 1, 2), (0, 2, 3)], ["steel", "air"])
    >>> mesh
    <Mesh: 2 cells in 2D, subdomains 'air', 'steel'>
    >>> mesh.centers.tolist(), mesh.subdomains["air"].tolist()
    ([[2.0, 1.0], [1.0, 2.0]], [False, True])
    """

    vertices: Reals
    centers: Reals
    scales: Reals
    _masks: dict[Hashable, Array] | None
    _source: "ngsolve.Mesh | None" = None
    """The NGSolve mesh that this came from, on whose materials a coefficient may depend."""

    def __init__(
        self,
        vertices: ArrayLike,
        cells: Collection[Collection[int]],
        subdomains: Labels[Key] = None,
        boundaries: Mapping[Any, Collection[Collection[int]]] | None = None,
    ) -> None:
        self._fill(Parts(vertices, *flatten(cells), subdomains, boundaries=boundaries))

    @classmethod
    def read(cls, path: str | PathLike[str], subdomains: str | None = None) -> Self:
        """Read the Gmsh file at `path`, or any other that meshio knows.

        `subdomains` names the cell data that labels the cells, where the format has no rule.

        >>> import meshio, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = f"{folder}/corner.vtu"
        ...     meshio.write_points_cells(path, np.eye(4, 3), [("tetra", [[0, 1, 2, 3]])])
        ...     Mesh.read(path)
        <Mesh: 1 cell in 3D>
        """
        return cls._of(read_file(path, subdomains))

    @classmethod
    def _of(cls, parts: Parts) -> Self:
        mesh = cls.__new__(cls)
        mesh._fill(parts)
        return mesh

    @property
    def dimension(self) -> int:
        """The number d of axes.

        >>> Mesh([(0, 0, 0), (1, 0, 0), (0, 1, 0)], [(0, 1, 2)]).dimension
        2
        """
        return self.vertices.shape[1]

    @property
    def cells(self) -> Indices | list[Indices]:
        """The corners of each cell: an array (n_cells, corners), or a list if their number varies.

        An agglomerate lists all of its vertices, by their numbers.

        >>> Mesh([0, 1, 3], [(0, 1), (1, 2)]).cells.tolist()
        [[0, 1], [1, 2]]
        """
        if self._is_agglomerated:
            return list(map(np.unique, np.split(self._corners, self._starts[1:])))
        if (self._counts == self._counts[0]).all():
            return self._corners.reshape(len(self), -1)
        return np.split(self._corners, self._starts[1:])

    @property
    def subdomains(self) -> dict[Hashable, Array]:
        """For each key, a Boolean mask over the cells. It can be set to all that `Mesh` takes.

        >>> mesh = Mesh([0, 1, 3], [(0, 1), (1, 2)])
        >>> mesh.subdomains = {"far": [1]}
        >>> mesh.subdomains["far"].tolist()
        [False, True]
        """
        if self._masks is None:
            self._masks = self._given.masks()
        return self._masks

    @subdomains.setter
    def subdomains(self, given: Labels[Key]) -> None:
        self._given = Subdomains(given, len(self))
        self._masks = None

    @property
    def _subdomains(self) -> Subdomains:
        """The subdomains in compact form. Masks that were handed out may have been changed."""
        return self._given if self._masks is None else Subdomains(self._masks, len(self))

    def select(self, cells: ArrayLike) -> Self:
        """The mesh of some cells, from a mask or their numbers. It keeps all the vertices.

        >>> Mesh([0, 1, 3], [(0, 1), (1, 2)], ["near", "far"]).select([1]).centers.tolist()
        [[2.0]]
        """
        numbers = cell_numbers("the selection", np.asarray(cells), len(self), in_order=True)
        counts = self._counts[numbers]
        corners = self._corners[self._starts[numbers].repeat(counts) + ragged_range(counts)]
        masks = {key: mask[numbers] for key, mask in self._subdomains.masks().items()}
        kept = {
            key: rows[np.isin(rows, corners).all(axis=1)] for key, rows in self.boundaries.items()
        }
        return self._derived(
            counts, corners, masks, self._curved[numbers], kept, self._is_agglomerated
        )

    def agglomerate(self, labels: ArrayLike) -> Self:
        """The mesh with one cell, of any shape, for the cells of each label, in ascending order.

        >>> Mesh([0, 1, 3, 4], [(0, 1), (1, 2), (2, 3)]).agglomerate([7, 7, 9]).scales.tolist()
        [[1.75], [0.5]]
        """
        if np.shape(labels) != (len(self),):
            raise ValueError(f"labels needs one entry for each of the {len(self)} cells")
        joined = np.unique(np.asarray(labels), return_inverse=True)[1]
        sizes, masks = np.bincount(joined), {}
        for key, mask in self._subdomains.masks().items():
            masks[key] = (inside := np.bincount(joined, mask)) > 0
            if (spanning := masks[key] & (inside < sizes)).any():
                reason = f"a joined cell lies only partly in the subdomain {key!r}"
                raise CellError(reason, np.flatnonzero(spanning))
        rows, owners = self._simplices()
        counts = np.bincount(joined[owners]) * rows.shape[1]
        corners = rows[np.argsort(joined[owners], kind="stable")].ravel()
        curved = np.bincount(joined, self._curved) > 0
        return self._derived(counts, corners, masks, curved, self.boundaries, True)

    def _derived(self, counts: Indices, corners: Indices, masks: object, *rest: Any) -> Self:
        mesh = self._of(Parts(self.vertices, counts, corners, masks, self.dimension, *rest))
        mesh._source = self._source
        return mesh

    def _simplices(self) -> tuple[Indices, Indices]:
        """The vertices (simplices, d + 1) of pieces that make up the cells, and each one's cell."""
        width, cells = self.dimension + 1, np.arange(len(self))
        if self._is_agglomerated:
            return self._corners.reshape(-1, width), cells.repeat(self._counts // width)
        rows, owners = [], []
        for _, alike in self._by_size(cells):
            pieces = simplices.cut(self._corner_numbers(alike), self._scaled(alike))
            is_proper = np.diff(np.sort(pieces)).all(axis=2)
            rows.append(pieces[is_proper])
            owners.append(alike[np.nonzero(is_proper)[0]])
        order = np.argsort(np.concatenate(owners), kind="stable")
        return np.concatenate(rows)[order], np.concatenate(owners)[order]

    def __len__(self) -> int:
        return len(self._counts)

    def __repr__(self) -> str:
        keys = list(self._subdomains)
        named = ", ".join(map(repr, keys[:_KEYS_SHOWN]))
        named += ", ..." * (len(keys) > _KEYS_SHOWN)
        cells = f"{len(self)} cell{'s' * (len(self) != 1)} in {self.dimension}D"
        return f"<Mesh: {cells}{f', subdomains {named}' if named else ''}>"

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_source": None}

    def _fill(self, parts: Parts) -> None:
        self._counts, self._corners = parts.counts, parts.corners
        if not len(self._corners):
            raise ValueError("the mesh has no cells")
        self._starts = np.cumsum(self._counts) - self._counts
        self._curved = np.zeros(len(self), bool) if parts.curved is None else parts.curved
        self.vertices = self._own_axes(read_vertices(parts.vertices), parts.dimension)
        self.subdomains = parts.subdomains
        self.boundaries: dict[Any, Indices] = {
            name: read_facets(facets, len(self.vertices))
            for name, facets in (parts.boundaries or {}).items()
        }
        self._is_agglomerated = parts.is_agglomerated
        if not self._is_agglomerated:
            self._check_shapes()
        self._measure()
        for array in (self.vertices, self.centers, self.scales, self._corners):
            array.flags.writeable = False

    def _refuse(self, reason: str, corners: Array) -> None:
        """Name the cells that have a corner in this mask, if there are any."""
        if corners.any():
            raise CellError(reason, np.repeat(np.arange(len(self)), self._counts)[corners])

    def _own_axes(self, points: Reals, dimension: int | None) -> Reals:
        """The vertices without the trailing zero coordinates that files pad them with."""
        count, width = points.shape
        hint = "; vertices needs one row per vertex" if count <= width else ""
        outside = (self._corners < 0) | (self._corners >= count)
        self._refuse(f"a vertex number is outside 0 to {count - 1}{hint}", outside)
        magnitudes, used = np.abs(points.T, order="C"), np.zeros(count, bool)
        self._refuse(
            "a vertex is NaN or infinite", ~np.isfinite(magnitudes.max(axis=0))[self._corners]
        )
        used[self._corners] = True
        sizes = magnitudes.max(axis=1, where=used, initial=0)
        noise = NOISE * sizes.max()
        if dimension is None:
            dimension = int(np.flatnonzero(sizes > noise).max(initial=0)) + 1
            # A flat triangle is degenerate, not an interval with three ends.
            dimension = min(max(dimension, 2 if self._counts.max() > 2 else 1), width)
        if dimension > width:
            raise ValueError(f"the cells are {dimension}D, but the vertices are {width}D")
        home = "x axis" if dimension == 1 else "xy plane"
        self._refuse(
            "curves and surfaces are not supported (in Gmsh, if the boundary has a physical group, "
            f"give the interior one too): the cells are {dimension}D, but leave the {home}",
            magnitudes[dimension:].max(axis=0, initial=0)[self._corners] > noise,
        )
        return np.ascontiguousarray(points[:, :dimension])

    def _check_shapes(self) -> None:
        for size in np.flatnonzero(np.bincount(self._counts)).tolist():
            if not shapes.is_shape(self.dimension, size):
                hint = "curves and surfaces are not supported"
                if size > self.dimension:
                    hint = "give one row per cell, with its corners only"
                reason = f"no cell in {self.dimension}D has {size} corners; {hint}"
                raise CellError(reason, np.flatnonzero(self._counts == size))

    def _measure(self) -> None:
        self.centers, self.scales = np.empty((2, len(self), self.dimension))
        tangled, flat = np.zeros((2, len(self)), bool)
        for size, alike in self._by_size(np.arange(len(self))):
            step = max(CHUNK_VALUES // size**2, 1)
            for some in np.split(alike, range(step, len(alike), step)):
                # With the cells last, sums over corners and axes run along whole rows.
                corners = self._coordinates(some).transpose(1, 2, 0).copy()
                center = corners.mean(axis=0)
                corners -= center
                scale = np.abs(corners).max(axis=0)
                self.centers[some], self.scales[some] = center.T, scale.T
                if self._is_agglomerated:
                    continue
                scale[scale == 0] = 1
                corners /= scale
                # Coordinates far from the origin carry more rounding, relative to the cell.
                tolerance = ROUNDING * (1 + np.abs(center) / scale).sum(axis=0)
                tangled[some], flat[some] = shapes.faults(corners.transpose(2, 0, 1), tolerance)
        if tangled.any():
            reason = "a cell is tangled; list only its corners, going round each face in turn"
            raise CellError(reason, np.flatnonzero(tangled))
        if flat.any():
            measure = {1: "length", 2: "area"}.get(self.dimension, "volume")
            raise CellError(f"a cell is degenerate: it has no {measure}", np.flatnonzero(flat))

    def _by_size(self, numbers: Indices) -> Iterator[tuple[int, Indices]]:
        """Each number of corners, and the positions in `numbers` of the cells that have it."""
        counts = self._counts[numbers]
        for size in np.flatnonzero(np.bincount(counts)).tolist():
            yield size, np.flatnonzero(counts == size)

    def _corner_numbers(self, numbers: Indices) -> Indices:
        """The vertices of cells that have equally many, of shape (cells, corners)."""
        return self._corners.take(self._starts[numbers, None] + np.arange(self._counts[numbers[0]]))

    def _coordinates(self, numbers: Indices) -> Reals:
        """The corners of cells that have equally many, of shape (cells, corners, d)."""
        return self.vertices.take(self._corner_numbers(numbers), axis=0)

    def _scaled(self, numbers: Indices) -> Reals:
        """The same in the coordinates (x - center)/scale."""
        return (self._coordinates(numbers) - self.centers[numbers, None]) / self.scales[
            numbers, None
        ]

    def _has_cells_of(self, other: "Mesh") -> bool:
        """Whether both have the same cells in the same order, however they number the vertices."""
        if self.centers.shape != other.centers.shape:
            return False
        tolerance = STRAIGHT * self.scales + NOISE * np.abs(self.centers)
        offsets = self.centers - other.centers, self.scales - other.scales
        return bool((np.abs(offsets) <= tolerance).all() and (self._counts == other._counts).all())


def as_mesh(mesh: object) -> Mesh:
    """A Mesh from a path, a (vertices, cells) pair, or a scikit-fem, NGSolve or meshio mesh.

    >>> as_mesh(([0, 1, 3], [(0, 1), (1, 2)]))
    <Mesh: 2 cells in 1D>
    """
    if isinstance(mesh, Mesh):
        return mesh
    if isinstance(mesh, str | PathLike):
        return Mesh.read(mesh)
    if isinstance(mesh, tuple | list) and len(mesh) == 2:
        return Mesh(*mesh)
    for library, convert in _LIBRARIES.items():
        if is_instance(mesh, library, "Mesh"):
            converted = Mesh._of(convert(mesh))
            converted._source = mesh if library == "ngsolve" else None
            return converted
    raise TypeError(
        "expected a Mesh, a path, a (vertices, cells) pair, or a mesh of scikit-fem, NGSolve or "
        f"meshio, not {mesh!r:.60}"
    )
