"""Stacks of matrices, against NumPy's singular values and against their members one by one."""

from fractions import Fraction

import galois
import numpy as np
import pytest

from graded import BlockTriangular, GradedSpace, Multiprecision, NoSolutionError, Splitting

DOMAIN, CODOMAIN = [3, 0, 4, 2], [1, 1, 2, 2]
COLUMN_GRADES, ROW_GRADES = (np.repeat(range(4), sizes) for sizes in (DOMAIN, CODOMAIN))
# On either side of the size from which batches are compiled.
COUNTS = pytest.mark.parametrize("count", [5, 100])


def random(count, dtype=float, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, count, 6, 9))
    return (real + 1j * imaginary if dtype is complex else real) * (
        ROW_GRADES[:, None] >= COLUMN_GRADES
    )


def batch(matrices, *field, **options):
    return BlockTriangular.from_matrix(matrices, DOMAIN, CODOMAIN, *field, **options)


def assert_right(T, M):
    K, inverse = T.kernel(), np.linalg.pinv(M, 1e-11)
    assert np.array_equal(T.rank(), np.linalg.matrix_rank(M))
    assert np.allclose(K @ np.linalg.pinv(K), np.eye(M.shape[2]) - inverse @ M, rtol=0, atol=1e-9)
    x = np.random.default_rng(1).standard_normal((len(M), M.shape[2], 2))
    b = T @ x
    assert np.allclose(b, M @ x)
    assert np.allclose(M @ T.solve(b), b, rtol=0, atol=1e-12)
    assert np.allclose(T @ T.solve(b[..., 0]), b[..., 0], rtol=0, atol=1e-12)


@COUNTS
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("redundant", [False, True])
def test_kernel_solve_rank_and_product(count, dtype, redundant):
    M = random(count, dtype)
    if redundant:
        M[:, 4] = M[:, 1] * M[:, 0, :1] - M[:, 3] / 3
    assert_right(batch(M), M)


@COUNTS
def test_solutions_have_least_norm_and_kernels_are_orthonormal(count):
    M, b = random(count, complex), np.arange(6.0)
    K = batch(M).kernel()
    assert np.allclose(batch(M).solve(b), np.linalg.pinv(M) @ b)
    assert np.allclose(K.conj().swapaxes(1, 2) @ K, np.eye(3))


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_basis_does_not_depend_on_the_size_of_the_batch(dtype):
    T = batch(random(100, dtype))
    assert np.allclose(T.kernel()[37:40], T[37:40].kernel(), rtol=0, atol=1e-13)


@COUNTS
def test_shuffled_coordinates_and_an_inferred_order(count):
    rng = np.random.default_rng(0)
    rows, columns = rng.permutation(6), rng.permutation(9)
    M = random(count)[:, rows][:, :, columns]
    for labels, order in ([0, 1, 2, 3], None), ([2, 0, 3, 1], "infer"):
        grades = COLUMN_GRADES[columns], ROW_GRADES[rows]
        spaces = (GradedSpace.from_grades(one.tolist(), labels) for one in grades)
        assert_right(BlockTriangular.from_matrix(M, *spaces, order=order), M)


@COUNTS
@pytest.mark.parametrize("shape", [(5, 2), (3, 3), (1, 1)])
def test_tall_and_square_members(count, shape):
    M = np.random.default_rng(0).standard_normal((count, *shape))
    assert_right(BlockTriangular.from_matrix(M, shape[1:], shape[:1]), M)


@pytest.mark.parametrize("shape", [(0, 2, 3), (70, 0, 3), (70, 2, 0)])
def test_empty_axes(shape):
    count, height, width = shape
    T = BlockTriangular.from_matrix(np.zeros(shape), [width], [height])
    assert T.kernel().shape == (count, width, max(width - height, 0))
    assert T.solve(np.zeros(height)).shape == (count, width)
    assert T.rank().tolist() == [0] * count


@COUNTS
def test_the_scale_of_a_row_does_not_matter(count):
    M = random(count)
    scale = 10.0 ** np.random.default_rng(0).integers(-200, 200, (count, 6, 1))
    assert np.allclose(batch(M * scale).kernel(), batch(M).kernel(), rtol=0, atol=1e-10)


