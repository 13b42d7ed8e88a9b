"""Coefficients known only by their values, as one polynomial on each cell."""

import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from graded import as_field
from qtrefftz.arrays import Array, Indices, Reals, is_instance
from qtrefftz.constraints.images import parents_of
from qtrefftz.data.probes import FunctionProbe, Probe
from qtrefftz.data.vertices import VertexProbe
from qtrefftz.errors import CellError
from qtrefftz.expressions import nodes
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.expressions.tracing import Expression
from qtrefftz.meshes import Mesh
from qtrefftz.meshes.quadrature import Rule
from qtrefftz.meshes.regions import regions_of
from qtrefftz.series import monomials
from qtrefftz.series.cells import Cells

# The data must be resolved better than the solution, since they are differentiated.
_EXTRA_DEGREES = 4
# Beyond this, monomials in doubles hold only noise.
_HIGHEST_DEGREE = 16
# Each degree must divide the misfit by this. Rough data fail that, and their fit would oscillate.
_GAIN = 2.0
# A fit that is off by this share of the data may invent a change of sign.
_ROUGH = 1e-2
# A coefficient this small beside the others is rounding, and must not hide a singular point.
_NOISE = 1e-14


def sampled(*data: object) -> Any:
    """A coefficient or source that is known only by its values.

    On each cell it stands for a polynomial fitted to the data over the whole cell, so it may be
    differentiated, and may jump across facets.

    Args:
        data: A function of coordinate arrays, a SciPy interpolator, an NGSolve
            `CoefficientFunction`, `GridFunction` or `Parameter`, a scikit-fem basis and its
            vector, or values at the mesh's vertices, of shape (n_vertices,).

    Returns:
        An expression for `parameters` or `source`, or an array of them if the data are vectors.

    >>> import qtrefftz as qt
    >>> k = qt.sampled(lambda x: np.interp(x, [0, 1, 2], [1, 2, 5]))
    >>> L = qt.Operator.parse("div(k*grad(u))", "x", parameters={"k": k})
    >>> qt.basis(L, 3, mesh=([0, 1, 2], [(0, 1), (1, 2)])).coefficients.shape
    (2, 4, 2)
    """
    probe = as_probe(*data)
    entries = np.empty(probe.shape, object)
    for index in np.ndindex(probe.shape):
        entries[index] = Expression(Node(Op.SAMPLED, value=Sampled(probe, index)))
    return entries[()]


def as_probe(*data: object) -> Probe:
    """The probe for the arguments of `sampled`. A library is imported only for its own data."""
    items = data[0] if len(data) == 1 and isinstance(data[0], tuple | list) else data
    if any(is_instance(item, "skfem", "AbstractBasis") for item in items[:2]):
        from qtrefftz.data.from_skfem import SkfemProbe

        if len(items) != 2 or not is_instance(items[0], "skfem", "CellBasis"):
            raise TypeError("data from scikit-fem needs a CellBasis, and then its vector")
        return SkfemProbe(*items)
    if len(data) != 1:
        raise TypeError("expected one piece of data, or a scikit-fem basis and its vector")
    (item,) = data
    if is_instance(item, "ngsolve", "CoefficientFunction"):
        from qtrefftz.data.from_ngsolve import NGSolveProbe

        return NGSolveProbe(item)
    if callable(item) and "scipy.interpolate" in sys.modules:
        from qtrefftz.data.from_scipy import interpolator_probe

        return interpolator_probe(item) or FunctionProbe(item)
    return FunctionProbe(item) if callable(item) else VertexProbe(item)


@dataclass(frozen=True, eq=False)
class Sampled:
    """One entry of the data."""

    probe: Probe
    index: tuple[int, ...]
    name: str = "data"

    @property
    def is_complex(self) -> bool:
        return bool(self.probe.is_complex)

    def named(self, name: str) -> Self:
        return replace(self, name=f"coefficient {name}")

    def at(self, offsets: Reals, cells: Cells, mesh: Mesh | None, names: Sequence[str]) -> Array:
        """Values (cells, points), from scaled coordinates (cells, points, d)."""
        points = cells.center[:, None] + cells.scale[:, None] * offsets
        try:
            values = self.probe(points[..., self.probe.axes(names)], mesh, cells.numbers)
        except ValueError as error:
            raise cells.error(f"the sampled {self.name} cannot be read: {error}", True) from error
        return np.moveaxis(values, (0, 1), (-2, -1))[self.index]


