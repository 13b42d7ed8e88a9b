import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import brute_force as bf
import dask.array as da
import numpy as np
import pytest
import sympy as sp

import qtrefftz as qt

parse = qt.Operator.parse
L = parse("-div((2 + sin(x*y))*grad(u)) + u_x + 3u/(1 + x + y) = cos(x)")
CENTERS = np.random.default_rng(0).random((20_000, 2))


@pytest.mark.parametrize("dimension", [1, 2, 3, 4])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_compiled_path_agrees_with_exact_arithmetic(dimension, order):
    rng = np.random.default_rng([dimension, order])
    terms = bf.random_terms(rng, dimension, order)
    center, scale = (
        rng.integers(0, 8, (19, dimension)) / 8,
        rng.integers(1, 4, (19, dimension)) / 16,
    )
    operator, degree = qt.Operator(terms), order + 5 - dimension
    fast = qt.basis(operator, degree, center, scale, "1 + x^2")
    for cell in (0, 15, 18):
        exact = qt.basis(operator, degree, center[cell], scale[cell], "1 + x^2", Fraction)
        kernel = bf.orthonormal_kernel(bf.matrix([[terms]], exact))
        assert bf.distance(fast.coefficients[cell], kernel) < 1e-9
        solution = exact.particular.astype(float)
        gap = fast.particular[cell] - solution
        assert np.abs(gap - kernel @ (kernel.T @ gap)).max() <= 1e-9 * np.abs(solution).max()
    assert fast.residual().max() < 1e-14


def test_the_compiled_complex_path_agrees_with_exact_arithmetic():
    operator = parse("(1 + i*x)*u_xx + u_yy/2 + (2 - 3i)*y*u_x + i*u = x + i")
    center = np.arange(40).reshape(20, 2) / 32
    fast, exact = (
        qt.basis(operator, 5, center, 0.5, field=f, pivot=(2, 0)) for f in (None, sp.QQ_I)
    )
    rounded = np.vectorize(lambda value: complex(sp.QQ_I.to_sympy(value)))
    assert np.allclose(fast.coefficients, rounded(exact.coefficients), atol=1e-13, rtol=0)
    assert np.allclose(fast.particular, rounded(exact.particular), atol=1e-13, rtol=0)


def test_cells_on_different_routes_stay_in_order():
    operator = parse("x^4*u_xx + x^4*y*u_yy + u_x + u_y = 1")
    center = np.tile([(1, 0.25), (0.01, 1), (1, 9), (0, 1)], (9, 1))
    with pytest.raises(qt.CellError, match="differ in dimension"):
        qt.basis(operator, 6, center, 0.1)
    center = center[center[:, 0] > 0]
    B = qt.basis(operator, 6, center, 0.1)
    assert B.orthogonal.tolist() == [False, True, False] * 9
    for cell in (0, 1, 2, 24, 25, 26):
        single = qt.basis(operator, 6, center[cell], 0.1)
        assert np.allclose(B.coefficients[cell], single.coefficients)
        assert np.allclose(B.particular[cell], single.particular)


def test_threads_change_nothing():
    one, two = (qt.basis(L, 5, CENTERS, 0.01, threads=n) for n in (1, 2))
    assert np.array_equal(one.coefficients, two.coefficients)
    assert np.array_equal(one.particular, two.particular)


def test_calls_from_several_threads():
    def build(degree):
        operator = parse("(3 + cos(x - y))*u_xx + exp(y)*u_yy + u")
        return qt.basis(operator, degree, CENTERS[:500], 0.1).coefficients

    degrees = [3, 4, 5, 6] * 4
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(build, degrees))
    assert all(map(np.array_equal, results, map(build, degrees)))


@pytest.mark.parametrize("scale", [0.5, [0.5, 0.25], [0.5, 0.25, 1], [[0.5, 1], [1, 2], [2, 3]]])
def test_scales_by_cell_axis_or_both(scale):
    B = qt.basis(L, 3, CENTERS[:3], scale)
    full = np.broadcast_to(np.reshape(scale, (3, 1)) if np.shape(scale) == (3,) else scale, (3, 2))
    assert np.array_equal(B.scale, full)
    assert np.allclose(B.coefficients[2], qt.basis(L, 3, CENTERS[2], full[2]).coefficients)


def test_inputs_are_neither_changed_nor_kept():
    center, scale = CENTERS[:5].copy(), np.full(5, 0.1)
    B = qt.basis(L, 3, center, scale)
    assert np.array_equal(center, CENTERS[:5])
    assert (scale == 0.1).all()
    center[:] = scale[0] = 7
    assert np.array_equal(B.center, CENTERS[:5])
    assert (B.scale == 0.1).all()


def test_a_basis_pickles():
    B = qt.basis(L, 3, CENTERS[:5])
    copy = pickle.loads(pickle.dumps(B))
    assert np.array_equal(copy.coefficients, B.coefficients)
    assert np.array_equal(copy.residual(), B.residual())


