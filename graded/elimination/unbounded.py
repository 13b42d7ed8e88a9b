"""The sweep through the grades 0, 1, 2, ... without end."""

from collections.abc import Callable, Iterator, Mapping
from itertools import count
from typing import Any, TypeAlias

import numpy as np

from graded.arrays import Array
from graded.blocks import as_block, is_finite, read, stored_values
from graded.elimination.splitting import check_splittings, prepare
from graded.errors import NoSolutionError
from graded.fields import FieldLike, as_field
from graded.fields.base import Field
from graded.rounding.policy import Policy, default_tolerance
from graded.stage import Checked, Stage
from graded.theorems import Equations, Vector, sweep

_Function: TypeAlias = Callable[[int], Any]
Rule: TypeAlias = _Function | Mapping[int, object] | None


def solve_by_grade(
    blocks: Callable[[int], Mapping[int, object]],
    rhs: Rule,
    field: FieldLike,
    *,
    start: Rule = None,
    splittings: Rule = None,
) -> Iterator[Array]:
    """Yield the vectors x[0], x[1], ... with Σ_j blocks(k)[j] @ x[j] = rhs(k), without end.

    Each grade is computed once, when it is asked for, and is then final. If a diagonal block is
    not onto and the grades before it leave its equations unmet, `NoSolutionError` is raised.

    Args:
        blocks: For each k, a dict of the blocks from grades j ≤ k to grade k. The diagonal block
            is an array or a sparse matrix, and gives both dimensions of the grade.
        rhs: For each k, a vector. This and the two rules below are each a function of k, or a
            dict; a grade that is missing or None is 0, or has the automatic splitting.
        field: Anything that `as_field` takes.
        start: For each k, a vector. x[k] is this plus a correction in V.
        splittings: For each k, a `Splitting`.

    >>> from itertools import islice
    >>> fibonacci = lambda k: {k: [[1]]} | {j: [[-1]] for j in (k - 1, k - 2) if j >= 0}
    >>> [x.item() for x in islice(solve_by_grade(fibonacci, {0: [1]}, float), 6)]
    [1.0, 1.0, 2.0, 3.0, 5.0, 8.0]
    """
    if not callable(blocks):
        raise TypeError(f"blocks must be a function of the grade, not {blocks!r:.60}")
    rules = map(_as_function, (rhs, start, splittings), ("rhs", "start", "splittings"))
    return _solutions(as_field(field)._workspace, blocks, *rules)


def _as_function(rule: Rule, name: str) -> _Function:
    rule = {} if rule is None else rule
    if isinstance(rule, Mapping):
        return rule.get
    if not callable(rule):
        raise TypeError(f"{name} must be a function of the grade or a dict, not {rule!r:.60}")
    return rule


def _solutions(
    field: Field, blocks: _Function, rhs: _Function, start: _Function, splittings: _Function
) -> Iterator[Array]:
    checked = Checked(0)

    def stages() -> Iterator[Stage]:
        widths: list[int] = []
        for k in count():
            row, splitting = blocks(k), splittings(k)
            equations = _read_row(field, row, widths)
            widths.append(equations.T_star.shape[1])
            of_data = default_tolerance(field, map(stored_values, row.values()))
            checked.tolerance = max(checked.tolerance, of_data)
            if splitting is not None:
                check_splittings({k: splitting}, [k])
            yield prepare(equations, splitting, Policy(field.precision, checked.tolerance))

    def step(stage: Stage, x: Vector) -> Array:
        k, (height, width) = len(x), stage.T_star.shape
        b = _column(field, rhs(k), height, f"the right-hand side of grade {k}")
        free = _column(field, start(k), width, f"the start of grade {k}")
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                part = checked(stage, x, b, free - stage.S @ (stage.T_star @ free))
        except NoSolutionError:
            message = f"the equations of grade {k} cannot be met by the grades yielded before it"
            raise NoSolutionError(k, message) from None
        if not is_finite(field, part):
            raise ValueError(f"the solution overflows at grade {k}")
        return part

    return (field._export(part[:, 0]).copy() for part in sweep(step, stages()))


def _read_row(field: Field, row: object, widths: list[int]) -> Equations:
    k = len(widths)
    if not isinstance(row, Mapping) or len(shape := np.shape(row.get(k, ()))) != 2:
        raise ValueError(f"blocks({k}) must be a dict that has a matrix at the key {k}")
    if strangers := [j for j in row if j not in range(k + 1)]:
        raise ValueError(f"blocks({k}) may read the grades 0 to {k}, not {strangers}")
    shapes = {j: (shape[0], shape[1] if j == k else widths[j]) for j in row}
    blocks = {j: as_block(field, row[j], shapes[j], f"block {k, j}") for j in row}
    return Equations(k, blocks.pop(k), blocks)


def _column(field: Field, given: object, size: int, name: str) -> Array:
    vector = field.zeros((size,)) if given is None else read(field, given, name)
    if vector.shape != (size,):
        raise ValueError(f"{name} needs shape ({size},), not {vector.shape}")
    return vector[:, None]
