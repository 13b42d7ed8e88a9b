"""Cutting a space down by linear conditions, such as Cauchy data on a line through the centre."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from graded import BlockTriangular, Field, NoSolutionError, as_field
from qtrefftz.arrays import Array, is_double
from qtrefftz.constraints.cells import read_cells
from qtrefftz.constraints.inference import infer_field
from qtrefftz.constraints.problem import CellGroup, Problem
from qtrefftz.constraints.units import balanced_norms
from qtrefftz.equations.operators import Operator
from qtrefftz.equations.posing import pose
from qtrefftz.errors import CellError
from qtrefftz.expressions.coefficients import per_cell
from qtrefftz.results.composed import Composed
from qtrefftz.results.functions import Functions
from qtrefftz.results.jets import taylor_table
from qtrefftz.results.lazy import LazyBasis
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.spaces.imposed.planes import read_tangents, restriction
from qtrefftz.spaces.imposed.sizes import coefficient_sizes

# A condition that cancels to this many roundings of its terms is met by all functions already.
_ROUNDINGS = 1e4
# Recombining loses little, and nearly dependent waves cancel in earnest, so it gets fewer.
_MIXING_ROUNDINGS = 1e2


def impose(
    functions: Functions,
    conditions: Any,
    *,
    normal: object = None,
    along: object = None,
    parameters: Mapping[str, Any] | None = None,
) -> Any:
    """The part of a space that meets linear conditions.

    Args:
        functions: A `Basis`, `PlaneWaves` or any other space.
        conditions: Equations as text, a list of it or an `Operator`. One of order m is met up to
            the degree of the space less m. Or a matrix A ([n_cells,] n_conditions, n_functions),
            which leaves the combinations ``functions @ c`` with A c = 0.
        normal: The equations hold on the line or plane through the centre with this normal, of
            shape ([n_cells,] d). Their text may use it as the vector n.
        along: Or they hold in these directions ([n_cells,] k, d) from the centre. With neither,
            they hold in the whole cell.
        parameters: As in `Operator.parse`.

    Returns:
        A space of the same class. Its functions meet the conditions with zero on the right, and its
        particular solution meets them as they stand. Cauchy data leave only the latter.

    >>> import qtrefftz as qt
    >>> B = qt.trefftz_basis(qt.Operator.parse("u_xx + u_yy"), 2)
    >>> qt.impose(B, "u = 0", normal=(0, 1))
    <Basis: 2 functions of degree 2 in x y, at one centre, over Fraction>
    >>> print(qt.impose(B, ["u = x^2", "u_y = 1"], normal=(0, 1)).particular_solution)
    y + x**2 - y**2
    """
    functions = functions.compute() if isinstance(functions, LazyBasis) else functions
    if not isinstance(functions, Functions) or functions._is_single:
        raise TypeError(f"expected a space of functions, such as a Basis, not {functions!r:.60}")
    texts = [conditions] if isinstance(conditions, str) else conditions
    is_text = isinstance(texts, list | tuple) and any(isinstance(text, str) for text in texts)
    if not (is_text or isinstance(conditions, Operator)):
        if not isinstance(conditions, np.ndarray | list | tuple):
            raise TypeError(
                f"conditions must be text, an Operator or a matrix, not {conditions!r:.60}"
            )
        if not (normal is None and along is None):
            raise ValueError("a matrix of conditions takes neither normal nor along")
        functions = functions._able_to_hold(conditions)
        return _solutions(functions, _read_matrix(functions, conditions), None)
    functions = functions._able_to_hold(along if normal is None else normal)
    tangents, normals = read_tangents(functions, normal, along)
    if is_text:
        conditions = _parse(functions, texts, normals, parameters or {})
    if (conditions.variables, conditions.unknowns) != (functions.variables, functions.unknowns):
        raise ValueError(
            f"the conditions need the variables {' '.join(functions.variables)} and the unknowns "
            f"{' '.join(functions.unknowns)}"
        )
    roots = [node for equation in conditions._equations for node in equation.values()]
    needed = infer_field([*roots, *(conditions._sources or ())], exact=False)
    if functions.field.backend is float and needed.backend is complex:
        functions = functions._in_doubles(complex)
    functions = _balanced(functions)
    return _solutions(functions, *_equations(functions, conditions, tangents))


def _balanced(functions: Any) -> Functions:
    """A function that is small only by the units of its unknowns must not pass for zero."""
    if len(functions.unknowns) == 1 or not (is_double(functions.field) and functions._count):
        return functions
    table = functions.coefficients.reshape(-1, *functions.coefficients.shape[-2:])
    weights = np.eye(functions._count) / balanced_norms(table, functions.components)[:, None]
    return functions._recombined(weights if functions._is_batch else weights[0])


def _read_matrix(functions: Functions, conditions: Any) -> Array:
    matrix, cells = functions.field.convert(conditions), functions.center.shape[:-1]
    if (
        matrix.ndim < 2
        or matrix.shape[:-2] not in ((), cells)
        or matrix.shape[-1] != functions._count
    ):
        raise ValueError(
            f"the conditions have the shape {matrix.shape}, but need (n_conditions, "
            f"{functions._count}), after an optional cell axis"
        )
    return np.broadcast_to(matrix, (*(cells or [1]), *matrix.shape[-2:]), subok=True)


def _parse(
    functions: Functions, texts: Sequence[str], normals: Array | None, parameters: Mapping[str, Any]
) -> Operator:
    names = [re.sub(r"\[\d+\]$", "[]", name) for name in functions.unknowns]
    unknowns = [name.replace("[]", f"[{size}]") for name, size in Counter(names).items()]
    if normals is not None and not {"n", "n[]"} & {*functions.variables, *names}:
        parameters = {"n": list(map(per_cell, normals.T)), **parameters}
    return Operator.parse(list(texts), functions.variables, unknowns, parameters)


def _equations(
    functions: Functions, conditions: Operator, tangents: Array
) -> tuple[Array, Array | None]:
    """Matrices (cells, rows, functions) and right-hand sides, for the weights of the functions."""
    like: Any = functions.polynomials if isinstance(functions, Composed) else functions
    problem, field = _problem(conditions, like, functions, tangents), functions.field
    cells = read_cells(problem, functions.center, functions.scale)
    if functions._origin and np.array_equal((own := functions._origin[1]).numbers, cells.numbers):
        cells = replace(cells, subdomains=own.subdomains, fit=own.fit)
    table = taylor_table(functions._with_particular(), like)
    sizes = coefficient_sizes(field.magnitude(table), like, functions._origin)
    if field.precision:
        sizes = np.maximum(sizes, _inherited_sizes(functions, like, table.shape))
    parts = [
        (group.members, _rows(group, field, *(a[group.members] for a in (table, sizes, tangents))))
        for group in problem.groups(cells)
    ]
    rows = field.zeros((len(cells), max(part.shape[1] for _, part in parts), table.shape[2] + 1))
    for members, part in parts:
        rows[members, : part.shape[1]] = part
    count = functions._count
    if table.shape[2] == count:
        return rows[..., :count], None if problem.sources is None else rows[..., -1]
    rhs = rows[..., -1] - rows[..., count]
    return rows[..., :count], _cleaned(rhs, field.magnitude(rows[..., -1]), field)


def _inherited_sizes(functions: Functions, like: Polynomials, shape: tuple[int, ...]) -> Array:
    """What cancelled in a recombination, such as an earlier condition, is rounding error too."""
    sizes, ancestry = np.zeros(shape), functions._ancestry
    if isinstance(functions, Composed) and functions._mixing is not None:
        ancestry = functions._unmixed, functions._mixing
    if ancestry is not None and ancestry[1].size:
        table, weights = map(
            functions.field.magnitude, (taylor_table(ancestry[0], like), ancestry[1])
        )
        # Each weight is as uncertain as the largest beside it, unless that is large only by units.
        norms = balanced_norms(table, like.components)[..., None]
        plain, balanced = (w.max(axis=-2, keepdims=True) for w in (weights, weights * norms))
        weights = (weights > 0) * np.minimum(plain, balanced / norms)
        sizes[..., : weights.shape[-1]] = table @ weights
    return sizes * (_MIXING_ROUNDINGS / _ROUNDINGS)


def _problem(
    conditions: Operator, like: Polynomials, functions: Functions, tangents: Array
) -> Problem:
    degrees = like.exponents.sum(axis=1)
    highest = [int(degrees[like.components == j].max()) for j in range(len(like.unknowns))]
    problem = pose(conditions, highest, field=functions.field)
    if functions._origin is not None:
        problem = replace(problem, grading=replace(functions._origin[0].grading, direction=1))
    grading = problem.grading
    if not np.array_equal(grading.monomials(grading.degrees).exponents, like.exponents):
        raise ValueError("these functions have a grading of their own, but no record of it")
    weights = np.where(functions.field.magnitude(tangents), grading.weights, 0)
    if ((weights > 0) & (weights < weights.max(axis=2, keepdims=True))).any():
        raise ValueError("the line or plane must not mix variables of different weights")
    return problem


def _rows(group: CellGroup, field: Field, table: Array, sizes: Array, tangents: Array) -> Array:
    """The Taylor coefficients, on the plane, of each function's image and last of the data."""
    layout = group.layout
    images = layout.grading.monomials(layout.truncations)
    restrict = restriction(images, tangents, field)
    matrices = field.matmul(restrict, layout.pattern.matrices(group.values, field))
    rows = field.zeros((*matrices.shape[:2], table.shape[2] + 1))
    rows[..., :-1] = field.matmul(matrices, table)
    if group.rhs is not None:
        rows[..., -1:] = field.matmul(restrict, group.rhs.T[..., None])
    if field.precision:
        terms = layout.pattern.matrices(field.magnitude(group.values), as_field(float))
        _cleaned(rows[..., :-1], field.magnitude(restrict) @ terms @ sizes, field)
    return rows


