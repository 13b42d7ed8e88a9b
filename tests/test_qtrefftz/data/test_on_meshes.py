import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import skfem

import qtrefftz as qt
from qtrefftz.data.sampled import as_probe
from qtrefftz.meshes import Mesh, as_mesh, shapes
from qtrefftz.skfem import Element, quadrature

GMSH = Path(__file__).parents[1] / "meshes" / "gmsh"
AXIS = np.array([0, 0.3, 1])


def at_gauss_points(probe, mesh):
    """Pairs of points (d, cells, n) and values, for each kind of cell."""
    for _, cells in mesh._by_size(np.arange(len(mesh))):
        points = shapes.quadrature(mesh._coordinates(cells), 3)[0]
        yield np.moveaxis(points, 2, 0), probe(points, mesh, cells)


def linear(x):
    return 1 + np.tensordot([2, -3j, 5][: len(x)], x, 1)


def warped(name):
    mesh = Mesh.read(GMSH / name)
    return Mesh(mesh.vertices + 0.1 * mesh.vertices.prod(axis=1, keepdims=True), mesh.cells)


ELL = [(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (3, 3)]


@pytest.mark.parametrize(
    "mesh",
    [
        *map(warped, ["rod.msh", "halves-4.1-text.msh", "solids.msh"]),
        Mesh(ELL, [range(6), (2, 6, 4, 3)]),
        Mesh(ELL, [(0, 1, 6, 2)]),
    ],
)
def test_vertex_values_of_a_linear_function(mesh):
    for x, values in at_gauss_points(as_probe(linear(mesh.vertices.T)), mesh):
        np.testing.assert_allclose(values, linear(x), rtol=0, atol=1e-12)


def shaken(kind):
    mesh = (
        kind.init_tensor(*[AXIS] * kind.elem.refdom.dim())
        if kind is not skfem.MeshWedge1
        else skfem.MeshTri().refined() * skfem.MeshLine(AXIS)
    )
    return kind(mesh.p + np.random.default_rng(0).uniform(-0.05, 0.05, mesh.p.shape), mesh.t)


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshQuad, skfem.MeshHex, skfem.MeshWedge1])
@pytest.mark.parametrize("way", ["vertices", "same mesh", "search"])
def test_the_lowest_elements_agree_with_scikit_fem(kind, way):
    source = shaken(kind)
    basis = skfem.CellBasis(source, source.elem(), quadrature=quadrature(source.refdom, 3))
    vector, points = np.random.default_rng(1).random(basis.N), basis.global_coordinates()
    probe = as_probe(vector) if way == "vertices" else as_probe(basis, vector)
    expected = np.array(basis.interpolate(vector))
    vector[:] = 0
    where = () if way == "search" else (as_mesh(source), np.arange(source.nelements))
    np.testing.assert_allclose(
        probe(np.moveaxis(points, 0, 2), *where), expected, rtol=0, atol=1e-12
    )


def trefftz(mesh):
    return Element(qt.basis(qt.Operator.parse("lap(u) + i*u = x", "x y"), 3, mesh=mesh), mesh)


@pytest.mark.parametrize(
    ("mesh", "element"),
    [
        (shaken(skfem.MeshTri), lambda _: skfem.ElementTriP0()),
        (shaken(skfem.MeshTri), lambda _: skfem.ElementTriRT1()),
        (shaken(skfem.MeshTri), lambda _: skfem.ElementTriMorley()),
        (shaken(skfem.MeshQuad), lambda _: skfem.ElementVector(skfem.ElementQuad2())),
        (shaken(skfem.MeshQuad), lambda _: skfem.ElementQuadP(3)),
        (shaken(skfem.MeshTet), lambda _: skfem.ElementTetN1()),
        (skfem.MeshLine(AXIS), lambda _: skfem.ElementLineP2()),
        (skfem.MeshTri2.init_circle(1), lambda _: skfem.ElementTriP2()),
        (shaken(skfem.MeshTri), trefftz),
    ],
)
def test_any_element(mesh, element):
    basis = skfem.CellBasis(mesh, element(mesh), intorder=4)
    vector = np.random.default_rng(1).random(basis.N)
    expected = np.moveaxis(np.array(basis.interpolate(vector)), (-2, -1), (0, 1))
    probe, points = as_probe((basis, vector)), np.moveaxis(basis.global_coordinates(), 0, 2)
    assert (probe.shape, probe.is_complex) == (expected.shape[2:], element is trefftz)
    np.testing.assert_allclose(probe(points), expected, rtol=0, atol=1e-11)
    cells, own = np.arange(len(points)), as_mesh(mesh)
    with ThreadPoolExecutor(3) as pool:
        parts = pool.map(lambda some: probe(points[some], own, some), np.array_split(cells, 3))
    np.testing.assert_allclose(np.concatenate(list(parts)), expected, rtol=0, atol=1e-11)


def test_points_outside_a_graded_mesh_or_a_subdomain():
    source = skfem.MeshTri.init_tensor(np.r_[0, np.geomspace(1e-6, 1, 12)], AXIS)
    basis = skfem.CellBasis(source, skfem.ElementTriP1(), elements=lambda x: x[1] > 0.3)
    points = np.random.default_rng(0).uniform(0, 1.1, (50, 20, 2)) ** [6, 1]
    x = np.moveaxis(points, 2, 0)
    expected = np.where((x < 1).all(axis=0) & (x[1] > 0.3), linear(x), np.nan)
    probe = pickle.loads(pickle.dumps(as_probe(basis, linear(source.p))))
    np.testing.assert_allclose(probe(points), expected, rtol=1e-11)


def test_data_that_does_not_fit():
    source = skfem.MeshTri()
    basis = skfem.CellBasis(source, skfem.ElementTriP1())
    mixed = basis.with_element(skfem.ElementTriP1() * skfem.ElementTriP0())
    for data, kind, message in [
        ((np.ones(2),), ValueError, "each of the 4 vertices.*per_cell"),
        ((basis, np.ones(5)), ValueError, r"not \(4,\)"),
        ((basis,), TypeError, "and then its vector"),
        ((basis.boundary(), np.ones(4)), TypeError, "CellBasis"),
        ((mixed, mixed.ones()), TypeError, "split"),
        ((basis.interpolate(basis.ones()),), TypeError, "the basis and its vector"),
    ]:
        with pytest.raises(kind, match=message):
            list(at_gauss_points(as_probe(*data), as_mesh(source)))
