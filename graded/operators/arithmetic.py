"""Arithmetic on the nonzero entries of operators, which keeps whatever is sparse."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from graded.arrays import Array
from graded.blocks import Block, Dense, Sparse, Triplets, read
from graded.elimination.system import System
from graded.entries import Entries, summed
from graded.fields.base import Field
from graded.spaces import GradedSpace


def common_field(fields: Sequence[Field], action: str) -> Field:
    first = fields[0]
    for other in fields[1:]:
        # A field of the user's need not define equality.
        if other != first and (type(other), vars(other)) != (type(first), vars(first)):
            raise TypeError(f"mixed fields: cannot {action} operators over {first} and {other}")
    return first


def require_same(one: GradedSpace, other: GradedSpace, complaint: str) -> None:
    if one == other:
        return
    mine, theirs = one._occupied(), other._occupied()
    if (one._keys is None) != (other._keys is None):
        cause = "only one of them has keys of its own"
    elif one.dimension == other.dimension and one.keys != other.keys:
        pair = next(pair for pair in zip(one.keys, other.keys, strict=True) if pair[0] != pair[1])
        cause = "one has the key {!r} where the other has {!r}".format(*pair)
    elif dict(mine) == dict(theirs):
        cause = "they order their grades differently, as a space and its dual do"
    elif [(g, len(i)) for g, i in mine] == [(g, len(i)) for g, i in theirs]:
        cause = "their grades hold different coordinates"
    else:
        cause = f"{one!r:.200} and {other!r:.200}"
    raise ValueError(f"{complaint}: {cause}")


def entries(system: System) -> Entries:
    return _assembled(system.field, system.domain, system.codomain, list(system.blocks.items()))


def multiple(scalar: Any, of: Entries) -> Entries:
    factor = read(of.field._workspace, [scalar], "the scalar")
    if factor.shape != (1,):
        raise TypeError("* multiplies an operator by a scalar; @ applies it to an array")
    with np.errstate(over="ignore"):
        return summed(of.field, of.shape, [(of.rows, of.columns, factor * of.values)])


def product(left: System, right: System) -> Entries:
    work, readers = left.work, defaultdict(list)
    for (target, middle), block in left.blocks.items():
        readers[middle].append((target, block))
    dense: dict[tuple[Hashable, Hashable], Array] = {}
    blocks: list[tuple[Any, Block]] = []
    with np.errstate(over="ignore", invalid="ignore"):
        for (middle, source), inner in right.blocks.items():
            for target, outer in readers[middle]:
                key, shape = (target, source), (outer.shape[0], inner.shape[1])
                if isinstance(outer, Sparse) or isinstance(inner, Sparse):
                    blocks.append((key, Sparse(work, shape, *_joined(outer, inner))))
                else:
                    term = outer @ inner.dense()
                    dense[key] = dense[key] + term if key in dense else term
    blocks += [(key, Dense(work, matrix.shape, matrix)) for key, matrix in dense.items()]
    return _assembled(left.field, right.domain, left.codomain, blocks)


def _joined(outer: Block, inner: Block) -> Triplets:
    """Each entry (i, m) of one block times each entry (m, j) of the other."""
    (rows, middle, left), (keys, columns, right) = outer.triplets, inner.triplets
    order = np.argsort(keys)
    first, last = (np.searchsorted(keys[order], middle, side) for side in ("left", "right"))
    mine = np.repeat(np.arange(len(rows)), last - first)
    theirs = order[first[mine] + np.arange(len(mine)) - np.searchsorted(mine, mine)]
    return rows[mine], columns[theirs], left[mine] * right[theirs]


def _assembled(
    field: Field, domain: GradedSpace, codomain: GradedSpace, blocks: Sequence[tuple[Any, Block]]
) -> Entries:
    pieces = []
    for (target, source), block in blocks:
        rows, columns, values = block.triplets
        pieces.append((codomain.indices(target)[rows], domain.indices(source)[columns], values))
    return summed(field, (codomain.dimension, domain.dimension), pieces)
