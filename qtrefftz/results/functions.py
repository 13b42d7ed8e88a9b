"""Functions on cells: what every space gives, and all that adapters and plots rely on."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from os import PathLike
from typing import Any, ClassVar, Self

import numpy as np

from graded import Field, as_field
from qtrefftz import limits
from qtrefftz.arrays import Array, is_double
from qtrefftz.constraints.problem import Problem
from qtrefftz.series.cells import Cells
from qtrefftz.series.monomials import count, read_orders
from qtrefftz.storage.writing import save

# A notebook takes seconds to typeset more coefficients than this.
_TYPESET = 4000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Functions(ABC):
    """Equally many functions about one centre, or on each cell of a batch.

    On a batch, `center`, `scale`, points and values have a leading cell axis.

    Attributes:
        variables: The names of the d variables.
        unknowns: The names of a function's components; one name unless it solves a system.
        center, scale: Of shape (d,). The polynomials are in powers of (x - center)/scale.
        field: The `graded.Field` of the values.

    >>> import qtrefftz as qt
    >>> L = qt.Operator.parse("u_xx + u_yy + u")
    >>> [isinstance(space(L, 3), qt.Functions) for space in (qt.basis, qt.plane_waves)]
    [True, True]
    """

    variables: tuple[str, ...]
    unknowns: tuple[str, ...]
    center: Array
    scale: Array
    field: Field
    _symbols: tuple[Any, ...] = ()
    _origin: tuple[Problem, Cells] | None = None
    _ancestry: "tuple[Functions, Array] | None" = None
    """The functions that these are combinations of, and the weights: they tell what cancelled."""

    _BY_CELL: ClassVar[tuple[str, ...]] = ("center", "scale")
    """The members with a cell axis: arrays, other `Functions`, tuples of those, or None."""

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

    @abstractmethod
    def _mixed(self, weights: Array, shift: Array | None = None) -> "Functions":
        """`self @ weights`, with `self @ shift` added to the particular solution.

        Both are in the field, and have a cell axis on a batch.
        """

    @abstractmethod
    def _expressions(self) -> list[list[Any]]:
        """At one centre, the SymPy form of each function in each unknown."""

    @abstractmethod
    def _contents(self) -> dict[str, Any]:
        """What a file holds, by the names in docs/files.md."""

    @property
    def _is_batch(self) -> bool:
        return self.center.ndim == 2

    @property
    def _is_single(self) -> bool:
        """Whether this is one function, whose values have no axis for the functions."""
        return False

    @property
    def _particular(self) -> "Functions | None":
        return None

    @property
    def particular_solution(self) -> "Functions":
        """The one function that solves the equation with its source.

        >>> import qtrefftz as qt
        >>> print(qt.basis(qt.Operator.parse("u'' = 2"), degree=3).particular_solution)
        x**2
        """
        if (particular := self._particular) is None:
            raise ValueError("there is no particular solution, because there was no source")
        return particular

    def select(self, cells: Any) -> Self:
        """The part on one cell, like a single centre, or on a slice, list or mask of cells.

        >>> import qtrefftz as qt
        >>> qt.basis(qt.Operator.parse("u'' + u"), 3, [[0], [5], [7]]).select(1).center
        array([5.])
        """
        if not self._is_batch:
            raise ValueError("there are no cells to select from, only one centre")
        cells = read_selection(cells)

        def part(member: Any) -> Any:
            if isinstance(member, tuple):
                return tuple(map(part, member))
            return member.select(cells) if isinstance(member, Functions) else member[cells]

        present = (
            name for name in (*self._BY_CELL, "_ancestry") if getattr(self, name) is not None
        )
        parts = {name: part(getattr(self, name)) for name in present}
        if self._origin is not None:
            members = cells if isinstance(cells, slice) else np.atleast_1d(cells)
            parts["_origin"] = self._origin[0], self._origin[1].take(members)
        return replace(self, **parts)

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

    def __matmul__(self, weights: Any) -> "Functions":
        """Combinations of the functions, one for each column of `weights` (n_functions, m).

        On a batch, `weights` may have a leading cell axis. A matrix keeps the particular solution,
        and a vector gives just the one combination.

        >>> import qtrefftz as qt
        >>> print(qt.basis(qt.Operator.parse("u_xx + u_yy"), 1) @ [1, 0, 2])
        1 + 2*y
        """
        if self._is_single:
            raise TypeError("this is one function, so there is nothing to combine")
        functions = self._able_to_hold(weights)
        array, cells = functions.field.convert(weights), self.center.shape[:-1]
        if array.shape != (self._count,) and array.shape[:-1] not in (
            (self._count,),
            (*cells, self._count),
        ):
            by_cell = f", or ({cells[0]}, {self._count}, m) by cell" if cells else ""
            raise ValueError(
                f"the weights have the shape {array.shape}, but need ({self._count},) or "
                f"({self._count}, m){by_cell}"
            )
        if is_double(functions.field) and not np.isfinite(array).all():
            raise ValueError("the weights have entries that are NaN or infinite")
        shape = *cells, *array.shape[-2:]
        return functions._recombined(np.broadcast_to(array.copy(), shape, subok=True))

    def _recombined(self, weights: Array, shift: Array | None = None) -> "Functions":
        """`_mixed`, with a record of the ancestry."""
        result = self._mixed(weights, shift)
        if result._is_single or not self.field.precision:
            return replace(result, _ancestry=None)
        if self._ancestry is None:
            return replace(result, _ancestry=(self, weights))
        return replace(result, _ancestry=(self._ancestry[0], self._ancestry[1] @ weights))

    def to_sympy(self) -> Any:
        """A list of expressions in the variables, or one for a single function.

        In a system each function is a list over the unknowns. A batch gives a list over its cells.

        >>> from fractions import Fraction
        >>> import qtrefftz as qt
        >>> qt.basis(qt.Operator.parse("u_xx - 6*x*u"), 3, field=Fraction).to_sympy()
        [x**3 + 1, x]
        """
        if self._is_batch:
            return [self.select(cell).to_sympy() for cell in range(len(self.center))]
        functions = [row if len(row) > 1 else row[0] for row in self._expressions()]
        return functions[0] if self._is_single else functions

    def save(self, path: str | PathLike[str]) -> None:
        """Write a .npz file to exactly this path, atomically. See `load` for an example."""
        save(self._contents(), self.field, path)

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

    def _in_doubles(self, kind: type = float) -> "Functions":
        """The same functions over this kind of doubles, or over complex where they need it."""
        return self

    def _able_to_hold(self, values: Any) -> "Functions":
        """Floats make exact functions inexact, and complex numbers make real ones complex."""
        is_complex = np.asarray(values).dtype.kind == "c"
        is_inexact = not self.field.precision and (is_complex or has_floats(values))
        if is_inexact or self.field.backend is float:
            return self._in_doubles(complex if is_complex else float)
        return self

    def _require_origin(self) -> tuple[Problem, Cells]:
        if self._origin is None:
            raise ValueError("a loaded basis does not know its operator, so it has no residual")
        return self._origin

    @property
    def _frame(self) -> dict[str, Any]:
        """What other functions on the same cells have in common with these."""
        frame = {item.name: getattr(self, item.name) for item in fields(Functions)}
        return frame | {"_origin": None, "_ancestry": None}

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
        size = array.size // dimension * len(self.unknowns) * self._count * n_derivatives
        limits.require_memory(size, self.field.zeros((0,)).itemsize, "the values")
        if doubles and not np.isfinite(array).all():
            raise ValueError("points has entries that are NaN or infinite")
        return array if self._is_batch else array[None]

    def __repr__(self) -> str:
        place = f"on {len(self.center)} cells" if self._is_batch else "at one centre"
        return (
            f"<{type(self).__name__}: {self._count} function{'s' * (self._count != 1)} of degree "
            f"{self.degree} in {' '.join(self.variables)}, {place}, over {self.field}>"
        )

    def __str__(self) -> str:
        from qtrefftz.results.display import text_lines

        return repr(self) if self._is_batch else "\n".join(text_lines(self)) or repr(self)

    def _repr_latex_(self) -> str | None:
        from qtrefftz.results.display import latex

        size = self._count * len(self.unknowns) * count(len(self.variables), self.degree)
        return f"$${latex(self)}$$" if not self._is_batch and 0 < size <= _TYPESET else None

    def _printed(self, notation: Any) -> list[list[str]]:
        return [list(map(notation.show, row)) for row in self._expressions()]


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
