"""Functions on cells: what every space gives, and all that adapters and plots rely on."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, ClassVar, Self

import numpy as np

from graded import Field, as_field
from qtrefftz import limits
from qtrefftz.arrays import Array, is_double
from qtrefftz.results.saving import save
from qtrefftz.series.monomials import read_orders


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Functions(ABC):
    """Equally many functions about one centre, or on each cell of a batch.

    On a batch, `center`, `scale`, points and values have a leading cell axis.

    Attributes:
        variables: The names of the d variables.
        unknowns: The names of a function's components; one name unless it solves a system.
        center, scale: Of shape (d,). The polynomials are in powers of (x - center)/scale.
        field: The `graded.Field` of the values.
    """

    variables: tuple[str, ...]
    unknowns: tuple[str, ...]
    center: Array
    scale: Array
    field: Field
    _symbols: tuple[Any, ...] = ()

    _BY_CELL: ClassVar[tuple[str, ...]] = ("center", "scale")

    @property
    @abstractmethod
    def degree(self) -> int:
        """The highest total degree among the monomials, of any unknown."""

    @property
    @abstractmethod
    def _count(self) -> int:
        """The number of functions on each cell."""

    @abstractmethod
    def _values(self, points: Array, derivatives: Sequence[tuple[int, ...]]) -> Array:
        """From (cells, points, d) to (derivatives, unknowns, cells, points, functions)."""

    @property
    def _is_batch(self) -> bool:
        return self.center.ndim == 2

    @property
    def _is_single(self) -> bool:
        """Whether this is one function, whose values have no axis for the functions."""
        return False

    def select(self, cells: Any) -> Self:
        """The part on one cell, like a single centre, or on a slice, list or mask of cells.

        >>> import qtrefftz as qt
        >>> qt.basis(qt.Operator.parse("u'' + u"), 3, [[0], [5], [7]]).select(1).center
        array([5.])
        """
        if not self._is_batch:
            raise ValueError("there are no cells to select from, only one centre")
        cells = read_selection(cells)
        present = (name for name in self._BY_CELL if getattr(self, name) is not None)
        return replace(self, **{name: getattr(self, name)[cells] for name in present})

    def evaluate(self, points: Any, derivative: Sequence[int] | None = None) -> Array:
        """Values at physical points (n_points, d), of shape (n_points, n_functions).

        `derivative` says how often to differentiate by each variable. A system has an axis for its
        unknowns before the functions. Exact functions give exact values, except at floats.

        >>> import qtrefftz as qt
        >>> B = qt.basis(qt.Operator.parse("u_xx + u_yy"), 1)  # 1, x and y
        >>> B.evaluate([(2, 3)]), B.evaluate([(2, 3)], derivative=(0, 1))
        (array([[1., 2., 3.]]), array([[0., 0., 1.]]))
        """
        orders = (0,) * len(self.variables) if derivative is None else derivative
        return self._evaluate(points, [read_orders(orders, self.variables, "derivative")])[0]

    def gradient(self, points: Any) -> Array:
        """The first derivatives, each as `evaluate` gives it, stacked on a new first axis.

        >>> import qtrefftz as qt
        >>> qt.basis(qt.Operator.parse("u_xx + u_yy"), 3).gradient([(2, 3)]).shape
        (2, 1, 7)
        """
        return self._evaluate(points, list(map(tuple, np.eye(len(self.variables), dtype=int))))

    def save(self, path: str | PathLike[str]) -> None:
        """Write a .npz file to exactly this path, atomically. See `load` for an example."""
        save(self, path)

    def _evaluate(self, points: Any, derivatives: Sequence[tuple[int, ...]]) -> Array:
        if not self.field.precision and has_floats(points):
            return self._in_doubles()._evaluate(points, derivatives)
        values = self._values(self._read_points(points, len(derivatives)), derivatives)
        values = np.moveaxis(values, 1, 3) if len(self.unknowns) > 1 else values[:, 0]
        values = values[..., 0] if self._is_single else values
        return values if self._is_batch else values[:, 0]

    def _with_particular(self) -> "Functions":
        """The functions, and after them the particular solution if there is one."""
        return self

    def _in_doubles(self) -> "Functions":
        """The same functions over float or complex. Those that can be exact override this."""
        return self

    def _read_points(self, points: Any, n_derivatives: int = 1) -> Array:
        """Points with a cell axis, if there is room for the values at them."""
        dimension, doubles = len(self.variables), is_double(self.field)
        array = (as_field(float) if doubles else self.field).convert(points)
        if array.ndim == self.center.ndim and dimension == 1:
            array = array[..., None]
        if array.ndim < 2 or (*array.shape[:-2], array.shape[-1]) != self.center.shape:
            cells = f"{len(self.center)}, " * self._is_batch
            raise ValueError(
                f"points has the shape {array.shape}, but needs ({cells}n_points, {dimension})"
            )
        count = array.size // dimension * len(self.unknowns) * self._count * n_derivatives
        limits.require_memory(count, self.field.zeros((0,)).itemsize, "the values")
        if doubles and not np.isfinite(array).all():
            raise ValueError("points has entries that are NaN or infinite")
        return array if self._is_batch else array[None]

    def __repr__(self) -> str:
        place = f"on {len(self.center)} cells" if self._is_batch else "at one centre"
        return (
            f"<{type(self).__name__}: {self._count} function{'s' * (self._count != 1)} of degree "
            f"{self.degree} in {' '.join(self.variables)}, {place}, over {self.field}>"
        )


def read_selection(cells: Any) -> Any:
    """An index for the cell axis alone; NumPy would spread a tuple over several axes."""
    if isinstance(cells, slice):
        return cells
    index = np.asarray(cells)
    if index.shape == (0,):
        return index.astype(np.intp)
    if index.ndim > 1 or index.dtype.kind not in ("biu" if index.ndim else "iu"):
        raise TypeError(f"expected a cell number, or a slice, list or mask, not {cells!r:.60}")
    return index if index.ndim else int(index)


def has_floats(points: Any) -> bool:
    array = points if isinstance(points, np.ndarray) else np.array(points, dtype=object)
    return array.dtype.kind == "f" or any(isinstance(entry, float) for entry in array.flat)
