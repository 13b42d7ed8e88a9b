"""The laws that are identities between operators: the three theorems, and the maps of a complex."""

import numpy as np

from graded.operators.constructions import homology, identity
from graded.operators.triangular import BlockTriangular
from graded.testing.subject import Subject, refusal


def _equal(s: Subject, left: BlockTriangular, right: BlockTriangular, size: float = 1) -> bool:
    """`==` in an exact field. Otherwise up to the tolerance times this size."""
    if not s.field.precision:
        return left == right
    same_spaces = (left.domain, left.codomain) == (right.domain, right.codomain)
    return same_spaces and s.close(left.to_matrix(), right.to_matrix(), size)


def check_values(s: Subject) -> None:
    T, A, B, field = s.operator, s.domain, s.codomain, s.field
    with s.law("operators are equal if their spaces and entries are") as it:
        twin = BlockTriangular.from_matrix(T.to_matrix(), A, B, field, order="infer")
        it.require(twin == T and hash(twin) == hash(T))
        it.require((T + T == T) == (not field.magnitude(s.matrix).any()))
        it.require(BlockTriangular({}, [s.width + 1], [s.height], field) != T)
    with s.law("sum adds operators, and / undoes *") as it:
        it.require(
            s.same(got := (0 + T + T + T).to_matrix(), s.matrix * field.convert([3])), got=got
        )
        it.require(s.same(got := (T / -1).to_matrix(), -s.matrix), got=got)
        it.require(refusal(T.__truediv__, 0, kind=ZeroDivisionError))
    x = s.oracle.generic(s.width, 1)[:, 0]
    b = T @ x
    for name, given, space in ("__matmul__", x, A), ("solve", b, B), ("divide", b, B):
        with s.law(f"{name} answers a dict with a dict", given=given) as it:
            if s.well_conditioned:
                got, expected = getattr(T, name)(space.element(given)), getattr(T, name)(given)
                got, expected = (got[0], expected[0]) if name == "divide" else (got, expected)
                it.require(got == (B if given is x else A).element(expected), got=got)


def check_theorems(s: Subject) -> None:
    T, A, B, field = s.operator, s.domain, s.codomain, s.field
    if not s.diagonal_onto:
        if s.ranks.least == s.height and s.is_plain:
            with s.law("a right inverse that is not triangular says so") as it:
                it.require(refusal(T.right_inverse().__matmul__, T, kind=ValueError))
        return
    if field.precision and not (s.is_plain and s.splittings == {} and _is_tame(s)):
        return
    S, S_star, R = T.right_inverse(), T.diagonal.right_inverse(), T.remainder
    size, one = s.conditioning, identity(A, field)
    with s.law("Theorem 1: T S = I, and S = S* Σ (-R S*)^l") as it:
        it.require(_equal(s, T @ S, identity(B, field), size))
        terms = (S_star @ (-R @ S_star) ** power for power in range(len(s.order)))
        series = sum(terms, 0 * S_star)
        it.require(_equal(s, one @ S, series, size), series=series.to_matrix())
    Y, K = T.diagonal.kernel_map(), T.kernel_map()
    with s.law("Theorem 3: I - S R maps the kernel of T* into that of T") as it:
        lifts = (one - S @ R) @ Y
        it.require(_equal(s, T @ lifts, 0 * (T @ Y), size), lifts=lifts.to_matrix())
    with s.law("Theorem 5: the lifts are a basis of the kernel") as it:
        it.require(lifts.rank() == K.shape[1] == s.width - s.height)
        it.require(field.precision or s.splittings or lifts == K, got=K.to_matrix())
    if s.width == s.height:
        with s.law("the inverse is one on both sides") as it:
            it.require(_equal(s, T.inverse() @ T, one, size))
            it.require(_equal(s, T @ T.inverse(), identity(B, field), size))


def _is_tame(s: Subject) -> bool:
    """Whether S and the equations have moderate sizes, so that all products can be compared."""
    sizes = np.r_[s.row_sizes, s.oracle.size(s.operator.right_inverse().to_matrix())]
    return bool((np.abs(np.log(sizes)) < np.log(s.conditioning) / 3).all())


def check_maps(s: Subject) -> None:
    if not (s.is_plain or not s.field.precision):
        return
    T, field, rank = s.operator, s.field, s.ranks.most
    with s.law("kernel_map includes the kernel, and is the identity on its keys") as it:
        K = T.kernel_map()
        s.require_solutions(it, basis := K.to_matrix())
        free = [s.domain.keys.index(key) for key in K.domain.keys]
        it.require(K.codomain == s.domain and len(free) == s.width - rank, keys=K.domain.keys)
        it.require(s.close(basis[free], field.identity(len(free))), got=basis)
    with s.law("a vector of kernel_map has the lowest grade of its terms", got=basis) as it:
        for position, label in enumerate(s.order):
            own = K.domain.indices(label)
            it.require(set(np.take(free, own)) <= set(s.domain.indices(label)))
            for lower in s.order[:position]:
                it.require(not field.magnitude(basis[s.domain.indices(lower)][:, own]).any())
    with s.law("cokernel_map gives the remainder of divide") as it:
        P, units = T.cokernel_map(), field.identity(s.height) * field.reciprocal(s.row_scale)
        support = [s.codomain.keys.index(key) for key in P.codomain.keys]
        it.require(P.domain == s.codomain and len(support) == s.height - rank, keys=P.codomain.keys)
        remainders = (T.divide(units)[1] * s.row_scale)[support]
        it.require(
            s.close(got := (P @ units) * s.row_scale[support], remainders, s.conditioning), got=got
        )
    if not field.precision:
        with s.law("the homology of kernel, T and cokernel is 0, and else is what they miss") as it:
            it.require(homology(K, T).shape[1] == homology(T, P).shape[1] == 0)
            it.require(homology(0 * K, T) == K)