def test_an_error_names_the_cells_of_all_chunks():
    center = CENTERS.copy()
    center[[5, 19_000]] = -0.5
    with pytest.raises(qt.CellError, match=r"pole.*cells 5, 19000") as caught:
        qt.basis(L, 4, center)
    assert caught.value.cells.tolist() == [5, 19_000]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"center": [(0, 0), (np.nan, 0)]}, r"centre is NaN.*cell 1"),
        ({"center": np.zeros((3, 2)), "scale": [1, 0, -1]}, r"not positive.*cells 1, 2"),
        ({"scale": -1, "field": Fraction}, "not positive"),
        ({"scale": np.inf}, "scale is NaN or infinite"),
        ({"center": (0, 0, 0)}, r"center has the shape \(3,\)"),
        ({"center": np.zeros((0, 2))}, "no cells"),
        ({"center": (1j, 0)}, "cannot read center"),
        ({"center": "origin"}, "cannot read center"),
        ({"center": np.zeros((3, 2)), "scale": np.ones(4)}, "scale has the shape"),
        ({"center": np.zeros((2, 2)), "scale": [1, 2]}, "ambiguous"),
        ({"center": (np.pi, 0), "field": Fraction}, "mixed fields"),
        ({"degree": -1}, "0 or more"),
        ({"degree": 2.5}, "whole number"),
        ({"degree": (2, 3)}, "2 degrees"),
        ({"degree": 10**9}, "too large"),
        ({"degree": 900}, "too large"),
        ({"degree": 100, "center": np.zeros((10**6, 2))}, "too large.*chunks"),
        ({"field": int}, "not a field"),
        ({"threads": 0}, "threads"),
        ({"source": "1/x"}, "pole"),
        ({"source": "u"}, "unknown name"),
        ({"operator": "u_xx"}, "Operator.parse"),
        ({"operator": parse("x*u_yy - u_yy*x")}, "operator is zero"),
        ({"operator": parse("u_xx + u_y = 1"), "source": 2}, "right-hand side already"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qt.basis(**{"operator": parse("u_xx + u_yy"), "degree": 3} | arguments)


def test_chunks_give_the_same_result_in_bounded_memory():
    scale = np.linspace(0.01, 0.02, len(CENTERS))
    whole, seen = qt.basis(L, 6, CENTERS, scale), 0
    tracemalloc.start()
    for cells, part in qt.basis_chunks(L, 6, CENTERS, scale, chunk_size=700):
        assert cells.start == seen
        assert np.array_equal(part.coefficients, whole.coefficients[cells])
        seen = cells.stop
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert seen == len(CENTERS)
    assert peak < whole.coefficients.nbytes / 4


def test_chunks_keep_the_numbers_of_cells():
    k = np.arange(1.0, 11)
    operator = parse("u_xx + k*u/(x - 8)", parameters={"k": qt.per_cell(k)})
    chunks = qt.basis_chunks(operator, 2, np.arange(10)[:, None], chunk_size=4)
    next(chunks)
    assert np.allclose(next(chunks)[1].coefficients[:, 2, 0], k[4:8] / (8 - np.arange(4, 8)) / 2)
    with pytest.raises(qt.CellError, match=r"\(cell 8\)"):
        next(chunks)


def test_dask_on_a_local_cluster():
    from distributed import Client, LocalCluster

    operator = qt.Operator({(2, 0): lambda x, y: 1 + np.exp(x * y), (0, 2): 1})
    center, scale = CENTERS[:1000], np.linspace(0.1, 0.2, 1000)
    lazy = qt.basis(operator, 4, da.from_array(center, (300, 1)), da.from_array(scale, 170), "x")
    eager = qt.basis(operator, 4, center, scale, "x")
    assert isinstance(lazy.coefficients, da.Array)
    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1}
    with LocalCluster(**options) as cluster, Client(cluster):
        assert np.array_equal(lazy.coefficients.compute(), eager.coefficients)
        assert np.array_equal(lazy.particular.compute(), eager.particular)
        assert np.array_equal(
            lazy.compute().evaluate(center[:, None]), eager.evaluate(center[:, None])
        )


def test_dask_is_lazy_and_names_cells():
    lazy = qt.basis(parse("x*u_xx + u"), 3, da.arange(-5.0, 5, chunks=1)[:, None])
    assert lazy.coefficients.shape == (10, 4, 2)
    with pytest.raises(qt.CellError, match=r"dimension.*\(cell 5\)"):
        lazy.coefficients.compute(scheduler="sync")


@pytest.mark.parametrize("text", ["u_xx + x*u_yy", "u_x - x*u; 2*u_x - 2*x*u; u_yy"])
@pytest.mark.parametrize("way", ["compute", "coefficients", "chunks"])
def test_work_upstream_of_dask_centres_is_shared(text, way):
    calls, points = [], np.random.default_rng(0).random((64, 2))
    lazy = da.from_array(points, chunks=(8, 2))
    lazy = lazy.map_blocks(lambda block: calls.append(1) or block, meta=points[:0])
    L, center, scale = qt.Operator.parse(text), lazy - lazy.mean(axis=0) + 2, lazy / lazy.max()
    if way == "chunks":
        parts = qt.basis_chunks(L, 3, center, scale, chunk_size=5)
        found = np.concatenate([part.coefficients for _, part in parts])
    else:
        B = qt.basis(L, 3, center, scale)
        found = B.compute().coefficients if way == "compute" else B.coefficients.compute()
    assert len(calls) <= 2 * 8
    expected = qt.basis(L, 3, points - points.mean(axis=0) + 2, points / points.max())
    assert max(map(bf.distance, found, expected.coefficients)) < 1e-12
