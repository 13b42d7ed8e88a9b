"""The sweep with a remainder that is any function of the lower grades."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, overload

import numpy as np

from graded.arrays import Array, largest
from graded.blocks import read
from graded.elimination.forward import Stage, forward
from graded.elimination.splitting import Splitting, check_splittings, default_tolerance
from graded.elimination.stacks import invert_stack
from graded.fields import as_field, infer_field


@overload
def sweep(
    diagonal: Sequence[Any],
    remainder: Callable[..., Any],
    start: Sequence[Any],
    field: Any = None,
    *,
    splittings: Mapping[int, Splitting] | None = None,
    resonant: Literal[False] = False,
) -> list[Array]: ...
@overload
def sweep(
    diagonal: Sequence[Any],
    remainder: Callable[..., Any],
    start: Sequence[Any],
    field: Any = None,
    *,
    splittings: Mapping[int, Splitting] | None = None,
    resonant: Literal[True],
) -> tuple[list[Array], list[Array]]: ...
def sweep(
    diagonal: Sequence[Any],
    remainder: Callable[..., Any],
    start: Sequence[Any],
    field: Any = None,
    *,
    splittings: Mapping[int, Splitting] | None = None,
    resonant: bool = False,
) -> Any:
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
    starts = [read(scalars, part, f"start[{k}]") for k, part in enumerate(start)]
    for k, (block, part) in enumerate(zip(blocks, starts, strict=True)):
        if min(block.ndim, part.ndim) < 2 or block.shape[-1] != part.shape[-2]:
            raise ValueError(f"grade {k} has a block {block.shape}, but a start {part.shape}")
        if part.shape[-1] != starts[0].shape[-1]:
            raise ValueError(f"start[{k}] needs as many columns as start[0], one for each solution")
    splittings = check_splittings(splittings, range(len(blocks)))
    tolerance = default_tolerance(scalars, diagonal)
    rhs = [-scalars.matmul(block, part) for block, part in zip(blocks, starts, strict=True)]
    stages = []
    projectors: list[Array] = []
    resonances: list[Array] = []

    def lower_terms(k: int, corrections: Sequence[Array]) -> Array:
        terms = rhs[k]
        if terms.size:
            known = [_Lower(k, lambda j: starts[j] + corrections[j])]
            known += [_Lower(k, lambda j: resonances[j].copy())] * resonant
            terms = read(scalars, remainder(k, *known), f"the remainder of grade {k}")
        if terms.ndim and terms.shape != rhs[k].shape:
            raise ValueError(f"the remainder of grade {k} is {terms.shape}, not {rhs[k].shape}")
        if resonant:
            resonances.append(scalars.matmul(projectors[k], terms + scalars.zeros(rhs[k].shape)))
        return terms - resonances[k] if resonant else terms

    for k, block in enumerate(blocks):
        nearby = None
        if resonant:
            # A divisor that cancelled to rounding error looks small only beside other entries.
            alike = (b for b in blocks[max(k - 1, 0) : k + 2] if b.shape[:-2] == block.shape[:-2])
            nearby = np.max([largest(scalars.magnitude(b), (-2, -1)) for b in alike], axis=0)
        inverted, projector = invert_stack(scalars, block, splittings.get(k), k, tolerance, nearby)
        stages.append(Stage(k, inverted, {}, partial(lower_terms, k)))
        projectors.append(projector)
    corrections = forward(scalars, stages, rhs, 0).parts
    x = [
        read(scalars, starts[k] + correction, f"the solution of grade {k}")
        for k, correction in enumerate(corrections)
    ]
    return (x, resonances) if resonant else x


@dataclass(frozen=True)
class _Lower(Sequence[Array]):
    """The grades so far, each copied when it is read, so that the others cost nothing."""

    length: int
    part: Callable[[int], Array]

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: Any) -> Any:
        chosen: Any = range(self.length)[index]
        return list(map(self.part, chosen)) if isinstance(index, slice) else self.part(chosen)

    def __add__(self, more: list[Array]) -> list[Array]:
        return [*self, *more]

    def __radd__(self, more: list[Array]) -> list[Array]:
        return [*more, *self]
