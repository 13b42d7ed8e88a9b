"""The Koszul complex of x², xy and y² has the homology that tells they are no regular sequence."""

from itertools import combinations, product

import graded

GENERATORS = [(2, 0), (1, 1), (0, 2)]
TOP = 8


def degree(key):
    """A key is a monomial and some generators, each of which counts with its degree."""
    return sum(key[0]) + 2 * len(key[1])


def chains(n):
    keys = product(product(range(TOP + 1), repeat=2), combinations(range(3), n))
    return graded.GradedSpace.from_basis([key for key in keys if degree(key) <= TOP], degree)


def boundary(key):
    (a, b), chosen = key
    return {
        ((a + GENERATORS[g][0], b + GENERATORS[g][1]), chosen[:k] + chosen[k + 1 :]): (-1) ** k
        for k, g in enumerate(chosen)
    }


def by_degree(space):
    return {grade: count for grade, count in space.dimensions.items() if count}


d = {n: graded.BlockTriangular.from_map(boundary, chains(n), chains(n - 1)) for n in (1, 2, 3)}
quotient = d[1].cokernel_map().codomain
first, second = graded.homology(d[2], d[1]), graded.homology(d[3], d[2])

print("standard monomials:", [monomial for monomial, _ in quotient.keys])
print("H1 by degree:", by_degree(first.domain))
print("a syzygy:", first @ {first.domain.keys[0]: 1})

assert by_degree(quotient) == {0: 1, 1: 2}
assert by_degree(first.domain) == {3: 2, 4: 1}
assert by_degree(second.domain) == {}
