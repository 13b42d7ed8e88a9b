"""Pictures of a solution. Each takes real arrays by their names, and draws a row or column each."""

from collections.abc import Mapping, Sequence

import numpy as np
import skfem

from qtrefftz.arrays import Reals
from qtrefftz.errors import optional

optional("matplotlib", "plot")

from matplotlib.axes import Axes  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402

_PIXELS = 120
# A domain that is longer than this, beside its width, is stretched to fill its panel.
_LONGEST = 4


def on_mesh(mesh: skfem.Mesh, parts: Mapping[str, Reals], variables: Sequence[str]) -> Figure:
    figure = Figure(figsize=(4.6 * len(parts), 3.7), layout="constrained")
    panels = figure.subplots(1, len(parts), squeeze=False)[0]
    for axes, (name, values) in zip(panels, parts.items(), strict=True):
        if len(variables) == 1:
            ends = (
                np.vstack([a[mesh.t], np.full(mesh.nelements, np.nan)]) for a in (mesh.p[0], values)
            )
            axes.plot(*(part.T.ravel() for part in ends))
        else:
            triangles = (mesh if len(mesh.t) == 3 else mesh.to_meshtri()).t.T
            image = axes.tripcolor(*mesh.p, triangles, values, shading="gouraud", rasterized=True)
            image.set(**_colours(values))
            figure.colorbar(image, ax=axes)
        _label(axes, name, variables, np.ptp(mesh.p, axis=1))
    return figure


def middle_planes(points: Reals) -> Reals:
    """Coordinates (3, plane, row, column) on the three planes through the middle of the points."""
    grid = np.array([*np.meshgrid(*[(np.arange(_PIXELS) + 0.5) / _PIXELS] * 2)])
    shares = np.stack([np.insert(grid, axis, 0.5, axis=0) for axis in range(3)], axis=1)
    return (points.min(axis=1) + np.ptp(points, axis=1) * shares.T).T


def on_planes(planes: Reals, parts: Mapping[str, Reals], variables: Sequence[str]) -> Figure:
    figure = Figure(figsize=(11, 3.4 * len(parts)), layout="constrained")
    rows = figure.subplots(len(parts), 3, squeeze=False)
    for panels, (name, values) in zip(rows, parts.items(), strict=True):
        for axis, axes in enumerate(panels):
            grid = np.delete(planes[:, axis], axis, axis=0)
            image = axes.pcolormesh(*grid, values[axis], rasterized=True, **_colours(values))
            title = f"{name} at {variables[axis]} = {planes[axis, axis, 0, 0]:.3g}"
            _label(axes, title, np.delete(variables, axis).tolist(), np.ptp(grid, axis=(1, 2)))
        figure.colorbar(image, ax=panels)
    return figure


def _colours(values: Reals) -> dict[str, object]:
    """White for 0 where the values have both signs."""
    low, high = np.nanmin(values, initial=np.inf), np.nanmax(values, initial=-np.inf)
    if min(-low, high) > max(-low, high) / 10:
        return {"cmap": "RdBu_r", "clim": (-max(-low, high), max(-low, high))}
    return {"cmap": "viridis", "clim": (low, high)}


def _label(axes: Axes, title: str, variables: Sequence[str], extents: Reals) -> None:
    # Names are the user's text, which Matplotlib must not read as formulas.
    axes.set_title(title, parse_math=False, usetex=False)
    for axis, name in zip((axes.xaxis, axes.yaxis), variables, strict=False):
        axis.set_label_text(name, parse_math=False, usetex=False)
    if len(variables) == 2:
        axes.margins(0)
        axes.set_aspect("equal" if extents.max() < _LONGEST * extents.min() else "auto")