def has_complex_data(roots: Iterable[Node], model: Callable[[], Cells], mesh: Mesh | None) -> bool:
    """Only a call shows whether a function is complex, so it is tried at one cell's centre."""
    data = [node.value for node in nodes.walk(roots) if node.op is Op.SAMPLED]
    unknown = [item for item in data if item.probe.is_complex is None]
    if not unknown:
        return False
    cell = model()
    assert isinstance(cell.fit, Fit)
    place = 0 * cell.center[None], cell, mesh, cell.fit.variables
    with suppress(CellError):  # The fit will name all the cells at fault.
        return any(np.iscomplexobj(item.at(*place)) for item in unknown)
    return False


@dataclass(frozen=True)
class Fit:
    """Fits sampled data well enough for a space of this degree."""

    mesh: Mesh | None
    degree: int
    variables: tuple[str, ...]

    def __call__(self, data: Sampled, cells: Cells) -> Array:
        """The coefficients of the scaled monomials, of shape (monomials, cells)."""
        _, firsts, copies = np.unique(cells.numbers, return_index=True, return_inverse=True)
        cells, convert = cells.take(firsts), as_field(float).convert
        cells = replace(cells, center=convert(cells.center), scale=convert(cells.scale))
        degree = min(self.degree + _EXTRA_DEGREES, _HIGHEST_DEGREE)
        exponents = monomials.exponents((1,) * cells.center.shape[1], degree)
        members, fits, missing = [], [], np.zeros(len(cells), bool)
        # The rule has one more point on each axis than the fit needs, so that a misfit shows.
        for regions in regions_of(cells, self.mesh, 2 * degree + 2):
            values = data.at(regions.offsets.T, regions.cells, self.mesh, self.variables)
            missing[regions.members] = ~np.isfinite(values).all(axis=1)
            if not missing.any():
                members.append(regions.members)
                fitted = _fitted(values, regions.rule, exponents)
                fits.append(_in_cell_axes(fitted, regions.frames, exponents))
        if missing.any():
            reason = f"the sampled {data.name} is NaN or infinite, or a point lies outside its data"
            raise cells.error(reason, missing)
        return np.concatenate(fits, axis=1)[:, np.argsort(np.concatenate(members))[copies]]


def _fitted(values: Array, rule: Rule, exponents: Indices) -> Array:
    """Least squares in the rule's frame, to the degree that each cell's data support."""
    (analysis, triangle), degrees = rule.orthonormal(exponents), exponents.sum(axis=1)
    size = np.abs(values).max(axis=1, keepdims=True) + np.finfo(float).tiny
    values = values / size
    modes = _times(analysis, values)

    def fit(modes: Array) -> Array:
        return _times(analysis.swapaxes(1, 2), modes) / rule.weights

    beyond = (np.abs(values - fit(modes)) ** 2 * rule.weights).sum(axis=1, keepdims=True)
    choices = np.arange(degrees[-1] + 1)
    misfits = np.sqrt(beyond + np.abs(modes) ** 2 @ (degrees[:, None] > choices))
    chosen = ((misfits + np.finfo(float).eps) * _GAIN**choices).argmin(axis=1)
    signs = np.sign(values.real)
    # Where rough data keep one sign, the degree is lowered until their fit keeps it too.
    guarded = (signs == signs[:, :1]).all(axis=1) & (misfits[range(len(values)), chosen] > _ROUGH)
    while True:
        modes = modes * (degrees <= chosen[:, None])
        if guarded.any():
            guarded &= (fit(modes).real * signs < 0).any(axis=1)
        if not guarded.any():
            return _times(np.linalg.inv(triangle), modes) * size
        chosen -= guarded


def _times(matrices: Array, vectors: Array) -> Array:
    """Each cell's vector times its matrix, or times the one that all share."""
    return vectors @ matrices[0].T if len(matrices) == 1 else np.matvec(matrices, vectors)


def _in_cell_axes(fits: Array, frames: Reals, exponents: Indices) -> Array:
    """Substitute the scaled coordinates for those of the frames, one degree after another."""
    (count, dimension, _), inverses = frames.shape, np.linalg.inv(frames)
    degrees, unit = exponents.sum(axis=1), np.eye(dimension, dtype=int)
    axes, parents = parents_of(exponents)
    change, lower = np.ones((count, 1, 1)), slice(0, 1)
    for degree in range(1, degrees[-1] + 1):
        rows = monomials.rows_of(degrees, degree)
        known = change[:, parents[rows] - lower.start]
        change = np.zeros((count, known.shape[1], known.shape[1]))
        for axis in range(dimension):
            raised = monomials.rank(exponents[lower] + unit[axis]) - rows.start
            change[..., raised] += known * inverses[:, axis, axes[rows], None]
        fits[:, rows], lower = (fits[:, None, rows] @ change)[:, 0], rows
    fits[np.abs(fits) < _NOISE * np.abs(fits).max(axis=1, keepdims=True)] = 0
    return fits.T
