"""The ways to give blocks and splittings, and bad input."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from test_graded.oracles import GF101, assert_equal

from graded import BlockTriangular, GradedSpace, Multiprecision, Splitting, as_field
from graded.testing import check_operator

each_field = pytest.mark.parametrize("field", [float, Fraction, GF101], ids=["R", "Q", "GF101"])
BLOCKS = {(0, 0): [[1, 2, 0]], (1, 0): [[3, 0, 1], [0, 0, 4]], (1, 1): [[1, 1], [2, 2]]}
FORMS = {
    "csr": lambda block, _: sparse.csr_array(block),
    "legacy": lambda block, _: sparse.csc_matrix(block),
    "dict": lambda block, _: dict(np.ndenumerate(block)),
    "action": lambda block, field: lambda x: as_field(field).convert(block) @ x,
}


@each_field
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_block_gives_the_same_operator(field, form):
    dense = BlockTriangular(BLOCKS, [3, 2], [1, 2], field)
    blocks = {key: form(block, field) for key, block in BLOCKS.items()}
    T = BlockTriangular(blocks, [3, 2], [1, 2], field)
    assert_equal(T.to_matrix(), dense.to_matrix())
    assert_equal(T.kernel(), dense.kernel())
    check_operator(T)


def test_a_scipy_linear_operator_is_an_action():
    blocks = {key: aslinearoperator(np.array(block, float)) for key, block in BLOCKS.items()}
    check_operator(BlockTriangular(blocks, [3, 2], [1, 2], float))


def test_repeated_sparse_entries_add_up_in_the_field():
    matrix = sparse.coo_array((np.int8([100, 100]), ([0, 0], [0, 0])), shape=(1, 1))
    for field, total in [(Fraction, 200), (GF101, 99)]:
        assert BlockTriangular.from_matrix(matrix, [1], [1], field).to_matrix() == [[total]]
        assert BlockTriangular({(0, 0): matrix}, [1], [1], field).to_matrix() == [[total]]


@each_field
def test_a_very_sparse_matrix(field):
    matrix = sparse.eye_array(200, dtype=int) + sparse.eye_array(200, k=-150, dtype=int)
    T = BlockTriangular.from_matrix(matrix, [100, 100], [100, 100], field)
    assert_equal(T.solve(matrix @ np.arange(200)), T.field.convert(np.arange(200)))


def test_arrays_are_not_shared_with_the_caller():
    def double_in_place(x):
        x *= 2
        return x

    block, x = np.eye(2), np.ones(4)
    T = BlockTriangular({(0, 0): block, (1, 1): double_in_place}, [2, 2], [2, 2], float)
    block[:] = T.block(0, 0)[:] = 0
    assert (T @ x).tolist() == [1, 1, 2, 2]
    assert x.tolist() == [1, 1, 1, 1]


def with_splitting(field, matrix=((1, 2),), **parts):
    spaces = [len(matrix[0])], [len(matrix)]
    return BlockTriangular.from_matrix(matrix, *spaces, field, splittings={0: Splitting(**parts)})


@each_field
@pytest.mark.parametrize(
    ("parts", "solution", "kernel"),
    [
        ({"free": [1]}, [6, 0], [-2, 1]),
        ({"free": [0]}, [0, 3], [1, Fraction(-1, 2)]),
        ({"inverse": [[-1], [1]]}, [-6, 6], None),
        ({"free": [0], "inverse": [[-1], [1]]}, [-6, 6], [2, -1]),
        ({"free": [[1], [1]], "inverse": {(0, 0): 1}}, [6, 0], [-2, 1]),
        ({"free": [[0], [1]]}, None, None),
        ({}, None, None),
    ],
)
def test_the_sweep_follows_a_splitting(field, parts, solution, kernel):
    T = with_splitting(field, **parts)
    check_operator(T)
    if solution:
        assert_equal(T.solve([6]), T.field.convert(solution))
    if kernel:
        assert_equal(T.kernel()[:, 0], T.field.convert(kernel))


def test_actions_with_an_inverse_are_never_made_dense():
    size, widths = 1000, []

    def scaling(factor):
        return lambda x: widths.append(x.shape[1]) or factor * x

    blocks = {(0, 0): scaling(2), (1, 0): scaling(1), (1, 1): scaling(2)}
    splittings = dict.fromkeys([0, 1], Splitting(inverse=scaling(0.5)))
    T = BlockTriangular(blocks, [size] * 2, [size] * 2, float, splittings=splittings)
    assert T.solve(np.ones(2 * size)).tolist() == [0.5] * size + [0.25] * size
    assert max(widths) <= 64


@each_field
@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"free": [2]}, "distinct free coordinates"),
        ({"free": [0, 0]}, "distinct free coordinates"),
        ({"free": [0, 1]}, "needs 1 free directions"),
        ({"free": [0], "matrix": [[1, 0]]}, "does not map V onto"),
        ({"inverse": [[1], [1]]}, "not a right inverse"),
        ({"inverse": [[1, 0]]}, "has shape"),
        ({"free": [0], "inverse": [[1], [0]]}, "overlap"),
    ],
)
def test_a_wrong_splitting_is_refused(field, parts, message):
    with pytest.raises(ValueError, match=message):
        with_splitting(field, **parts).kernel()


def one_block(block, **options):
    return BlockTriangular({(0, 0): block}, [2], [1], float, **options)


BAD_INPUT = {
    "dimension of 0 or more": lambda: GradedSpace([1, -1]),
    "not 1.5": lambda: GradedSpace([1.5]),
    "expected the dimensions": lambda: GradedSpace(3),
    "unlisted grade": lambda: GradedSpace.from_grades("ab", "a"),
    "need the same grades": lambda: BlockTriangular({}, [1, 1], [1]),
    "from_matrix takes a matrix": lambda: BlockTriangular(np.eye(1), [1], [1]),
    "no grade 1": lambda: BlockTriangular({(1, 0): [[1]]}, [1], [1]),
    "key is a pair": lambda: BlockTriangular({0: [[1]]}, [1], [1]),
    "pass field=": lambda: BlockTriangular({(0, 0): abs}, [1], [1]),
    "not block triangular": lambda: BlockTriangular.from_matrix(np.ones((2, 2)), [1, 1], [1, 1]),
    "the grades need": lambda: BlockTriangular.from_matrix(np.eye(2), [3], [2]),
    "expected a matrix": lambda: BlockTriangular.from_matrix([1, 2], [2], [1]),
    "its grades need": lambda: one_block([[1], [2]]),
    "NaN or infinite": lambda: one_block([[1, np.nan]]),
    "outside its shape": lambda: one_block({(0, -1): 1}),
    "pairs of integers": lambda: one_block({(0, 0.5): 1}),
    "must be scalars": lambda: one_block({(0, 0): [1, 2]}),
    "maps shape": lambda: one_block(lambda x: x) @ [1, 2],
    "tolerance must be": lambda: one_block([[1, 2]], tolerance=-1),
    "needs a graded.Splitting": lambda: one_block([[1, 2]], splittings={0: [0]}),
    "no grade 5": lambda: one_block([[1, 2]], splittings={5: Splitting()}),
    "x needs shape": lambda: one_block([[1, 2]]) @ [1, 2, 3],
    "b has entries": lambda: one_block([[1, 2]]).solve([np.inf]),
    "not in the kernel of the diagonal": lambda: one_block([[1, 2]]).lift([1, 1]),
    "digits must be": lambda: Multiprecision(1000),
}


@pytest.mark.parametrize("message", BAD_INPUT)
def test_bad_input_names_its_cause(message):
    with pytest.raises((TypeError, ValueError), match=message):
        BAD_INPUT[message]()
