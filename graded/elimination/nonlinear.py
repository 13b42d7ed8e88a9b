"""The sweep with a remainder that is any function of the lower grades."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from graded.arrays import Array, adjoint, equilibrating, largest
from graded.elimination.blocks import Dense, read
from graded.elimination.forward import Stage, forward
from graded.elimination.splitting import Diagonal, automatic, default_tolerance
from graded.errors import NoSolutionError
from graded.fields import as_field, infer_field
from graded.fields.base import Field
from graded.fields.floating import Doubles


def sweep(
    diagonal: Sequence[Any],
    remainder: Callable[[int, Sequence[Array]], Any],
    start: Sequence[Any],
    field: Any = None,
) -> list[Array]:
    """Solve ``diagonal[k] @ x[k] + remainder(k, x[:k]) = 0`` for k = 0, 1, 2, ...

    Each diagonal block is a dense matrix that is onto. `start[k]` holds one column per solution,
    and x[k] is `start[k]` plus a correction in V_k. The remainder may be nonlinear. All arrays may
    have the same leading axes, to solve a stack of problems at once.

    >>> catalan = lambda k, c: -sum(c[i] * c[k - 1 - i] for i in range(k)) if k else -1
    >>> print(*(part.item() for part in sweep([[[1]]] * 6, catalan, start=[[[0]]] * 6)))
    1 1 2 5 14 42
    """
    scalars = infer_field([*diagonal, *start]) if field is None else as_field(field)
    if len(diagonal) != len(start):
        raise ValueError(
            f"got {len(diagonal)} diagonal blocks, but a start for {len(start)} grades"
        )
    blocks = [read(scalars, block, f"diagonal[{k}]") for k, block in enumerate(diagonal)]
    starts = [read(scalars, part, f"start[{k}]") for k, part in enumerate(start)]
    for k, (block, part) in enumerate(zip(blocks, starts, strict=True)):
        if min(block.ndim, part.ndim) < 2 or block.shape[-1] != part.shape[-2]:
            raise ValueError(f"grade {k} has a block {block.shape}, but a start {part.shape}")
    rhs = [-scalars.matmul(block, part) for block, part in zip(blocks, starts, strict=True)]

    def solution(corrections: Sequence[Array]) -> list[Array]:
        return [part + change for part, change in zip(starts, corrections, strict=False)]

    def lower_terms(k: int, corrections: Sequence[Array]) -> Array:
        if not rhs[k].size:
            return rhs[k]
        terms = read(scalars, remainder(k, solution(corrections)), f"the remainder of grade {k}")
        if terms.ndim and terms.shape != rhs[k].shape:
            raise ValueError(f"the remainder of grade {k} is {terms.shape}, not {rhs[k].shape}")
        return terms

    stages = [
        Stage(k, _invert_stack(scalars, block, k), {}, partial(lower_terms, k))
        for k, block in enumerate(blocks)
    ]
    parts = solution(forward(scalars, stages, rhs, 0).parts)
    return [read(scalars, part, f"the solution of grade {k}") for k, part in enumerate(parts)]


def _invert_stack(field: Field, blocks: Array, label: int) -> Diagonal:
    *stack, height, width = blocks.shape
    tolerance = default_tolerance(field)
    inverse = field.zeros((*stack, width, height))
    onto = height <= width
    if not isinstance(field, Doubles):
        for index in np.ndindex(*stack):
            block = Dense(field, (height, width), blocks[index])
            found = automatic(block, np.zeros(height), 1, tolerance)
            inverse[index], onto = found.inverse.dense(), onto and not len(found.cokernel)
    elif onto and height:
        scale = equilibrating(largest(np.abs(blocks), axis=-1))[..., None]
        q, r = np.linalg.qr(adjoint(blocks * scale))
        if onto := bool((np.abs(r.diagonal(0, -2, -1)) > tolerance).all()):
            inverse = adjoint(np.linalg.solve(r, adjoint(q)) * scale)
    if not onto:
        raise NoSolutionError(label, f"the diagonal block of grade {label} is not onto")
    block, solver = Dense(field, (height, width), blocks), Dense(field, (width, height), inverse)
    return Diagonal(block, field.zeros((width, 0)), solver, field.zeros((0, height)))
