"""Gram matrices come from scikit-fem's quadrature, or from unions of squares."""

from pathlib import Path

import brute_force as bf
import numpy as np
import pytest
import skfem

import qtrefftz as qt
from qtrefftz.meshes import Mesh, shapes

GMSH = Path(__file__).parents[1] / "meshes" / "gmsh"
SCALAR = qt.Operator.parse("-lap(u) + (1 + x)*u = y", "x y")
STOKES = qt.Operator.parse(["-lap(u) + p_x", "-lap(v) + p_y", "u_x + v_y"], unknowns="u v p")


def defect(basis, points, weights):
    values = basis.evaluate(points)
    values = values.reshape(*weights.shape, -1, values.shape[-1])
    gram = np.einsum("cqui,cq,cquj->cij", values.conj(), weights, values)
    return np.abs(gram - np.eye(gram.shape[1])).max()


def defect_on(basis, mesh, order):
    rule = None
    if isinstance(mesh, skfem.MeshWedge1):  # scikit-fem's own rule for prisms is not exact.
        (x, y, z), weights = skfem.quadrature.get_quadrature(skfem.refdom.RefHex, order + 2)
        rule = np.array([x * (1 - y), y, z]), weights * (1 - y)
    cells = skfem.CellBasis(mesh, mesh.elem(), intorder=order, quadrature=rule)
    return defect(basis, np.moveaxis(cells.global_coordinates(), 0, -1), cells.dx)


def warped(mesh):
    noise = np.random.default_rng(0).uniform(-0.08, 0.08, mesh.p.shape)
    return type(mesh)(mesh.p + noise, mesh.t)


@pytest.mark.parametrize(
    "mesh",
    [
        *(kind().refined() for kind in (skfem.MeshLine, skfem.MeshTri, skfem.MeshQuad)),
        *(skfem.MeshTet(), skfem.MeshHex().refined(), skfem.MeshTri() * skfem.MeshLine()),
    ],
    ids=lambda mesh: type(mesh).__name__,
)
@pytest.mark.parametrize("k", ["2", "2 + i"])
def test_every_shape(mesh, k):
    mesh = warped(mesh)
    operator = qt.Operator.parse(f"lap(u) + ({k} + x)*u", list("xyz"[: mesh.dim()]))
    basis = qt.basis(operator, 3, mesh=mesh, orthonormal=True)
    assert defect_on(basis, mesh, 8) < 1e-12
    assert basis.residual().max() < 1e-13


def test_a_system():
    mesh = warped(skfem.MeshTri().refined())
    assert defect_on(qt.basis(STOKES, (4, 4, 3), mesh=mesh, orthonormal=True), mesh, 8) < 1e-11


def test_a_pyramid_is_two_tetrahedra():
    points = np.array([[0, 0, 0], [1, 0, 0], [1.3, 1.1, 0], [0, 1, 0], [0.2, 0.3, 1]])
    operator = qt.Operator.parse("lap(u)", "x y z")
    basis = qt.basis(operator, 3, mesh=(points, [range(5)]), orthonormal=True)
    mesh = skfem.MeshTet(points.T, np.transpose([[0, 1, 2, 4], [0, 2, 3, 4]]))
    cells = skfem.CellBasis(mesh, mesh.elem(), intorder=7)
    x = np.reshape(cells.global_coordinates(), (3, -1)).T
    assert defect(basis, x[None], cells.dx.reshape(1, -1)) < 1e-12


def test_a_polygon_that_is_not_star_shaped():
    outline = [[0, 0], [1, 0], [3, 0], [3, 3], [2, 3], [2, 1], [1, 1], [1, 3], [0, 3], [0, 1]]
    turns = [np.roll(np.arange(10), k)[::way] for k in range(10) for way in (1, -1)]
    basis = qt.basis(SCALAR, 5, mesh=(outline, turns), orthonormal=True)
    x, w = skfem.quadrature.get_quadrature(skfem.refdom.RefQuad, 10)
    squares = np.array([[0, 0], [1, 0], [2, 0], [0, 1], [0, 2], [2, 1], [2, 2]])
    points = (squares[:, None] + x.T).reshape(-1, 2)
    assert defect(basis, np.tile(points, (20, 1, 1)), np.tile(w, (20, 7))) < 1e-12


