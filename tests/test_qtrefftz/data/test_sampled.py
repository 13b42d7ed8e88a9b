"""Coefficients known only by their values, against the formulas that they come from."""

import pickle

import brute_force as bf
import numpy as np
import pytest
import skfem
from scipy.interpolate import RectBivariateSpline, RegularGridInterpolator

import qtrefftz as qt

pytestmark = pytest.mark.filterwarnings("error")
KINDS = pytest.mark.parametrize("constraints", ["taylor", "projected"])
MESH, GRID = skfem.MeshTri().refined(2), np.linspace(0, 1, 5)


def build(k, constraints, degree=4, mesh=MESH, **options):
    L = qt.Operator.parse(
        "-div(k*grad(u)) + u = k", "xyz"[: len(mesh.p)].replace("", " "), parameters={"k": k}
    )
    return qt.basis(L, degree, mesh=mesh, constraints=constraints, **options)


def assert_alike(found, expected, tolerance):
    assert max(map(bf.distance, found.coefficients, expected.coefficients)) < tolerance
    assert np.abs(found.particular - expected.particular).max() < tolerance


def bilinear(x, y):
    return 1 + x + 2 * y


QUADRATIC = skfem.CellBasis(MESH, skfem.ElementTriP2())
DATA = {
    "function": (bilinear,),
    "branches": (np.vectorize(lambda x, y: bilinear(x, y) if x < 2 else 0),),
    "spline": (RectBivariateSpline(GRID, GRID, bilinear(GRID[:, None], GRID)),),
    "grid": (RegularGridInterpolator((GRID, GRID), bilinear(GRID[:, None], GRID)),),
    "finite elements": (QUADRATIC, bilinear(*QUADRATIC.doflocs)),
    "vertices": (bilinear(*MESH.p),),
}


@KINDS
@pytest.mark.parametrize("name", DATA)
def test_every_kind_of_data(name, constraints):
    found = build(qt.sampled(*DATA[name]), constraints)
    assert_alike(found, build("1 + x + 2*y", constraints), 1e-10)
    assert found.residual().max() < 1e-13


def moved(mesh):
    return type(mesh)(mesh.p + np.random.default_rng(0).uniform(-0.03, 0.03, mesh.p.shape), mesh.t)


@KINDS
@pytest.mark.parametrize(
    "mesh",
    [
        skfem.MeshLine().refined(2),
        moved(MESH),
        moved(skfem.MeshQuad().refined(2)),
        skfem.MeshTet().scaled(0.25),
        moved(skfem.MeshHex().scaled(0.25)),
    ],
    ids=lambda mesh: type(mesh).__name__,
)
def test_smooth_data_on_every_shape(mesh, constraints):
    def k(*x):
        return 2 + np.sin(x[0] + 2 * x[-1])

    assert_alike(*(build(c, constraints, 3, mesh) for c in (qt.sampled(k), k)), 1e-6)


@KINDS
def test_data_may_jump_across_facets(constraints):
    def k(x, y):
        return np.where(x < 0.5, 1 + y, 100 * x)

    assert_alike(build(qt.sampled(k), constraints), build(k, constraints), 1e-10)


@KINDS
def test_rough_data_give_a_tame_space(constraints):
    pixels = np.exp(3 * np.random.default_rng(0).standard_normal((64, 64)))
    B = build(
        qt.sampled(lambda x, y: pixels[(64 * x).astype(int), (64 * y).astype(int)]), constraints
    )
    assert np.abs(B.coefficients).max() < 100


@KINDS
def test_complex_and_vector_data_without_a_mesh(constraints):
    arguments = 3, [(0.3, 0.4), (0.6, 0.5)], (0.1, 0.1)
    flow = RegularGridInterpolator((GRID, GRID), np.stack(np.meshgrid(GRID, GRID), axis=-1))
    data = {"b": qt.sampled(flow), "c": qt.sampled(lambda x, y: 1j * x)}
    found, expected = (
        qt.basis(
            qt.Operator.parse("lap(u) + dot(b, grad(u)) + c*u = 1", "x y", parameters=p),
            *arguments,
            constraints=constraints,
        )
        for p in (data, {"b": ["y", "x"], "c": "i*x"})
    )
    assert_alike(found, expected, 1e-10)


def test_a_sampled_source_in_chunks_and_pickles():
    L, source = qt.Operator.parse("u_xx + u_yy"), qt.sampled(*DATA["vertices"])
    whole = qt.basis(L, 4, mesh=MESH, source="1 + x + 2*y")
    for cells, part in qt.basis_chunks(L, 4, mesh=MESH, source=source, chunk_size=7):
        assert np.abs(part.particular - whole.particular[cells]).max() < 1e-13
    assert pickle.loads(pickle.dumps(part)).residual().max() < 1e-14


@KINDS
@pytest.mark.parametrize(
    ("data", "faulty"),
    [
        (lambda x, y: np.where(x > 0.75, np.nan, 1), lambda x: x > 0.75),
        (RegularGridInterpolator((GRID / 2, GRID), np.ones((5, 5))), lambda x: x > 0.5),
        (lambda x, y: np.ones(3), lambda x: x > 0),
        (np.ones(7), lambda x: x > 0),
    ],
)
def test_faults_name_the_coefficient_and_the_cells(data, faulty, constraints):
    with pytest.raises(qt.CellError, match="sampled coefficient k") as caught:
        build(qt.sampled(data), constraints)
    assert (
        caught.value.cells.tolist()
        == np.flatnonzero(faulty(MESH.p[0, MESH.t].mean(axis=0))).tolist()
    )


def test_data_that_vanish_make_a_singular_point():
    L = qt.Operator.parse("div(k*grad(u))", "x y", parameters={"k": "y"})
    found, expected = (
        qt.basis(one, 3) for one in (L.with_parameters(k=qt.sampled(lambda x, y: y)), L)
    )
    assert found.shift == expected.shift == 1


def test_a_redundant_system_with_complex_data_and_a_vector_source():
    L = qt.Operator.parse("curl(k*curl(E)); div(E)", "x y z", "E[3]", {"k": "2 + x + i"})
    ends, options = [np.array([-1, 1])] * 3, {"scale": 0.5, "constraints": "projected"}
    x, y, z = np.meshgrid(*ends, indexing="ij")
    k, f = (
        qt.sampled(RegularGridInterpolator(ends, v)) for v in (2 + x + 1j, np.stack([y, z, x], -1))
    )
    found = qt.basis(L.with_parameters(k=k), 3, source=[f, 0], **options)
    expected = qt.basis(L, 3, source=["y", "z", "x", 0], **options)
    assert bf.distance(found.coefficients, expected.coefficients) < 1e-12
    assert np.abs(found.particular - expected.particular).max() < 1e-12
