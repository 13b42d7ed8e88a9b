"""The sweep with a remainder that is any function of the lower grades."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, overload

import numpy as np

from graded import theorems
from graded.arrays import Array, largest
from graded.blocks import Block, Dense, finite, is_finite, read
from graded.elimination.splitting import Splitting, check_splittings
from graded.elimination.stacks import invert_stack
from graded.fields import FieldLike, as_field, infer_field
from graded.rounding.policy import read_policy


@overload
def sweep(
    diagonal: Sequence[object],
    remainder: Callable[..., object],
    start: Sequence[object],
    field: FieldLike | None = None,
    *,
    splittings: Mapping[int, Splitting] | None = None,
    resonant: Literal[False] = False,
) -> list[Array]: ...
@overload
def sweep(
    diagonal: Sequence[object],
    remainder: Callable[..., object],
    start: Sequence[object],
    field: FieldLike | None = None,
    *,
    splittings: Mapping[int, Splitting] | None = None,
    resonant: Literal[True],
) -> tuple[list[Array], list[Array]]: ...
def sweep(
    diagonal: Sequence[object],
    remainder: Callable[..., object],
    start: Sequence[object],
    field: FieldLike | None = None,
    *,
    splittings: Mapping[int, Splitting] | None = None,
    resonant: bool = False,
) -> list[Array] | tuple[list[Array], list[Array]]:
    """Solve ``diagonal[k] @ x[k] + remainder(k, x[:k]) = 0`` for k = 0, 1, 2, ..., and return x.

    All arrays may have the same leading axes, to solve a stack of problems at once. A diagonal
    block without them serves the whole stack.

    Args:
        diagonal: A dense matrix for each grade.
        remainder: Any function of the lower grades, linear or not.
        start: For each grade, one column per solution. x[k] is this plus a correction in V.
        field: Anything that `as_field` takes. By default the entries decide.
        splittings: A `Splitting` for any of the grades k. With free coordinates, x[k] agrees
            with `start[k]` on them, in every field.
        resonant: Whether to allow blocks that are not onto, which are otherwise a
            `NoSolutionError`. The right-hand side is then r[k], the part that the block cannot
            cancel. The result is (x, r), and the call is ``remainder(k, x[:k], r[:k])``.

    >>> catalan = lambda k, c: -sum(c[i] * c[k - 1 - i] for i in range(k)) if k else -1
    >>> print(*(part.item() for part in sweep([[[1]]] * 6, catalan, start=[[[0]]] * 6)))
    1 1 2 5 14 42
    >>> x, r = sweep([[[2.0]], [[0.0]]], lambda k, x, r: 6, [[[0]]] * 2, resonant=True)
    >>> x[0].item(), r[1].item()
    (-3.0, 6.0)
    """
    scalars = infer_field([*diagonal, *start]) if field is None else as_field(field)
    if len(diagonal) != len(start):
        raise ValueError(
            f"got {len(diagonal)} diagonal blocks, but a start for {len(start)} grades"
        )
    blocks = [read(scalars, block, f"diagonal[{k}]") for k, block in enumerate(diagonal)]
    starts = list(map(scalars.convert, start))
    for k, (block, part) in enumerate(zip(blocks, starts, strict=True)):
        if min(block.ndim, part.ndim) < 2 or block.shape[-1] != part.shape[-2]:
            raise ValueError(f"grade {k} has a block {block.shape}, but a start {part.shape}")
        if part.shape[-1] != starts[0].shape[-1]:
            raise ValueError(f"start[{k}] needs as many columns as start[0], one for each solution")
        finite(scalars, _unbroadcast(part), f"start[{k}]")
    splittings = check_splittings(splittings, range(len(blocks)))
    policy = read_policy(scalars, None, diagonal)
    resonances: list[Array] = []
    overflows: list[int] = []

    def grade(k: int) -> _Nonlinear:
        nearby = None
        if resonant:
            # A divisor that cancelled to rounding error looks small only beside other entries.
            neighbours = blocks[max(k - 1, 0) : k + 2]
            alike = (block for block in neighbours if block.shape[:-2] == blocks[k].shape[:-2])
            nearby = np.max([largest(scalars.magnitude(b), (-2, -1)) for b in alike], axis=0)
        block = Dense(scalars, blocks[k].shape[-2:], blocks[k])
        inverse, projector = invert_stack(block, splittings.get(k), k, policy, nearby)
        return _Nonlinear(k, block, {}, inverse, projector)

    def step(grade: _Nonlinear, x: list[Array], start: Array) -> Array:
        """Algorithm 1, for the correction of the start."""
        k, block = len(x), blocks[len(x)]
        stack = np.broadcast_shapes(block.shape[:-2], start.shape[:-2])
        shape, terms = (*stack, block.shape[-2], start.shape[-1]), scalars.convert(0)
        if all(shape):
            known = [_Lower(x, k), _Lower(resonances, k)] if resonant else [_Lower(x, k)]
            terms = scalars.convert(remainder(k, *known))
            finite(scalars, terms, f"the remainder of grade {k}")
            if terms.ndim and terms.shape != shape:
                raise ValueError(f"the remainder of grade {k} is {terms.shape}, not {shape}")
        terms = terms if terms.ndim else scalars.zeros(shape) + terms
        if resonant:
            resonances.append(scalars.matmul(grade.projector, terms))
            terms = terms - resonances[k]
        if start.size and not (_unbroadcast(start) == scalars.zeros((1,))).all():
            part = start - grade.S @ (terms + grade.T_star @ start)
        else:
            part = -(grade.S @ terms)
        # This is checked while it is in the cache, but raised last: the remainder may know more.
        if not is_finite(scalars, part):
            overflows.append(k)
        return part

    with np.errstate(over="ignore", invalid="ignore"):
        x = list(theorems.sweep(step, list(map(grade, range(len(blocks)))), starts))
    for k in overflows:
        finite(scalars, x[k], f"the solution of grade {k}")
    return (x, resonances) if resonant else x


def _unbroadcast(array: Array) -> Array:
    """Without the repeats of `np.broadcast_to`, so that a start for a whole stack is read once."""
    return array[tuple(slice(None if stride else 1) for stride in array.strides)]


@dataclass(frozen=True, eq=False)
class _Nonlinear(theorems.Equations):
    S: Block
    projector: Array
    """On the part of a right-hand side that the diagonal block cannot cancel."""


@dataclass(frozen=True)
class _Lower(Sequence[Array]):
    """The grades so far, each copied when it is read, so that the others cost nothing."""

    parts: Sequence[Array]
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self.parts[k].copy() for k in range(self.length)[index]]
        return self.parts[range(self.length)[index]].copy()

    def __add__(self, more: list[Array]) -> list[Array]:
        return [*self, *more]

    def __radd__(self, more: list[Array]) -> list[Array]:
        return [*more, *self]