def _cleaned(values: Array, sizes: Array, field: Field) -> Array:
    """Overwritten with zeros where they are rounding error, which must not count as a condition."""
    values[field.magnitude(values) <= _ROUNDINGS * field.precision * sizes] = field.zeros((1,))
    return values


def _solutions(functions: Functions, matrices: Array, rhs: Array | None) -> Any:
    field, count = functions.field, functions._count
    used = field.magnitude(matrices).any(axis=(0, 2))
    if rhs is not None:
        used |= field.magnitude(rhs).any(axis=0)
    system = BlockTriangular.from_matrix(matrices[:, used], [count], [int(used.sum())], field=field)
    if (ranks := np.asarray(system.rank())).min() < ranks.max():
        usual = np.bincount(ranks).argmax()
        reason = f"the conditions leave {count - usual} functions on most cells, but not on all"
        raise CellError(reason, np.flatnonzero(ranks != usual))
    cells = slice(None) if functions._is_batch else 0
    try:
        shift = None if rhs is None else system.solve(rhs[:, used])[cells]
    except NoSolutionError as error:
        cell = f" (cell {error.member})" if functions._is_batch else ""
        raise NoSolutionError(
            error.grade, f"no function of the space meets the conditions{cell}"
        ) from None
    return functions._recombined(system.kernel()[cells], shift)
