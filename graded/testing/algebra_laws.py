"""The laws of the ways to build an operator: from data, and from other operators."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from graded.arrays import Array
from graded.operators.constructions import direct_sum, identity, stack, tensor
from graded.operators.triangular import BlockTriangular
from graded.spaces import GradedSpace
from graded.testing.laws import agree
from graded.testing.subject import TOLERANCE_POWER, Subject, refusal


def _require_matrix(
    s: Subject, name: str, build: Callable[[], Any], expected: Array, *spaces: Any
) -> Any:
    """The result has this matrix, up to the tolerance in each row, and these spaces."""
    with s.law(name, expected=expected) as it:
        result = build()
        matrix, x = result.to_matrix(), s.oracle.generic(expected.shape[1], 1)
        it.require(s.same(matrix, expected), got=matrix)
        size = s.field.magnitude(expected) @ s.field.magnitude(x)
        it.require(s.close(image := result @ x, s.times(matrix, x), size), x=x.T, got=image.T)
        got = result.domain, result.codomain
        it.require(not spaces or got == spaces, spaces=got)
    return result


def check_constructors(s: Subject) -> None:
    spaces = s.domain, s.codomain
    dense = {(k, j): s.block(k, j) for k in s.order for j in s.order}
    dense = {key: block for key, block in dense.items() if s.field.magnitude(block).any()}
    storages: dict[str, Callable[[Array], Any]] = {
        "arrays": lambda block: block,
        "dicts": lambda block: {tuple(at): block[*at] for at in _nonzeros(s, block)},
        "functions": lambda block: partial(s.times, block),
    }
    if s.field.backend in (float, complex):
        storages["sparse matrices"] = _in_halves
        build = partial(BlockTriangular.from_matrix, _in_halves(s.matrix), *spaces, order="infer")
        _require_matrix(s, "from_matrix reads a sparse matrix", build, s.matrix, *spaces)
    for name, store in storages.items():
        blocks = {key: store(block) for key, block in dense.items()}
        build = partial(BlockTriangular, blocks, *spaces, s.field, order="infer")
        _require_matrix(s, f"blocks may be {name}", build, s.matrix, *spaces)
    build = partial(BlockTriangular.from_matrix, s.matrix, *spaces, s.field, order="infer")
    _require_matrix(s, "from_matrix keeps the matrix", build, s.matrix, *spaces)
    if s.field.backend is float:
        with s.law("data in single precision has the tolerance of that precision") as it:
            single = (s.matrix * s.row_scale).astype(np.float32)
            got = BlockTriangular.from_matrix(single, *spaces, order="infer").tolerance
            it.require(np.isclose(got, np.finfo(np.float32).eps ** TOLERANCE_POWER), got=got)
    build = partial(BlockTriangular.discover, s.matrix, s.field)
    found = _require_matrix(s, "discover keeps the matrix", build, s.matrix)
    with s.law("discover keeps the rank") as it:
        it.require(s.field.precision or s.ranks.allow(found.rank()), grades=found.domain)


def check_bad_blocks(s: Subject) -> None:
    for label in s.order[:1]:
        height, width = s.block(label, label).shape
        for block in {(-1, 0): 1}, {(0, width): 1}, s.field.zeros((height + 1, width + 1)):
            with s.law("a block that does not fit its grades is refused", block=block) as it:
                arguments = {(label, label): block}, s.domain, s.codomain, s.field
                it.require(refusal(BlockTriangular, *arguments, kind=ValueError))


def _nonzeros(s: Subject, array: Array) -> list[list[int]]:
    return np.argwhere(s.field.magnitude(array)).tolist()


def _in_halves(matrix: Array) -> Any:
    """A sparse matrix that lists each entry twice."""
    from scipy.sparse import coo_array

    places = tuple(np.tile(index, 2) for index in np.nonzero(matrix))
    return coo_array((matrix[places] / 2, places), matrix.shape)


def check_keys(s: Subject) -> None:
    def keyed(space: GradedSpace) -> GradedSpace:
        grade = {i: k for k, label in enumerate(s.order) for i in space.indices(label).tolist()}
        return GradedSpace.from_basis(sorted(grade.items()), grade=lambda key: key[1])

    def image(key: Any) -> dict[Any, Any]:
        column = s.matrix[:, key[0]]
        return {codomain.keys[i]: column[i] for (i,) in _nonzeros(s, column)}

    domain, codomain = keyed(s.domain), keyed(s.codomain)
    build = partial(BlockTriangular.from_map, domain=domain, codomain=codomain, field=s.field)
    name = "from_map has the images of the keys as columns"
    _require_matrix(s, name, partial(build, image), s.matrix, domain, codomain)
    wider = partial(build, lambda key: image(key) | {"outside": 1}, truncate=True)
    _require_matrix(s, "truncate drops the keys outside the codomain", wider, s.matrix)
    vector = s.field.convert(np.arange(s.width))
    element = {domain.keys[i]: vector[i] for (i,) in _nonzeros(s, vector)}
    with s.law("vector and element go between dicts and coordinates", element=element) as it:
        it.require(agree(s.field, got := domain.vector(element, s.field), vector, 0), got=got)
        it.require(domain.element(vector) == element, got=domain.element(vector))


def check_algebra(s: Subject) -> None:
    T, M, field, A, B = s.operator, s.matrix, s.field, s.domain, s.codomain
    require = partial(_require_matrix, s)

    def partner(domain: GradedSpace, codomain: GradedSpace) -> tuple[BlockTriangular, Array]:
        """It reads all the grades that it may, and not only those that T reads."""
        generic = s.oracle.generic(codomain.dimension, domain.dimension, seed=2)
        for k, target in enumerate(s.order):
            for source in s.order[k + 1 :]:
                generic[np.ix_(codomain.indices(target), domain.indices(source))] = field.zeros(
                    (1,)
                )
        return BlockTriangular.from_matrix(generic, domain, codomain, field, order="infer"), generic

    (U, N), (V, right) = partner(A, B), partner(A, A)
    require("T + U adds the matrices", lambda: T + U, M + N, A, B)
    require("T - U subtracts the matrices", lambda: T - U, M - N, A, B)
    require("-T negates the matrix", lambda: -T, -M, A, B)
    for name, build in ("3 * T", lambda: 3 * T), ("T * 3", lambda: T * 3):
        require(f"{name} scales the matrix", build, M * field.convert([3]), A, B)
    with s.law("T @ V multiplies the matrices", V=right) as it:
        size = s.width * s.row_sizes[:, None] * s.oracle.size(right)
        product = T @ V
        it.require(s.close(got := product.to_matrix(), s.times(M, right), size), got=got)
        it.require((product.domain, product.codomain) == (A, B))
    require("the identity is neutral", lambda: identity(B, field) @ T, M, A, B)
    dual = require("the dual transposes the matrix", lambda: T.T, M.T)
    with s.law("the dual reverses the grades", got=(dual.domain, dual.codomain)) as it:
        it.require(dual.domain.labels == B.labels[::-1] and dual.codomain.labels == A.labels[::-1])
        it.require((dual.T.domain, dual.T.codomain) == (A, B))
    below = s.oracle.join(M.T, N.T).T
    with s.law("stack keeps the domain") as it:
        it.require(require("stack joins the equations", lambda: stack(T, U), below).domain == A)
    apart = field.zeros((2 * s.height, 2 * s.width))
    apart[: s.height, : s.width], apart[s.height :, s.width :] = M, N
    require("direct_sum puts the matrices on a diagonal", lambda: direct_sum(T, U), apart)
    small = field.convert([[1, 0, 0], [2, 3, 5]])
    W = BlockTriangular.from_matrix(small, [1, 2], [1, 1], field)
    kronecker = (M[:, None, :, None] * small[None, :, None, :]).reshape(2 * s.height, 3 * s.width)
    require("tensor is the Kronecker product", lambda: tensor(T, W), kronecker)
