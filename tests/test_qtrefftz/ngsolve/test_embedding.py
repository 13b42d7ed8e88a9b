import ngsolve as ng
import numpy as np
import pytest
from netgen.geom2d import SplineGeometry, unit_square
from netgen.meshing import Element2D, Element3D, Mesh, MeshPoint, Pnt
from ngsolve import meshes

import qtrefftz as qt
from qtrefftz.ngsolve import Embedding

pytestmark = pytest.mark.filterwarnings("error::qtrefftz.AccuracyWarning")

POISSON = qt.Operator.parse("lap(u) = 2 + 6*y", "x y")


def square():
    return ng.Mesh(unit_square.GenerateMesh(maxh=0.4))


def warp(x, y, z):
    return x + 0.2 * x * y, y + 0.1 * x * z, z + 0.2 * z * y


def by_hand(points, cells):
    dimension = len(points[0])
    mesh = Mesh(dim=dimension)
    vertices = [mesh.Add(MeshPoint(Pnt(*(*point, 0)[:3]))) for point in points]
    region, kind = mesh.AddRegion("body", dimension), Element2D if dimension == 2 else Element3D
    for cell in cells:
        mesh.Add(kind(region, [vertices[k] for k in cell]))
    return ng.Mesh(mesh)


def pyramid():
    return by_hand([[0, 0, 0], [0, 1, 0], [1.2, 1.1, 0], [1, 0, 0], [0.2, 0.3, 1]], [range(5)])


def mixed():
    points = [[0, 0], [1, 0], [1.2, 1], [0, 0.9], [2, 0], [2, 1], [3, 0], [3, 1.5]]
    return by_hand(points, [[1, 4, 5], [0, 1, 2, 3], [5, 2, 1], [7, 5, 4, 6]])


def assert_reproduces(basis, space, tolerance=1e-10):
    """A random function of the embedding has the values of the basis, at NGSolve's own points."""
    mesh, embedding = space.mesh, Embedding(basis, space)
    weights = np.random.default_rng(0).random((mesh.ne, basis.coefficients.shape[-1]))
    function = embedding.extend(weights.ravel())
    places = mesh.MapToAllElements(ng.IntegrationRule([(0.2, 0.1, 0.3)], [1]), ng.VOL)
    points = ng.CF((ng.x, ng.y, ng.z)[: mesh.dim])(places)[:, None]
    expected = np.einsum("c...i,ci->c...", basis.evaluate(points), weights)
    expected += 0 if basis.particular is None else basis.particular_solution.evaluate(points)
    values = ng.CF(function.components or function)(places)
    np.testing.assert_allclose(values.ravel(), expected.ravel(), rtol=0, atol=tolerance)


@pytest.mark.parametrize(
    "make",
    [
        lambda: meshes.Make1DMesh(3),
        square,
        mixed,
        lambda: meshes.MakeStructured3DMesh(hexes=False, nx=2, mapping=warp),
        lambda: meshes.MakeStructured3DMesh(hexes=True, nx=2, mapping=warp),
        lambda: meshes.MakeStructured3DMesh(hexes=False, prism=True, nx=2, mapping=warp),
        pyramid,
    ],
    ids=["segments", "triangles", "mixed", "tetrahedra", "hexahedra", "prisms", "pyramid"],
)
def test_every_shape(make):
    mesh = make()
    operator = qt.Operator.parse("lap(u) + (i + x)*u = 1", list("xyz"[: mesh.dim]))
    basis = qt.basis(operator, 3, mesh=mesh, orthonormal=True)
    space = ng.L2(mesh, order=3, complex=True)
    # NGSolve's own shape functions on a pyramid are off by 1e-8.
    tolerance = 1e-7 if make is pyramid else 1e-10
    assert_reproduces(basis, space, tolerance)
    u, v = space.TnT()
    mass = ng.BilinearForm(u * v * ng.dx(bonus_intorder=4)).Assemble().mat.ToDense().NumPy()
    columns = Embedding(basis, space).matrix.toarray()
    gram = columns.conj().T @ mass @ columns
    np.testing.assert_allclose(gram, np.eye(len(gram)), rtol=0, atol=max(tolerance, 1e-8))


@pytest.mark.parametrize("options", [{"order": 5}, {"order": 3, "all_dofs_together": False}])
def test_other_spaces(options):
    mesh = square()
    assert_reproduces(qt.basis(POISSON, 3, mesh=mesh), ng.L2(mesh, **options))


def test_a_system():
    mesh = square()
    operator = qt.Operator.parse(["-lap(u) + p_x", "-lap(v) + p_y", "u_x + v_y"], unknowns="u v p")
    basis = qt.basis(operator, (3, 3, 2), mesh=mesh, source=["x", "1", "0"])
    assert_reproduces(basis, ng.VectorL2(mesh, order=3) * ng.L2(mesh, order=2))
    with pytest.raises(ValueError, match="one component for each of u v p"):
        Embedding(basis, ng.L2(mesh, order=3))
    with pytest.raises(ValueError, match="Piola"):
        Embedding(basis, ng.VectorL2(mesh, order=3, piola=True) * ng.L2(mesh, order=2))


