from dataclasses import replace
from fractions import Fraction
from math import factorial

import numpy as np
import pytest
import skfem

import qtrefftz as qt
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.skfem import Element, asm, quadrature

MESH = skfem.MeshTri().refined()
POISSON = qt.Operator.parse("lap(u) = 2 + 6*y", "x y")


@pytest.mark.parametrize(
    "mesh",
    [
        *(skfem.MeshLine().refined(), MESH, skfem.MeshQuad().refined()),
        *(skfem.MeshTet(), skfem.MeshHex().refined(), skfem.MeshTri2.init_circle(1)),
    ],
    ids=lambda mesh: type(mesh).__name__,
)
def test_values_on_cells_and_facets(mesh):
    dimension = mesh.dim()
    operator = qt.Operator.parse("lap(u) + (i + x)*u = 1", list("xyz"[:dimension]))
    basis = qt.basis(operator, 3, mesh=mesh)
    element = Element(basis, mesh, hessian=True)
    for where in (
        skfem.CellBasis(mesh, element),
        skfem.CellBasis(mesh, element, elements=np.array([1, 0])),
        skfem.FacetBasis(mesh, element),
        *(skfem.InteriorFacetBasis(mesh, element, side=side) for side in (0, 1)),
    ):
        part = basis.select(slice(None) if where.tind is None else where.tind)
        points = np.moveaxis(np.asarray(where.global_coordinates()), 0, -1)
        (*_, (last,), (particular,)) = where.basis
        second = part.evaluate(points, (2, 0, 0)[:dimension])
        np.testing.assert_allclose(last, part.evaluate(points)[..., -1], rtol=0, atol=1e-9)
        np.testing.assert_allclose(last.grad, part.gradient(points)[..., -1], rtol=0, atol=1e-9)
        np.testing.assert_allclose(last.hess[0, 0], second[..., -1], rtol=0, atol=1e-9)
        np.testing.assert_allclose(
            particular, part.particular_solution.evaluate(points), rtol=0, atol=1e-9
        )


def test_a_projection_includes_the_particular_solution():
    element = Element(qt.basis(POISSON, 3, mesh=MESH), MESH)
    cells = skfem.CellBasis(MESH, element)
    mass = skfem.BilinearForm(lambda u, v, w: u * v).assemble(cells)
    load = skfem.LinearForm(lambda v, w: (w.x[0] ** 2 + w.x[1] ** 3) * v).assemble(cells)
    u = skfem.solve(*element.constrain(mass, load))
    x, y = points = np.random.default_rng(0).random((2, 7))
    np.testing.assert_allclose(cells.interpolator(u)(points), x**2 + y**3)
    with pytest.raises(ValueError, match="the matrix has the shape"):
        element.constrain(mass[1:, 1:], load[1:])
    with pytest.raises(ValueError, match="the vector has the shape"):
        element.constrain(mass, load[1:])


@pytest.mark.parametrize(
    ("mesh", "degree", "has_default"),
    [
        *((skfem.MeshTet(), degree, degree < 5) for degree in range(2, 6)),
        *((skfem.MeshTri(), degree, degree < 10) for degree in (9, 10)),
        (skfem.MeshQuad(), 10, True),
        (skfem.MeshTri() * skfem.MeshLine(), 2, False),
    ],
)
def test_the_mass_matrix_of_an_orthonormal_basis(mesh, degree, has_default):
    operator = qt.Operator.parse("lap(u) + x*u", list("xyz"[: mesh.dim()]))
    element = Element(qt.basis(operator, degree, mesh=mesh, orthonormal=True), mesh)
    rule = None if has_default else quadrature(mesh.refdom, 2 * degree)
    cells = skfem.CellBasis(mesh, element, quadrature=rule)
    mass = skfem.BilinearForm(lambda u, v, w: u * v).assemble(cells).toarray()
    np.testing.assert_allclose(mass, np.eye(cells.N), rtol=0, atol=1e-8)
    if not has_default:
        with pytest.raises(ValueError, match=rf"quadrature\(mesh.refdom, {2 * degree}\)"):
            skfem.CellBasis(mesh, element)


@pytest.mark.parametrize("refdom", [skfem.refdom.RefTri, skfem.refdom.RefTet])
def test_quadrature_is_exact_on_simplices(refdom):
    for n in range(23):
        points, weights = quadrature(refdom, n)
        expected = [factorial(n) / factorial(n + refdom.dim())] * refdom.dim()
        assert points**n @ weights == pytest.approx(expected, rel=1e-12)


def test_a_system_is_a_vector_element():
    operator = qt.Operator.parse(["-lap(u) + p_x", "-lap(v) + p_y", "u_x + v_y"], unknowns="u v p")
    cells = skfem.CellBasis(MESH, Element(qt.basis(operator, (3, 3, 2), mesh=MESH), MESH))
    field = cells.interpolate(np.random.default_rng(0).random(cells.N))
    assert field.shape == (3, *cells.dx.shape)
    np.testing.assert_allclose(field.grad[0, 0], -field.grad[1, 1], rtol=0, atol=1e-12)


def test_functions_are_evaluated_together(monkeypatch):
    calls, evaluate = [], Polynomials._evaluate
    monkeypatch.setattr(Polynomials, "_evaluate", lambda *args: calls.append(1) or evaluate(*args))
    cells = skfem.CellBasis(MESH, Element(qt.basis(POISSON, 5, mesh=MESH), MESH))
    assert not calls
    cells.interpolate(cells.ones())
    assert len(calls) == 1


