"""`graded.batch.solve`, on patterns that have nothing to do with polynomials."""

from fractions import Fraction

import numpy as np
import pytest

from graded import GradedSpace, as_field, batch

BOTH_FORMS = pytest.mark.parametrize("compiled", [False, True])


def run(pattern, values, rhs, field=float, pivot=-1, **options):
    count = values.shape[1]
    found = batch.Solutions(as_field(field), count, pattern.shape[1], rhs is not None)
    batch.solve(pattern, values, rhs, found, np.arange(count), np.full(count, pivot), **options)
    return found


def dense(height, width):
    terms = np.arange(height * width)
    spaces = GradedSpace([width]), GradedSpace([height])
    return batch.Pattern(*spaces, *np.divmod(terms, width), terms, np.ones_like(terms))


def recurrence(length):
    """a x[k + 2] + b x[k + 1] + 2 c x[k] = 0, with one grade for each k."""
    rows, terms = np.divmod(np.arange(3 * length), 3)
    spaces = GradedSpace([1] * (length + 2)), GradedSpace([0, 0] + [1] * length)
    return batch.Pattern(*spaces, rows, rows + 2 - terms, terms, 1 + terms // 2, [(0,)])


def test_the_compiled_and_the_interpreted_sweep_agree_with_fractions():
    rng, rationals = np.random.default_rng(0), as_field(Fraction)
    values, rhs = rng.integers(1, 4, (3, 19)), rng.integers(-5, 5, (8, 19))
    values[0] += 9
    exact = run(recurrence(8), rationals.convert(values), rationals.convert(rhs), Fraction, 0)
    one, other = (run(recurrence(8), 1.0 * values, 1.0 * rhs, float, 0, compiled=c) for c in (0, 1))
    for found in one, other:
        assert np.allclose(found.kernel, exact.kernel.astype(float), rtol=0, atol=1e-15)
        assert np.allclose(found.particular, exact.particular.astype(float), rtol=0, atol=1e-15)
    assert np.allclose(one.error, other.error, rtol=1e-5, atol=0)


def test_a_recurrence_with_more_paths_than_a_double_can_count():
    values = np.array([[1.0], [-0.5], [-0.25]])
    found = run(recurrence(1600), values, None, pivot=0)
    assert not found.orthogonal.any()
    assert np.allclose(found.kernel[0, -1], [1 / 3, 2 / 3])


@BOTH_FORMS
@pytest.mark.parametrize("condition", [1, 1e6, 1e11])
def test_row_sizes_make_the_error_estimate_sharp(compiled, condition):
    rng = np.random.default_rng(0)
    right = np.linalg.qr(rng.standard_normal((20, 9, 9)))[0]
    left = np.linalg.qr(rng.standard_normal((20, 4, 4)))[0]
    units = 10.0 ** rng.integers(-9, 9, (20, 4))
    M = units[..., None] * (left * [1, 1, 1, 1 / condition]) @ right[:, :4]
    options = {"row_sizes": units.T, "compiled": compiled, "tolerance": 1e-16}
    found = run(dense(4, 9), M.reshape(20, -1).T, None, **options)
    angles = np.linalg.norm(right[:, :4] @ found.kernel, 2, axis=(1, 2))
    assert found.orthogonal.all()
    assert (angles < 5 * found.error + 1e-15).all()
    assert (found.error < 2e-15 * condition).all()


@BOTH_FORMS
def test_a_row_that_has_cancelled_is_not_trusted(compiled):
    noise, doubtful = (
        run(
            dense(2, 3),
            np.c_[[1, 2, 3, size, 0, -size]],
            None,
            row_sizes=np.ones((2, 1)),
            compiled=compiled,
        )
        for size in (1e-17, 1e-12)
    )
    assert noise.nullity[0] == 2
    assert noise.error[0] < 1e-14
    assert doubtful.nullity[0] == 2 and doubtful.error[0] >= 1


def test_threads_may_each_find_the_pivots_for_themselves():
    """From Python 3.12 on, a cached property has no lock."""
    pattern = recurrence(3)
    (first,) = pattern.pivots
    del vars(pattern)["pivots"]
    assert pattern.growth(np.array([1.0, 1, 0]), as_field(float), first) == 1