def test_curved_cells_need_a_higher_order():
    geometry = SplineGeometry()
    geometry.AddCircle((0, 0), 1)
    mesh = ng.Mesh(geometry.GenerateMesh(maxh=0.6))
    mesh.Curve(2)
    basis = qt.basis(POISSON, 3, mesh=mesh)
    assert_reproduces(basis, ng.L2(mesh, order=6))
    with pytest.warns(qt.AccuracyWarning, match="on curved cells"):
        Embedding(basis, ng.L2(mesh, order=3))
    with pytest.warns(qt.AccuracyWarning, match="curved cell"):
        qt.basis(POISSON, 3, mesh=mesh, orthonormal=True)


@pytest.mark.parametrize("options", [{}, {"symmetric": True, "symmetric_storage": True}])
@pytest.mark.parametrize(("make", "is_complex"), [(square, True), (mixed, False)])
def test_a_projection_includes_the_particular_solution(options, make, is_complex):
    mesh, exact = make(), ng.x**2 + ng.y**3
    space = ng.L2(mesh, order=3, complex=is_complex)
    u, v = space.TnT()
    weight = (1 + ng.x) * v
    a = ng.BilinearForm(space, **options)
    a += u * weight * ng.dx(bonus_intorder=2)
    f = ng.LinearForm(exact * weight * ng.dx(bonus_intorder=2)).Assemble()
    solution = Embedding(qt.basis(POISSON, 3, mesh=mesh), space).solve(a.Assemble(), f)
    assert ng.Integrate(ng.Norm(solution - exact), mesh) < 1e-11


def test_spaces_and_forms_that_do_not_fit():
    mesh = square()
    basis = qt.basis(POISSON, 3, mesh=mesh)
    for space, kind, message in [
        (ng.L2(mesh, order=2), ValueError, "the order 2, but the basis needs 3"),
        (ng.H1(mesh, order=3), TypeError, "expected L2"),
        (ng.L2(mesh, order=3, dim=2), TypeError, "dim=1"),
        (ng.L2(mesh, order=3, definedon="nowhere"), ValueError, "whole mesh"),
        (ng.L2(mixed(), order=3), ValueError, "but the mesh has"),
        (mesh, TypeError, "expected an NGSolve L2 space"),
    ]:
        with pytest.raises(kind, match=message):
            Embedding(basis, space)
    with pytest.raises(TypeError, match="complex=True"):
        Embedding(qt.basis(POISSON, 3, mesh=mesh, field=complex), ng.L2(mesh, order=3))
    u, v = ng.L2(mesh, order=4).TnT()
    embedding, f = Embedding(basis, ng.L2(mesh, order=3)), ng.LinearForm(v * ng.dx).Assemble()
    with pytest.raises(ValueError, match="another space"):
        embedding.reduce(ng.BilinearForm(u * v * ng.dx).Assemble(), f)
    with pytest.raises(TypeError, match="complex=True"):
        embedding.extend(np.full(embedding.matrix.shape[1], 1j))
    with pytest.raises(ValueError, match="condensation"):
        embedding.reduce(ng.BilinearForm(u * v * ng.dx, condense=True), f)


@pytest.mark.parametrize("options", [{}, {"diagonal": True}])
@pytest.mark.parametrize("is_complex", [False, True])
def test_forms_are_assembled_if_need_be(options, is_complex):
    mesh, exact = square(), ng.x**2 + ng.y**3
    space = ng.L2(mesh, order=3, complex=is_complex)
    (u, v), embedding = space.TnT(), Embedding(qt.basis(POISSON, 3, mesh=mesh), space)
    a, f = ng.BilinearForm(u * v * ng.dx, **options), ng.LinearForm(exact * v * ng.dx)
    assert ng.Integrate(ng.Norm(embedding.solve(a, f) - exact), mesh) < 1e-11
    # What the user has added to an assembled vector stays.
    f.vec.data += ng.LinearForm(ng.x * v * ng.dx).Assemble().vec
    assert ng.Integrate(ng.Norm(embedding.solve(a, f) - exact - ng.x), mesh) < 1e-11
    with pytest.raises(TypeError, match=r"rather than \(a.mat, f.vec\)"):
        embedding.solve(a.mat, f.vec)
    with pytest.raises(ValueError, match="no sparse matrix"):
        embedding.solve(ng.BilinearForm(u * v * ng.dx, nonassemble=True), f)


def test_a_deformed_mesh_is_refused():
    mesh = square()
    basis, space = qt.basis(POISSON, 2, mesh=mesh), ng.L2(mesh, order=2)
    (u, v), embedding = space.TnT(), Embedding(basis, space)
    mesh.SetDeformation(ng.GridFunction(ng.VectorH1(mesh, order=1)))
    for call in (
        lambda: qt.basis(POISSON, 2, mesh=mesh),
        lambda: Embedding(basis, space),
        lambda: embedding.solve(ng.BilinearForm(u * v * ng.dx), ng.LinearForm(v * ng.dx)),
    ):
        with pytest.raises(ValueError, match="SetDeformation"):
            call()
    mesh.UnsetDeformation()
    assert_reproduces(basis, space)
