"""Sparse maps from algebra and topology, each as (function, keys, keys of the images, grade)."""

from itertools import combinations, combinations_with_replacement, product

import graded


def monomials(variables, degree):
    return [
        tuple(map(factors.count, range(variables)))
        for n in range(degree + 1)
        for factors in combinations_with_replacement(range(variables), n)
    ]


def moved(exponents, axis, step):
    return (*exponents[:axis], exponents[axis] + step, *exponents[axis + 1 :])


def de_rham(variables, degree, form):
    """d on the forms of this order, whose coefficients have at most this degree."""

    def keys(order, top):
        return list(product(monomials(variables, top), combinations(range(variables), order)))

    def d(key):
        exponents, axes = key
        return {
            (moved(exponents, k, -1), tuple(sorted((k, *axes)))): n
            * (-1) ** sum(a < k for a in axes)
            for k, n in enumerate(exponents)
            if n and k not in axes
        }

    return d, keys(form, degree), keys(form + 1, degree - 1), lambda key: sum(key[0]) + len(key[1])


def derivation(degree):
    """x₁∂₄ + x₂∂₅ + x₃∂₆."""

    def image(e):
        return {moved(moved(e, k + 3, -1), k, 1): e[k + 3] for k in range(3) if e[k + 3]}

    keys = monomials(6, degree)
    return image, keys, keys, sum


def torus(n, order=2):
    """The boundary of the triangles, or of the edges, of an n x n torus."""
    corners = [
        [(i, j), ((i + 1 - up) % n, (j + up) % n), ((i + 1) % n, (j + 1) % n)]
        for i, j, up in product(range(n), range(n), range(2))
    ]

    def simplices(size):
        return sorted({part for cell in corners for part in combinations(sorted(cell), size)})

    def boundary(simplex):
        return {simplex[:k] + simplex[k + 1 :]: (-1) ** k for k in range(len(simplex))}

    return boundary, simplices(order + 1), simplices(order), lambda key: 0


def operator(case, field):
    function, keys, others, grade = case
    A, B = (graded.GradedSpace.from_basis(part, grade) for part in (keys, others))
    return graded.BlockTriangular.from_map(function, A, B, field)
