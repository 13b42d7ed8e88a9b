"""Pictures, each returned as a matplotlib `Figure`. None of them needs a display."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from graded import BlockTriangular
from qtrefftz.arrays import Array, Reals
from qtrefftz.errors import CellError, optional
from qtrefftz.results.composed import Composed
from qtrefftz.results.factored import FactoredBasis
from qtrefftz.results.functions import Functions
from qtrefftz.results.images import largest_images

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

__all__ = ["basis", "blocks", "residual"]

_MAX_PANELS, _MAX_LABELS, _DIRECTIONS = 48, 16, 16
# Names are the user's text, in which neither matplotlib nor TeX may find commands.
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def basis(B: Functions, cell: int = 0) -> Figure:
    """The functions on the box centre ± scale, in one or two variables. On a batch, of `cell`.

    >>> import qtrefftz as qt, qtrefftz.plot
    >>> figure = qt.plot.basis(qt.basis(qt.Operator.parse("u_xx + u_yy"), 2))
    """
    functions = _in_doubles(_on_cell(B, cell))
    dimension = len(B.variables)
    if dimension > 2:
        raise ValueError(f"can only plot a basis in 1 or 2 variables, not in {dimension}")
    if isinstance(functions, Composed):  # A factor such as x^(1/3) is real on half of the box.
        functions = replace(functions, _allows_nan=True)
    steps = np.linspace(-1, 1, 201 if dimension == 1 else 61)
    ticks = functions.center + steps[:, None] * functions.scale
    grid = np.stack(np.meshgrid(*ticks.T), axis=-1)
    values = functions.evaluate(grid.reshape(-1, dimension))
    values = np.where(np.isfinite(values), values, np.nan)
    values = values.reshape(*grid.shape[:-1], len(B.unknowns), -1)
    parts: dict[str, Array] = {}
    for number, name in enumerate(B.unknowns):
        part = values[..., number, :]
        is_complex = values.dtype.kind == "c"
        parts |= {f"Re {name}": part.real, f"Im {name}": part.imag} if is_complex else {name: part}
    return (_curves if dimension == 1 else _maps)(parts, ticks, B.variables)


def _curves(parts: dict[str, Array], ticks: Reals, variables: tuple[str, ...]) -> Figure:
    figure, panels = _figure(len(parts), 2, (4.8, 3.2))
    for axes, (name, values) in zip(panels, parts.items(), strict=True):
        for number, curve in enumerate(values.T):
            axes.plot(ticks[:, 0], curve, label=f"φ{number + 1}")
        axes.set_xlabel(variables[0], **_PLAIN)
        axes.set_ylabel(name, **_PLAIN)
    if len(panels[0].lines) <= 10:
        panels[0].legend()
    return figure


def _maps(parts: dict[str, Array], ticks: Reals, variables: tuple[str, ...]) -> Figure:
    """The parts of one function lie side by side and share their colours."""
    peaks = np.nan_to_num(np.abs(list(parts.values()))).max(axis=(0, 1, 2))
    shown = min(len(peaks), max(_MAX_PANELS // len(parts), 1))
    per_row = max(round(np.sqrt(2 * shown / len(parts))), 1)
    figure, panels = _figure(shown * len(parts), per_row * len(parts), (1.5, 1.6))
    for axes, (number, name) in zip(panels, product(range(shown), parts), strict=True):
        values = parts[name][..., number] / (peaks[number] or 1)
        image = axes.imshow(values, cmap="RdBu_r", vmin=-1, vmax=1, origin="lower")
        axes.set(xticks=[], yticks=[])
        axes.set_title(f"φ{number + 1}" + f": {name}" * (len(parts) > 1), size="medium", **_PLAIN)
    figure.colorbar(image, ax=panels, shrink=0.7, aspect=30, label="φ / max |φ|")
    x, y = (f"{a:.4g} ≤ {x} ≤ {b:.4g}" for x, a, b in zip(variables, *ticks[[0, -1]], strict=True))
    note = f"\nthe first {shown} of {len(peaks)} functions" * (shown < len(peaks))
    figure.suptitle(f"{x} across, {y} up{note}", size="medium", **_PLAIN)
    return figure


def residual(B: Functions, cell: int = 0) -> Figure:
    """The largest |L φ| at each distance from the centre, beside the slope that it should have.

    For functions w·P it is that of P, in the equation that the factor leaves for it.

    >>> import qtrefftz as qt, qtrefftz.plot
    >>> figure = qt.plot.residual(qt.basis(qt.Operator.parse("u_xx + exp(x)*u_yy"), 3))
    """
    local = _on_cell(B, cell)
    if not hasattr(local, "residual"):
        raise TypeError(f"expected a Basis, not {B!r:.60}")
    problem, cells = local._require_origin()
    functions = _in_doubles(local.polynomials if isinstance(local, FactoredBasis) else local)
    regular = np.subtract(max(problem.grading.degrees), problem.truncations)
    slopes = max(problem.grading.degrees) + 1 - np.atleast_1d(getattr(local, "shift", regular))
    radii = np.logspace(-min(3, 10 / max(*slopes, 1)), 0, 25)
    # The directions are random, because a residual may vanish or have a kink along an axis.
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, len(B.variables)))
    directions *= functions.scale / np.linalg.norm(directions, axis=1, keepdims=True)
    images = np.zeros((len(slopes), len(radii), functions._count))
    for index, radius in enumerate(radii):
        points = functions.center + directions * radius ** np.array(problem.grading.weights)
        with suppress(CellError):  # A coefficient need not be defined this far out.
            images[:, index] = largest_images(problem, cells, functions, points)
    figure, panels = _figure(len(slopes), 3, (4.8, 3.4))
    distance = "distance" if max(problem.grading.weights) == 1 else "weighted distance"
    for number, axes in enumerate(panels):
        _decay(axes, radii, images[number], slopes[number])
        axes.set(xlabel=f"{distance} from the centre / scale", ylabel="max |L φ|")
        axes.set_title(f"equation {number + 1}" * (len(panels) > 1), fontsize="medium")
    return figure


def _decay(axes: Axes, radii: Reals, images: Reals, slope: int) -> None:
    axes.set(xscale="log", yscale="log", xlim=radii[[0, -1]])
    if not images.any():
        axes.text(0.5, 0.5, "zero, up to rounding", ha="center", transform=axes.transAxes)
        return
    curves = axes.plot(radii, np.where(images > 0, images, np.nan), color="C0", linewidth=0.8)
    curves[0].set_label("basis functions")
    top, nearest = images.max(axis=1), images.any(axis=1).argmax()
    guide = 4 * top[nearest] * (radii / radii[nearest]) ** slope
    axes.plot(radii, guide, "k--", label=f"slope {slope}")
    axes.legend(loc="upper left")


def blocks(T: BlockTriangular) -> Figure:
    """The nonzero entries of a `graded.BlockTriangular`, with rows and columns sorted by grade.

    >>> import qtrefftz as qt, qtrefftz.plot
    >>> figure = qt.plot.blocks(qt.Operator.parse("u_xx + exp(x)*u_yy").graded(4))
    """
    if not isinstance(T, BlockTriangular):
        raise TypeError(f"expected a graded.BlockTriangular, such as L.graded(4), not {T!r:.60}")
    if not all(T.shape):
        raise ValueError(f"there is nothing to plot: the operator has the shape {T.shape}")
    labels = T.domain.labels
    figure, (axes,) = _figure(1, 1, (6, float(np.clip(5 * T.shape[0] / T.shape[1], 1, 6)) + 1.1))
    rows, columns = ([space.indices(label) for label in labels] for space in (T.codomain, T.domain))
    row_grades, column_grades = (
        np.repeat(range(len(labels)), list(map(len, grades))) for grades in (rows, columns)
    )
    by_grade = np.ix_(np.concatenate(rows), np.concatenate(columns))
    nonzero = T.field.magnitude(T.to_matrix())[by_grade] != 0
    kinds = nonzero + 2 * (row_grades[:, None] == column_grades).astype(np.int8)
    colours = ["white", "#e08214", "#dbe7f3", "#2166ac"]
    palette = optional("matplotlib.colors", "plot").ListedColormap(colours)
    axes.imshow(kinds, cmap=palette, vmin=0, vmax=3, aspect="auto", interpolation_stage="rgba")
    _mark_grades(axes.yaxis, axes.axhline, row_grades, labels)
    _mark_grades(axes.xaxis, axes.axvline, column_grades, labels)
    axes.set(xlabel="grade in the domain", ylabel="grade in the codomain")
    patch = optional("matplotlib.patches", "plot").Patch
    keys = [patch(color=colours[3], label="diagonal"), patch(color=colours[1], label="remainder")]
    figure.legend(handles=keys, loc="outside upper center", ncols=2, frameon=False)
    return figure


def _mark_grades(
    axis: Axis, line: Callable[..., object], grades: Array, labels: Sequence[Hashable]
) -> None:
    present, starts, sizes = np.unique(grades, return_index=True, return_counts=True)
    for start in starts[1:] if len(starts) <= 4 * _MAX_LABELS else ():
        line(start - 0.5, color="0.6", linewidth=0.5)
    middles = starts + (sizes - 1) / 2
    spaced = np.unique(middles * _MAX_LABELS // len(grades), return_index=True)[1]
    axis.set_ticks(middles[spaced], [str(labels[grade]) for grade in present[spaced]], **_PLAIN)


def _figure(count: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    """We avoid pyplot, which would pick a window system and keep every figure alive."""
    columns = min(count, columns)
    rows = -(-count // columns)
    inches = max(columns * size[0], 4.8), rows * size[1] + 0.3
    figure = optional("matplotlib.figure", "plot").Figure(figsize=inches, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def _on_cell(functions: Functions, cell: int) -> Functions:
    if not isinstance(functions, Functions):
        raise TypeError(f"expected a Basis, not {functions!r:.60}")
    count = len(functions.center) if functions._is_batch else 1
    if not (isinstance(cell, Integral) and -count <= cell < count):
        raise ValueError(f"there is no cell {cell!r}; the cells are 0 to {count - 1}")
    if not functions._count:
        raise ValueError("there is nothing to plot: the space has no functions")
    return functions.select(cell) if functions._is_batch else functions


def _in_doubles(functions: Functions) -> Functions:
    try:
        return functions._in_doubles()
    except TypeError:
        raise TypeError(
            f"cannot plot over {functions.field}, only real or complex values"
        ) from None
