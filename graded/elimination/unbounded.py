"""The sweep through the grades 0, 1, 2, ... without end."""

from collections.abc import Callable, Iterator, Mapping
from itertools import count
from typing import Any, TypeAlias

import numpy as np

from graded.arrays import Array, largest
from graded.blocks import Block, as_block, read, stored_values
from graded.elimination.family import Family
from graded.elimination.forward import Noise, Stage, Sweep
from graded.elimination.splitting import check_splittings, default_tolerance, prepare
from graded.errors import NoSolutionError
from graded.fields import as_field
from graded.fields.base import Field

Rule: TypeAlias = Callable[[int], Any] | Mapping[int, Any] | None


def solve_by_grade(
    blocks: Callable[[int], Mapping[int, Any]],
    rhs: Rule,
    field: Any,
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
    return _grades(as_field(field)._workspace, blocks, *rules)


def _as_function(rule: Rule, name: str) -> Callable[[int], Any]:
    rule = {} if rule is None else rule
    if isinstance(rule, Mapping):
        return rule.get
    if not callable(rule):
        raise TypeError(f"{name} must be a function of the grade or a dict, not {rule!r:.60}")
    return rule


def _grades(field: Field, *rules: Callable[[int], Any]) -> Iterator[Array]:
    family, overall = Family(field, 1), 0.0
    sweep = Sweep(field, 0, family, noise=Noise(field, 1) if field.precision else None)
    for k in count():
        row, rhs, start, splitting = (rule(k) for rule in rules)
        block, others = _read_row(family, row)
        data = map(stored_values, row.values())
        sweep.tolerance = tolerance = max(sweep.tolerance, default_tolerance(field, data))
        if splitting is not None:
            check_splittings({k: splitting}, [k])
        if field.precision:
            overall = max(overall, *(largest(b.row_sizes) for b in (block, *others.values())))
        diagonal = prepare(block, others.values(), splitting, k, overall, tolerance)
        b = _column(field, rhs, block.shape[0], f"the right-hand side of grade {k}")
        free = _column(field, start, block.shape[1], f"the start of grade {k}")
        if sweep.noise:
            sweep.noise.note_rhs(diagonal, b)
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                sweep.advance(
                    Stage(k, diagonal, others), b, free - diagonal.inverse @ (block @ free)
                )
        except NoSolutionError:
            message = f"the equations of grade {k} cannot be met by the grades yielded before it"
            raise NoSolutionError(k, message) from None
        if not np.isfinite(field.magnitude(family.parts[k])).all():
            raise ValueError(f"the solution overflows at grade {k}")
        yield field._export(family.parts[k][:, 0]).copy()


def _read_row(family: Family, row: Any) -> tuple[Block, dict[int, Block]]:
    k = len(family.parts)
    if not isinstance(row, Mapping) or len(shape := np.shape(row.get(k, ()))) != 2:
        raise ValueError(f"blocks({k}) must be a dict that has a matrix at the key {k}")
    if strangers := [j for j in row if j not in range(k + 1)]:
        raise ValueError(f"blocks({k}) may read the grades 0 to {k}, not {strangers}")
    widths = {j: shape[1] if j == k else len(family.parts[j]) for j in row}
    blocks = {
        j: as_block(family.field, row[j], (shape[0], widths[j]), f"block {k, j}") for j in row
    }
    return blocks.pop(k), blocks


def _column(field: Field, given: Any, size: int, name: str) -> Array:
    vector = field.zeros((size,)) if given is None else read(field, given, name)
    if vector.shape != (size,):
        raise ValueError(f"{name} needs shape ({size},), not {vector.shape}")
    return vector[:, None]