def test_redundant_rows_do_not_send_every_member_through_the_loop(monkeypatch):
    M, alone, select = random(500), [], type(batch(random(1))).__getitem__
    M[::2, 5], M[1::2, 3] = 0.7 * M[::2, 4] + M[::2, 0], 0
    monkeypatch.setattr(type(batch(M)), "__getitem__", lambda T, i: alone.append(i) or select(T, i))
    assert (batch(M).rank() == 5).all()
    assert len(alone) < 10


@COUNTS
def test_members_whose_nullity_differs_are_named(count):
    M = random(count)
    M[0, 2], M[3, 4:] = 0, 0
    T = batch(M)
    assert T.rank()[:5].tolist() == [5, 6, 6, 4, 6]
    with pytest.raises(ValueError, match="it is 3 for most, but 4 or 5 for members 0, 3;"):
        T.kernel()
    assert T[T.rank() == 6].kernel().shape == (count - 2, 9, 3)
    b = np.ones((count, 6))
    b[0, 2] = 0
    with pytest.raises(NoSolutionError, match=r"\(member 3\)") as caught:
        T.solve(b)
    assert caught.value.grade == 3


@COUNTS
def test_the_tolerance_decides_as_for_one_operator(count):
    M = random(count)
    M[:, 5] = M[:, 4] + 1e-7 * random(count, seed=1)[:, 5]
    assert (batch(M).rank() == 6).all()
    assert (batch(M, tolerance=1e-4).rank() == 5).all()


@pytest.mark.parametrize("field", [Fraction, galois.GF(7), Multiprecision(30)], ids=str)
def test_other_fields_loop(field):
    M = np.rint(9 * random(3)).astype(int)
    T = batch(M, field)
    x = T.field.convert(np.arange(27).reshape(3, 9))
    solved = T.solve(T @ x)
    for i, one in enumerate(batch(matrix, field) for matrix in M):
        assert T.rank()[i] == one.rank()
        assert np.array_equal(T[i : i + 1].kernel()[0], one.kernel())
        assert np.array_equal(solved[i], one.solve(one @ x[i]))
        assert type(solved) is type(one.kernel())


def test_splittings_are_honoured():
    M = np.random.default_rng(0).random((70, 1, 3)) + 1
    K = BlockTriangular.from_matrix(M, [3], [1], splittings={0: Splitting(free=[0, 2])}).kernel()
    assert (K[:, [0, 2]] == np.eye(2)).all()


@COUNTS
def test_single_precision_is_trusted_to_its_own_digits(count):
    M = np.tile(np.arange(1, 10).reshape(3, 3) / 10, (count, 1, 1))
    assert (BlockTriangular.from_matrix(M.astype(np.float32), [3], [3]).rank() == 2).all()
    T, b = BlockTriangular.from_matrix(M, [3], [3]), np.float32([0.6, 1.5, 2.4])
    assert np.allclose(T @ T.solve(b), b)


@COUNTS
def test_a_solution_that_overflows_is_an_error(count):
    M = np.ones((count, 1, 2))
    M[3] *= 1e-200
    with pytest.raises(ValueError, match=r"overflows.*\(member 3\)"):
        BlockTriangular.from_matrix(M, [2], [1]).solve([1e200])


def test_the_input_is_copied():
    T = batch(M := random(3))
    M[:] = T.to_matrix()[:] = 0
    assert np.array_equal(T.to_matrix(), random(3))


def test_bad_input():
    M = random(30)
    with pytest.raises(ValueError, match=r"b needs shape \(30, 6\), \(30, 6, k\) or \(6,\)"):
        batch(M).solve(np.ones((6, 30)))
    with pytest.raises(ValueError, match=r"shape \(6, 8\), but the grades need \(6, 9\)"):
        batch(M[..., 1:])
    with pytest.raises(TypeError, match="to compose operators, take its members"):
        batch(M) @ batch(M[0]).T
    M[17, 0, 8] = 1
    with pytest.raises(ValueError, match=r"not block triangular.*\(member 17\)"):
        batch(M)
    M[4:, 0, 0] = np.nan
    with pytest.raises(ValueError, match=r"NaN or infinite \(members 4, 5, .* and 16 more\)"):
        batch(M)