def shaken(mesh):
    noise = np.random.default_rng(0).uniform(-0.1, 0.1, mesh.doflocs.shape)
    return replace(mesh, doflocs=mesh.doflocs + noise)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize(
    "kind", ["MeshQuad", "MeshHex", "MeshTri2", "MeshQuad2", "MeshTet2", "MeshHex2"]
)
def test_quadrature_is_exact_on_moved_nodes(kind, degree):
    mesh = shaken(getattr(skfem, kind)())
    operator = qt.Operator.parse("lap(u) + x*u", list("xyz"[: mesh.dim()]))
    element = Element(qt.basis(operator, degree, mesh=mesh), mesh)
    bases = [element._cell_basis(order) for order in (4 * degree + 9, element._default_order)]
    if kind != "MeshTet2" or degree == 1:  # Beyond that, scikit-fem's tables end.
        bases.append(skfem.CellBasis(mesh, element))
    if not kind.endswith("2"):
        bases.append(skfem.CellBasis(mesh, element, quadrature=quadrature(mesh.refdom, 2 * degree)))
    exact, *others = (asm(lambda u, v, w: u * v, cells).toarray() for cells in bases)
    for mass in others:
        np.testing.assert_allclose(mass, exact, rtol=0, atol=1e-13)


@pytest.mark.parametrize("mesh", [MESH, shaken(skfem.MeshHex().refined())], ids=["tri", "hex"])
def test_the_sides_are_those_of_scikit_fem(mesh):
    operator = qt.Operator.parse("lap(u) + x*u = 1", list("xyz"[: mesh.dim()]))
    element = Element(qt.basis(operator, 2, mesh=mesh), mesh)
    for number, side in enumerate(element.bases()[2]):
        same = skfem.InteriorFacetBasis(mesh, element, side=number, quadrature=side.quadrature)
        vector = np.random.default_rng(0).random(side.N)
        np.testing.assert_allclose(side.interpolate(vector).grad, same.interpolate(vector).grad)
        np.testing.assert_allclose(side.normals, same.normals, rtol=0, atol=1e-12)
        np.testing.assert_array_equal(side.doflocs, same.doflocs)


def test_bases_on_thin_cells_far_from_the_origin():
    mesh = skfem.MeshQuad.init_tensor(1 + np.geomspace(1e-7, 1e-6, 5), [0, 0.3, 1])
    _, boundary, _ = Element(qt.basis(POISSON, 3, mesh=mesh), mesh).bases()
    assert boundary.dx.sum() == pytest.approx(2 + 18e-7, rel=1e-12)


@pytest.mark.parametrize("wavenumber", [1, 8])
def test_the_default_quadrature_follows_waves(wavenumber):
    operator = qt.Operator.parse(f"lap(u) + {wavenumber}^2*(1 + x/9)*u", "x y")
    element = Element(qt.plane_waves(operator, 2, mesh=MESH), MESH)
    masses = [asm(lambda u, v, w: u * v.conj(), element.bases(k)[0]) for k in (None, 50)]
    assert abs(masses[0] - masses[1]).max() < 1e-9 * abs(masses[1]).max()
    assert (len(element.bases()[0].W) > 50) == (wavenumber > 1)


def test_cubes_need_no_more_points():
    mesh = skfem.MeshHex().scaled([1, 2, 1e-3])
    element = Element(qt.basis(qt.Operator.parse("lap(u)", "x y z"), 2, mesh=mesh), mesh)
    assert len(skfem.CellBasis(mesh, element).W) == len(element.bases()[0].W) == 27


def test_the_prolongation_keeps_the_coarse_functions_that_are_in_the_space():
    operator = qt.Operator.parse("lap(a) + i*b_xx = 1; lap(b)", "x y", "a b")
    element = Element(qt.basis(operator, 2, mesh=MESH), MESH)
    coefficients = np.zeros((MESH.nelements, element.interior_dofs), complex)
    nodal = np.random.default_rng(0).random((MESH.nvertices, 2))
    coefficients[:, : element.block_size].flat = element.prolongation() @ nodal.ravel()
    values = element.solution(coefficients.ravel())(*MESH.p)
    np.testing.assert_allclose(values, nodal.T, rtol=0, atol=1e-12)


def test_the_basis_must_belong_to_the_mesh():
    basis = qt.basis(POISSON, 2, mesh=MESH)
    with pytest.raises(ValueError, match="has 8 cells in 2D, but the mesh has 32"):
        Element(basis, MESH.refined())
    with pytest.raises(ValueError, match="one centre"):
        Element(qt.basis(POISSON, 2), MESH)
    with pytest.raises(qt.CellError, match="another mesh"):
        Element(basis, skfem.MeshTri(MESH.p, MESH.t[:, ::-1].copy()))
    with pytest.raises(qt.CellError, match="another mesh"):
        skfem.CellBasis(MESH.translated((0.01, 0)), Element(basis, MESH))


def test_wrong_types():
    with pytest.raises(TypeError, match="expected a Mesh"):
        Element(qt.basis(POISSON, 2, mesh=MESH), 3)
    with pytest.raises(TypeError, match="expected a Basis"):
        Element(POISSON, MESH)
    with pytest.raises(TypeError, match="float or complex"):
        Element(qt.basis(POISSON, 2, field=Fraction), MESH)
    with pytest.raises(TypeError, match="dtype=complex"):
        Element(qt.basis(POISSON, 1, mesh=MESH, field=complex), MESH).constrain(np.eye(32), None)
