"""Labelled spaces, partial orders and discovery."""

from fractions import Fraction

import networkx
import numpy as np
import pytest
from scipy import sparse
from test_graded.oracles import GF101, assert_equal, assert_same_span, degenerate, null_space

from graded import BlockTriangular, GradedSpace
from graded.testing import check_operator

# Listed top first, so that the listed order is not a valid one.
DOMAIN, CODOMAIN = {"top": 2, "left": 2, "right": 1, "base": 2}, ("base", "left", "right", "top")
DIAMOND = [("base", "left"), ("base", "right"), ("left", "top"), ("right", "top")]


def on_diamond(edges, order):
    rng = np.random.default_rng(0)
    pairs = [*edges, *((label, label) for label in DOMAIN)]
    blocks = {(high, low): rng.integers(1, 9, (1, DOMAIN[low])) for low, high in pairs}
    return BlockTriangular(blocks, DOMAIN, dict.fromkeys(CODOMAIN, 1), order=order)


@pytest.mark.parametrize("order", ["infer", DIAMOND, networkx.DiGraph(DIAMOND)])
def test_a_partial_order_and_its_transitive_closure(order):
    edges = [*DIAMOND, ("base", "top")]
    T = on_diamond(edges, order)
    assert set(T.dependencies.edges) == set(edges)
    assert_same_span(T.kernel(), null_space(T.to_matrix()))
    assert_equal(T.diagonal.to_matrix() + T.remainder.to_matrix(), T.to_matrix())
    check_operator(T)


@pytest.mark.parametrize(
    ("edges", "order", "message"),
    [
        (DIAMOND, None, "grade 'top' involve the later grade|grade 'left' involve the later"),
        ([("left", "right")], DIAMOND, "grade 'right' involve grade 'left', which is not below"),
        ([], [("base", "roof")], "roof"),
        ([], "upwards", "order must be"),
    ],
)
def test_blocks_must_respect_the_order(edges, order, message):
    with pytest.raises(ValueError, match=message):
        on_diamond(edges, order)


def test_a_cycle_is_shown():
    cycle = [("top", "base"), ("base", "left"), ("left", "top")]
    for edges, order in [(cycle, "infer"), ([], cycle)]:
        with pytest.raises(ValueError, match="cycle: 'top' -> 'base' -> 'left' -> 'top'"):
            on_diamond(edges, order)


def test_interleaved_and_empty_grades():
    space = GradedSpace.from_grades("abab", labels="azb")
    assert space.dimensions == {"a": 2, "z": 0, "b": 2}
    assert space.indices("b").tolist() == [1, 3]
    T = BlockTriangular.from_matrix([[1, 0, 1, 0], [1, 2, 3, 4]], space, {"a": 1, "z": 0, "b": 1})
    assert T.block("b", "a").tolist() == [[1, 3]]
    check_operator(T)


@pytest.mark.parametrize("field", [float, Fraction, GF101])
@pytest.mark.parametrize(("domain", "codomain"), [([], []), ([0], [0]), ([2], [0]), ([0], [2])])
def test_operators_without_entries(field, domain, codomain):
    T = BlockTriangular({}, domain, codomain, field)
    assert T.kernel().shape == (sum(domain), sum(domain))
    check_operator(T)


def shuffled(rng, matrix):
    return matrix[rng.permutation(len(matrix))][:, rng.permutation(matrix.shape[1])]


@pytest.mark.parametrize("width", [3, 5])
@pytest.mark.parametrize("band", [1, 7])
def test_discovery_recovers_the_grades(width, band):
    rng = np.random.default_rng(0)
    pattern = np.kron(np.tri(8) - np.tri(8, k=-band - 1), np.ones((3, width)))
    matrix = shuffled(rng, pattern * rng.normal(size=pattern.shape))
    T = BlockTriangular.discover(sparse.csr_array(matrix))
    assert list(T.domain.dimensions.values()) == [width] * 8
    assert list(T.codomain.dimensions.values()) == [3] * 8
    assert_same_span(T.kernel(), null_space(matrix))


@pytest.mark.parametrize("seed", range(12))
def test_discovery_keeps_the_coordinates_of_any_matrix(seed):
    rng = np.random.default_rng(seed)
    matrix = shuffled(rng, degenerate(rng, 5, band=2)[0])
    matrix = matrix.T if seed % 2 else matrix
    T = BlockTriangular.discover(matrix)
    assert T.to_matrix().tolist() == matrix.tolist()
    assert_same_span(T.kernel(), null_space(T.to_matrix()))


@pytest.mark.parametrize("shape", [(0, 0), (0, 3), (3, 0), (2, 3)])
def test_discovery_in_a_zero_matrix(shape):
    assert BlockTriangular.discover(np.zeros(shape)).kernel().shape == (shape[1], shape[1])
