"""From physical points to cells, and to the coordinates of a reference cell."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from weakref import WeakKeyDictionary

import numpy as np

from qtrefftz.arrays import Array, Indices, Reals, by_label
from qtrefftz.data.probes import require_dimension
from qtrefftz.meshes.mesh import Mesh, as_mesh
from qtrefftz.meshes.parts import NOISE

Forward = Callable[[Indices, Reals], Reals]
"""Takes cells and reference points (cells, n, d) to physical points of the same shape."""

_STEP = 1e-4
"""The step of the difference quotients that stand for the Jacobian in Newton's method."""
_MOST_STEPS = 20
"""Inside a cell that does not fold, far fewer are enough."""
_SEARCH_POINTS = 2**13
"""How many points are sought at once. Each may lie in the boxes of dozens of cells."""
_BULGE = 0.5
"""How far a curved cell may leave the box of its corners, relative to its longest half side."""


class Boxes:
    """A search among the bounding boxes of a mesh's cells, with a tree for each size of box."""

    def __init__(self, mesh: Mesh, among: Indices | None = None) -> None:
        from scipy.spatial import KDTree

        among = np.arange(len(mesh)) if among is None else among
        self._centers, self._unit = mesh.centers, np.median(mesh.scales, axis=0)
        bulges = _BULGE * mesh._curved * mesh.scales.max(axis=1)
        self._reach = mesh.scales + bulges[:, None] + NOISE * (np.abs(mesh.centers) + mesh.scales)
        radii = (self._reach / self._unit).max(axis=1)
        self._trees = [
            (among[some], KDTree(mesh.centers[among[some]] / self._unit), radii[among[some]].max())
            for some in by_label(np.round(np.log2(radii[among]))).values()
        ]

    def candidates(self, points: Reals) -> Iterator[tuple[Indices, Indices]]:
        """Batches of positions in `points` (n, d), each with a cell whose box holds the point."""
        from scipy.spatial import KDTree

        queries = KDTree(points / self._unit)
        for members, tree, radius in self._trees:
            pairs = queries.sparse_distance_matrix(tree, radius, np.inf, output_type="ndarray")
            places, cells = pairs["i"], members[pairs["j"]]
            inside = (np.abs(points[places] - self._centers[cells]) <= self._reach[cells]).all(1)
            if inside.any():
                yield places[inside], cells[inside]


class Carrier(ABC):
    """Another library's mesh, in whose cells points are found."""

    def __init__(self, source: object, mesh: Mesh | None = None) -> None:
        self.source, self.mesh = source, as_mesh(source) if mesh is None else mesh
        self._is_same: WeakKeyDictionary[Mesh, bool] = WeakKeyDictionary()

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return type(self), (self.source,)

    @abstractmethod
    def forward(self, cells: Indices, reference: Reals) -> Reals: ...

    @abstractmethod
    def search(self, points: Reals) -> Indices:
        """The cell of each point (n, d), or -1."""

    def locate(
        self, points: Reals, mesh: Mesh | None, numbers: Indices | None
    ) -> tuple[Indices, Reals, Array]:
        """Cells (m,), reference points (m, k, d), and which of these (m, k) are outside."""
        require_dimension(self.mesh.dimension, points)
        if mesh is not None and mesh not in self._is_same:
            self._is_same[mesh] = self.mesh._has_cells_of(mesh)
        if mesh is None or numbers is None or not self._is_same[mesh]:
            points = points.reshape(-1, 1, points.shape[2])
            batches = np.array_split(points[:, 0], len(points) // _SEARCH_POINTS + 1)
            numbers = np.concatenate([self.search(batch) for batch in batches])
        reference, found = np.full(points.shape, np.nan), numbers >= 0
        if found.any():
            reference[found] = invert(self.forward, numbers[found], points[found])
        outside = np.isnan(reference[..., 0])
        reference[outside] = 1 / (points.shape[2] + 1)
        return np.maximum(numbers, 0), reference, outside


def invert(forward: Forward, cells: Indices, points: Reals) -> Reals:
    """The reference points (cells, n, d), by Newton's method; NaN where it fails."""
    dimension = points.shape[2]
    start, axes = 1 / (dimension + 1), np.eye(dimension)
    # The first step takes a cell for affine, so it is the last one for most.
    frame = np.tile(start * (1 + np.r_[[0 * axes[0]], axes]), (len(cells), 1, 1))
    images = forward(cells, frame)
    inverse = np.linalg.inv((images[:, 1:] - images[:, :1]) / start)
    reference = start + (points - images[:, :1]) @ inverse
    tolerance = NOISE * (1 + np.abs(images).max(axis=1, keepdims=True) @ np.abs(inverse))
    left = np.arange(len(cells))
    for _ in range(_MOST_STEPS):
        images = forward(cells[left], reference[left])
        residual = points[left] - images
        is_far = ~(np.abs(residual @ inverse[left]) <= tolerance[left])
        unfinished = is_far.any(axis=(1, 2))
        left, images, residual = left[unfinished], images[unfinished], residual[unfinished]
        if not len(left):
            return reference
        moved = [forward(cells[left], reference[left] + _STEP * axis) for axis in axes]
        slopes = (np.stack(moved, axis=-1) - images[..., None]) / _STEP
        slopes[np.linalg.det(slopes) == 0] = axes
        steps = np.linalg.solve(slopes, residual[..., None])[..., 0]
        reference[left] = np.clip(reference[left] + steps, -1, 2)
    failed = is_far[unfinished].any(axis=2, keepdims=True)
    reference[left] = np.where(failed, np.nan, reference[left])
    return reference
