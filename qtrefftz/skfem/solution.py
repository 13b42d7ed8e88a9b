"""A solution as a function: its values anywhere, and a file for ParaView."""

from collections.abc import Sequence
from functools import cached_property
from operator import index
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
import skfem
from numpy.typing import ArrayLike
from skfem import refdom

from qtrefftz import limits
from qtrefftz.arrays import Array, Indices, Reals
from qtrefftz.data.from_skfem import SkfemCarrier
from qtrefftz.errors import optional
from qtrefftz.results.functions import Functions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# So many points are evaluated at a time, so that the values of all functions never fill the memory.
_CHUNK_POINTS = 2**11
_STRAIGHT = {
    refdom.RefLine: skfem.MeshLine1,
    refdom.RefTri: skfem.MeshTri1,
    refdom.RefQuad: skfem.MeshQuad1,
    refdom.RefTet: skfem.MeshTet1,
    refdom.RefHex: skfem.MeshHex1,
    refdom.RefWedge: skfem.MeshWedge1,
}


class Solution:
    """A combination of an element's functions, as `Element.solution` gives it.

    >>> import qtrefftz as qt
    >>> from qtrefftz.skfem import Element
    >>> mesh = skfem.MeshTri().refined()
    >>> element = Element(qt.basis(qt.Operator.parse("u_xx + u_yy"), 2, mesh=mesh), mesh)
    >>> u = element.solution(skfem.CellBasis(mesh, element).project(lambda x: x[0] * x[1]))
    >>> u([0.2, 0.7], 0.5), u([0.2, 7], 0.5, derivative=(0, 1), outside=np.nan)
    (array([0.1 , 0.35]), array([0.2, nan]))
    >>> fine, values = u.refined(2)
    >>> fine.nelements, values.shape
    (128, (120,))
    """

    def __init__(
        self, functions: Functions, mesh: skfem.Mesh, weights: Array, owners: Indices | None = None
    ) -> None:
        self._functions, self._mesh, self._weights = functions, mesh, weights
        self._owners = np.arange(mesh.nelements) if owners is None else owners

    def __call__(
        self,
        *coordinates: ArrayLike,
        derivative: Sequence[int] | None = None,
        outside: complex | None = None,
    ) -> Array:
        """The values at points, given by one array for each variable. The arrays broadcast.

        A system has a first axis for its unknowns. `derivative` says how often to differentiate by
        each variable. On a facet, either cell may give the value. Points outside the mesh get the
        value `outside`, and raise ValueError without one.
        """
        names = self._functions.variables
        if len(coordinates) != len(names):
            raise TypeError(
                f"expected an array for each of {' '.join(names)}, not {len(coordinates)}"
            )
        grid = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
        if grid.dtype.kind not in "iuf" or not np.isfinite(grid).all():
            raise ValueError("the coordinates must be real and finite")
        points = grid.reshape(-1, len(names)).astype(float)
        batches = np.array_split(points, len(points) // _CHUNK_POINTS + 1)
        cells = np.concatenate([self._carrier.search(batch) for batch in batches])
        is_inside = cells >= 0
        if not is_inside.all() and outside is None:
            raise ValueError(
                f"the point {tuple(points[cells.argmin()].tolist())} is outside the mesh; "
                "pass outside=np.nan to allow that"
            )
        inside = self._values(cells[is_inside], points[is_inside, None], derivative)[..., 0]
        fill = 0 if outside is None else outside
        values = np.full((len(inside), len(points)), fill, np.result_type(inside, fill))
        values[:, is_inside] = inside
        return values.reshape((len(values),) * (len(values) > 1) + grid.shape[:-1])[()]

    def refined(self, times: int | None = None) -> tuple[skfem.Mesh, Array]:
        """A finer scikit-fem mesh, and the values at its vertices, to plot.

        Each cell's edges are halved `times` times, by default often enough for the degree. Cells
        share no vertices, so jumps show. The values have the shape (vertices,), or (unknowns,
        vertices) for a system.
        """
        mesh, dimension = self._mesh, len(self._functions.variables)
        if times is None:
            times = max(self._functions.degree - 1, 0).bit_length() + (dimension < 3)
        if index(times) < 0:
            raise ValueError(f"cells can be refined 0 or more times, not {times}")
        limits.require_memory(mesh.nelements * 2 ** (dimension * times), 128, "the refined mesh")
        piece = _STRAIGHT[mesh.refdom].init_refdom()
        piece = (piece.to_meshtet() if mesh.refdom is refdom.RefWedge else piece).refined(times)
        points, cells = mesh.mapping().F(piece.p), np.arange(mesh.nelements)
        corners = piece.t[:, None] + piece.nvertices * cells[:, None]
        fine = type(piece)(
            np.ascontiguousarray(points).reshape(dimension, -1),
            corners.reshape(len(corners), -1),
            validate=False,
        )
        values = self._values(cells, np.moveaxis(points, 0, -1)).reshape(-1, points[0].size)
        return fine, values if len(values) > 1 else values[0]

    def save(self, path: str | PathLike[str], times: int | None = None) -> None:
        """Write `refined(times)` to a .vtu file for ParaView, or to another format of meshio.

        Each unknown is point data under its name, with `_real` and `_imag` if it is complex. The
        cell data `cell` numbers the cells of the original mesh.
        """
        optional("meshio", "meshio")
        from skfem.io.meshio import to_meshio

        fine, values = self.refined(times)
        data = self._by_name(values)
        owners = self._owners.repeat(fine.nelements // self._mesh.nelements)
        file = to_meshio(fine, data, {"cell": [owners]}, encode_cell_data=False)
        _make_right_handed(file.points, file.cells[0].data)
        file.points = np.pad(file.points, ((0, 0), (0, 3 - len(fine.p))))
        file.write(path)

    def plot(self) -> "Figure":
        """A Matplotlib figure of each unknown, with real and imaginary parts side by side.

        In 3D it shows the three planes through the middle of the mesh.

        >>> import qtrefftz as qt
        >>> u = qt.solve(qt.Operator.parse("u_xx = 2"), skfem.MeshLine(), 2, "u = 0")
        >>> len(u.plot().axes)
        1
        """
        from qtrefftz.skfem import pictures

        names = self._functions.variables
        if len(names) < 3:
            fine, values = self.refined()
            return pictures.on_mesh(fine, self._by_name(values), names)
        planes = pictures.middle_planes(self._mesh.p)
        return pictures.on_planes(planes, self._by_name(self(*planes, outside=np.nan)), names)

    def _by_name(self, values: Array) -> dict[str, Reals]:
        """The real arrays that make up the values of all unknowns."""
        parts = {"_real": np.real, "_imag": np.imag} if np.iscomplexobj(values) else {"": np.real}
        names = self._functions.unknowns
        return {
            name + suffix: part(row).copy()
            for name, row in zip(names, values if len(names) > 1 else [values], strict=True)
            for suffix, part in parts.items()
        }

    @cached_property
    def _carrier(self) -> SkfemCarrier:
        return SkfemCarrier(self._mesh)

    def _values(
        self, cells: Indices, points: Reals, derivative: Sequence[int] | None = None
    ) -> Array:
        """From points (cells, n, d) to values (unknowns, cells, n)."""
        dtype = np.result_type(self._weights, self._functions.field.backend)
        values = np.empty((len(self._functions.unknowns), *points.shape[:2]), dtype)
        cells, step = self._owners[cells], max(_CHUNK_POINTS // points.shape[1], 1)
        for start in range(0, len(cells), step):
            rows = slice(start, start + step)
            table = self._functions.select(cells[rows]).evaluate(points[rows], derivative)
            table = table.reshape(*table.shape[:2], len(values), -1)
            values[:, rows] = np.einsum("cnuf,cf->ucn", table, self._weights[cells[rows]])
        return values


def _make_right_handed(points: Reals, cells: Indices) -> None:
    """Mirror the cells whose corners turn the wrong way, which VTK would count as negative."""
    dimension, size = points.shape[1], cells.shape[1]
    is_simplex = size == dimension + 1
    neighbours = np.arange(1, size) if is_simplex else np.array([1, 3, 4][:dimension])
    is_left = np.linalg.det(points[cells[:, neighbours]] - points[cells[:, :1]]) < 0
    mirror = [1, 0, *range(2, size)] if is_simplex else [0, 3, 2, 1, 4, 7, 6, 5][:size]
    cells[is_left] = cells[is_left][:, mirror]
