"""Operators built from spaces and from other operators."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import chain, product
from math import prod
from typing import Any

import numpy as np

from graded.arrays import Reals
from graded.entries import Entries, summed
from graded.fields import FieldLike, as_field
from graded.fields.base import Field
from graded.operators.operands import common_field, require_same
from graded.operators.triangular import BlockTriangular
from graded.spaces import GradedSpace, SpaceLike, merged_labels

# A key of a tensor product takes as much memory as ten entries, and this many take gigabytes.
_MOST_KEYS, _ENTRIES_PER_KEY = 10**7, 10


def identity(space: SpaceLike, field: FieldLike) -> BlockTriangular:
    """The identity on a `GradedSpace`, or on the space with these dimensions of its grades.

    >>> (2 * identity([1, 1], float)).to_matrix().tolist()
    [[2.0, 0.0], [0.0, 2.0]]
    """
    space = space if isinstance(space, GradedSpace) else GradedSpace(space)
    scalars = as_field(field)
    diagonal = Entries.identity(scalars._workspace, space.dimension)
    return BlockTriangular(diagonal, space, space, scalars)


def direct_sum(*operators: BlockTriangular) -> BlockTriangular:
    """The operator with these on the diagonal of its matrix.

    Grades with the same label merge. If the operators order them differently, grade g of the i-th
    becomes (i, g) instead. Its key k becomes (i, k), unless no space has keys of its own.

    >>> T = direct_sum(identity([1], float), 2 * identity([1, 1], float))
    >>> T.domain, T @ [1, 1, 1]
    (GradedSpace({0: 2, 1: 1}), array([1., 2., 2.]))
    """
    _field_of(operators, "take the direct sum of")
    labels = merged_labels([T.domain.labels for T in operators])
    domain = _sum_of([T.domain for T in operators], labels)
    return _one_below_another(operators, domain, labels, [T.shape[1] for T in operators])


def stack(*operators: BlockTriangular) -> BlockTriangular:
    """All the equations of operators on one domain, so that the kernels intersect.

    The codomain is that of `direct_sum`.

    >>> T, U = (BlockTriangular.from_matrix([row], [3], [1]) for row in ([1, -1, 0], [0, 1, -1]))
    >>> print(*stack(T, U).kernel()[:, 0])
    1 1 1
    """
    _field_of(operators, "stack")
    for other in operators[1:]:
        require_same(operators[0].domain, other.domain, "cannot stack: the domains differ")
    listed = [T.domain.labels for T in operators]
    labels = merged_labels(listed) or list(dict.fromkeys(chain(*listed)))
    return _one_below_another(operators, operators[0].domain, labels, [0] * len(operators))


def tensor(*operators: BlockTriangular) -> BlockTriangular:
    """The tensor product, whose matrix is the Kronecker product.

    Its keys are tuples of the factors' keys, unless no space has keys of its own. Its grades are
    tuples of their grades, in lexicographic order.

    >>> T = BlockTriangular.from_matrix([[1.0, 0], [2, 3]], [1, 1], [1, 1])
    >>> tensor(T, T).domain
    GradedSpace({(0, 0): 1, (0, 1): 1, (1, 0): 1, (1, 1): 1})
    >>> tensor(T, T) @ [1, 0, 0, 0]
    array([1., 2., 2., 4.])
    """
    field = _field_of(operators, "take the tensor product of")
    sizes = zip(*((*T.shape, len(T._entries.rows)) for T in operators), strict=True)
    height, width, count = map(prod, sizes)
    if max(height, width, count // _ENTRIES_PER_KEY) > _MOST_KEYS:
        raise ValueError(
            f"too large: the tensor product would be {height:,} x {width:,}, with {count:,} entries"
        )
    total = operators[0]._entries
    for factor in (T._entries for T in operators[1:]):
        height, width = factor.shape
        shape = total.shape[0] * height, total.shape[1] * width
        rows = (total.rows[:, None] * height + factor.rows).ravel()
        columns = (total.columns[:, None] * width + factor.columns).ravel()
        with np.errstate(over="ignore"):
            values = (total.values[:, None] * factor.values[None]).ravel()
        total = summed(field._workspace, shape, [(rows, columns, values)])
    domain = _product_of([T.domain for T in operators])
    return BlockTriangular._derived(
        total, domain, _product_of([T.codomain for T in operators]), operators
    )


def homology(f: BlockTriangular, g: BlockTriangular) -> BlockTriangular:
    """For ``g @ f == 0``, the inclusion H -> B of representatives of ker g / im f.

    They are some of the vectors of ``g.kernel_map()``, so `H.dimensions` holds the Betti numbers.

    >>> edges = BlockTriangular.from_matrix([[-1, 0, 1], [1, -1, 0], [0, 1, -1]], [3], [3])
    >>> loops = homology(BlockTriangular({}, [0], [3]), edges)
    >>> loops.domain.dimensions, loops @ {2: 1}
    ({0: 1}, {0: 1, 1: 1, 2: 1})
    """
    field = _field_of([f, g], "take the homology of")
    left = (g @ f)._entries
    allowed: Reals | float = 0
    if field.precision:
        sizes = g._entries.block().row_sizes[left.rows]
        sizes = sizes * f._entries.transposed().block().row_sizes[left.columns]
        allowed = max(f.tolerance, g.tolerance) * sizes
    for column in left.columns[left.field.magnitude(left.values) > allowed]:
        raise ValueError(f"no complex: g @ f is not 0 on the key {f.domain.keys[column]!r}")
    cycles = g.kernel_map()
    # A cycle is determined by its coefficients at the keys of the kernel.
    at = np.array([g.domain._positions[key] for key in cycles.domain.keys], np.intp)
    boundaries = f._derived(f._entries.take(at), f.domain, cycles.domain, [f, g])
    kept = f._checked(boundaries._system.cokernel_echelon(False), len(at)).free
    return f._derived(
        cycles._entries.take(columns=kept), cycles.domain._part(kept), g.domain, [f, g]
    )


def _field_of(operators: Sequence[BlockTriangular], action: str) -> Field:
    if not operators or not all(isinstance(T, BlockTriangular) for T in operators):
        raise TypeError(f"can only {action} one or more BlockTriangular, not {operators!r:.100}")
    return common_field([T.field for T in operators], action)


def _one_below_another(
    operators: Sequence[BlockTriangular],
    domain: GradedSpace,
    labels: Sequence[Hashable] | None,
    shifts: Sequence[int],
) -> BlockTriangular:
    """After each operator, the columns move to the right by its shift."""
    pieces, top, left = [], 0, 0
    for T, shift in zip(operators, shifts, strict=True):
        part = T._entries
        pieces.append((part.rows + top, part.columns + left, part.values))
        top, left = top + T.shape[0], left + shift
    codomain = _sum_of([T.codomain for T in operators], labels)
    total = summed(operators[0]._work, (top, domain.dimension), pieces)
    return BlockTriangular._derived(total, domain, codomain, operators)


def _sum_of(spaces: Sequence[GradedSpace], labels: Sequence[Hashable] | None) -> GradedSpace:
    """Without common labels, the grades stay apart."""
    grades: list[Any] = [(i, grade) for i, space in enumerate(spaces) for grade in space._grades()]
    if labels is None:
        labels = [(i, label) for i, space in enumerate(spaces) for label in space.labels]
    else:
        grades = [grade for _, grade in grades]
    keys = ((i, key) for i, space in enumerate(spaces) for key in space.keys)
    return _with_keys(GradedSpace.from_grades(grades, labels), keys, spaces)


def _product_of(spaces: Sequence[GradedSpace]) -> GradedSpace:
    grades = product(*(space._grades() for space in spaces))
    space = GradedSpace.from_grades(grades, product(*(space.labels for space in spaces)))
    return _with_keys(space, product(*(space.keys for space in spaces)), spaces)


def _with_keys(
    space: GradedSpace, keys: Iterable[Hashable], parts: Sequence[GradedSpace]
) -> GradedSpace:
    if any(part._keys is not None for part in parts):
        space._keys = tuple(keys)
    return space