def test_random_polygons_have_positive_rules():
    rng = np.random.default_rng(1)
    angles = (np.arange(12) + rng.random((200, 12))) * np.pi / 6
    z = rng.uniform(0.05, 1, angles.shape) * np.exp(1j * angles)
    _, weights = shapes.quadrature(np.stack([z.real, z.imag], axis=-1), 2)
    assert weights.min() >= 0
    np.testing.assert_allclose(weights.sum(1), (z.conj() * np.roll(z, -1, 1)).imag.sum(1) / 2)


def sliver(width, angle):
    cos, sin = np.cos(angle), np.sin(angle)
    points = np.array([[cos, -sin], [sin, cos]]) @ [[0, 1, 0.4], [0, 0, width]]
    return skfem.MeshTri(points, np.array([[0], [1], [2]]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("width", "angle"), [(1e-12, 0), (1e-3, 0.7), (1e-4, 2)])
def test_slivers(width, angle):
    mesh = sliver(width, angle)
    assert defect_on(qt.basis(SCALAR, 6, mesh=mesh, orthonormal=True), mesh, 12) < 1e-9


def test_slivers_beyond_doubles():
    with pytest.warns(qt.AccuracyWarning, match=r"orthonormal only to.*\(cell 0\)") as caught:
        basis = qt.basis(SCALAR, 6, mesh=sliver(1e-9, 0.7), orthonormal=True)
    assert caught[0].filename == __file__
    assert basis.error_estimate[0] > 1e-9
    with pytest.raises(qt.CellError, match="doubles cannot hold"):
        qt.basis(
            qt.Operator.parse("lap(lap(u))", "x y"), 6, mesh=sliver(1e-9, 0.7), orthonormal=True
        )


@pytest.mark.filterwarnings("error")
def test_small_cells_far_from_the_origin():
    operator, corners = (
        qt.Operator.parse("lap(u)", "x y"),
        np.array([[0, 0], [3, 0], [0, 3]]) / 1024,
    )
    near, far = (
        qt.basis(operator, 5, mesh=(corners + shift, [[0, 1, 2]]), orthonormal=True).coefficients
        for shift in (0, 2**24)
    )
    np.testing.assert_allclose(far, near, rtol=0, atol=1e-12 * np.abs(near).max())


def test_many_chunks_and_threads():
    mesh = warped(skfem.MeshTri()).refined(5)
    one, two = (qt.basis(SCALAR, 4, mesh=mesh, orthonormal=True, threads=n) for n in (1, 2))
    np.testing.assert_array_equal(one.coefficients, two.coefficients)
    np.testing.assert_array_equal(one.particular, qt.basis(SCALAR, 4, mesh=mesh).particular)
    assert defect_on(one, mesh, 8) < 1e-11


@pytest.mark.filterwarnings("error")
def test_only_curved_cells_warn():
    qt.basis(SCALAR, 2, mesh=GMSH / "halves-order2.msh", orthonormal=True)
    qt.basis(SCALAR, 2, mesh=skfem.MeshQuad2().refined(), orthonormal=True)
    for mesh in (Mesh.read(GMSH / "disc-order2.msh"), skfem.MeshTri2.init_circle(1)):
        qt.basis(SCALAR, 2, mesh=mesh)
        with pytest.warns(qt.AccuracyWarning, match="curved cell"):
            qt.basis(SCALAR, 2, mesh=mesh, orthonormal=True)


@pytest.mark.parametrize("viscosity", [1e-30, 1e-12, 1e3, 1e8, 1e12, 2e21, 1e40])
def test_unknowns_of_very_different_sizes(viscosity):
    text = "-div(nu*(1 + x/9)*sym(grad(u))) + grad(p); div(u)"
    L, mesh = qt.Operator.parse(text, "x y", "u[2] p", {"nu": viscosity}), skfem.MeshTri()
    B, cells = (
        qt.basis(L, (3, 2), mesh=mesh, orthonormal=True),
        skfem.CellBasis(mesh, skfem.ElementTriP1(), intorder=6),
    )
    values = B.evaluate(np.moveaxis(np.array(cells.global_coordinates()), 0, -1))
    assert np.allclose(np.einsum("cpui,cpuj,cp->cij", values, values, cells.dx), np.eye(14))
    plain = qt.basis(L, (3, 2), mesh=mesh).coefficients[0]
    units = np.where(B.components == 2, viscosity, 1)[:, None]
    found = B.coefficients[0] / units
    assert bf.distance(plain / units, found) < 1e-9
