import meshio
import numpy as np
import pytest
import skfem
from skfem.helpers import inner

import qtrefftz as qt
from qtrefftz.skfem import Element, asm, quadrature


def bent(mesh):
    return mesh.morphed(lambda p: p[0] * (1 + 0.3 * p[-1]), lambda p: p[1] + 0.2 * p[0] * p[-1])


MESHES = [
    *(skfem.MeshLine().refined(2), skfem.MeshTri.init_lshaped().refined()),
    skfem.MeshTri.init_tensor(np.geomspace(1e-6, 1, 20), [0, 1, 2]),
    *(bent(skfem.MeshQuad().refined()), skfem.MeshTri2.init_circle(1), skfem.MeshTet2.init_ball(0)),
    *(skfem.MeshTet().refined(), bent(skfem.MeshHex().refined())),
    skfem.MeshTri().refined() * skfem.MeshLine(),
]
on_meshes = pytest.mark.parametrize("mesh", MESHES, ids=lambda mesh: type(mesh).__name__)


def random_solution(mesh, equation="lap(u) + x*u = 1", unknowns="u"):
    operator = qt.Operator.parse(equation, list("xyz"[: mesh.dim()]), unknowns)
    element = Element(qt.basis(operator, 2, mesh=mesh), mesh)
    cells = skfem.CellBasis(mesh, element, quadrature=quadrature(mesh.refdom, 2))
    coefficients = np.random.default_rng(0).random(cells.N)
    return cells, coefficients, element.solution(coefficients)


@on_meshes
def test_values_in_every_cell(mesh):
    cells, coefficients, u = random_solution(mesh)
    field, x = cells.interpolate(coefficients), cells.global_coordinates()
    np.testing.assert_allclose(u(*x), field, rtol=0, atol=1e-9)
    np.testing.assert_allclose(
        u(*x, derivative=(1, 0, 0)[: len(x)]), field.grad[0], rtol=0, atol=1e-9
    )


@on_meshes
def test_the_boundary_is_inside_and_beyond_it_is_not(mesh):
    u = random_solution(mesh)[2]
    assert np.isfinite(u(*u.refined(1)[0].p)).all()
    beyond = mesh.p[:, mesh.p[0].argmax()] + 1e-3
    assert np.isnan(u(*beyond, outside=np.nan))
    with pytest.raises(ValueError, match="is outside the mesh"):
        u(*beyond)


def test_a_hole_is_outside():
    x, y = np.random.default_rng(0).uniform(-1, 1, (2, 500))
    values = random_solution(MESHES[1])[2](x, y, outside=np.nan)
    np.testing.assert_array_equal(np.isnan(values), (x > 0) & (y > 0))


def test_complex_values_agree_with_the_interpolator_of_scikit_fem():
    cells, coefficients, u = random_solution(skfem.MeshTri().refined(), "lap(u) + i*u = 1")
    points = np.random.default_rng(0).random((2, 9))
    np.testing.assert_allclose(u(*points), cells.interpolator(coefficients)(points))


def test_a_system_has_an_axis_for_its_unknowns():
    equations = ["lap(a) + i*b = 1", "lap(b) + c", "lap(c) + x*a"]
    cells, coefficients, u = random_solution(skfem.MeshTri().refined(), equations, "a b c")
    np.testing.assert_allclose(u(*cells.global_coordinates()), cells.interpolate(coefficients))
    assert u(0.5, 0.5).shape == (3,) and u([], []).shape == (3, 0)


def test_refined_agrees_with_refinterp():
    cells, coefficients, u = random_solution(MESHES[1])
    (ours, values), (theirs, expected) = u.refined(2), cells.refinterp(coefficients, 2)
    np.testing.assert_allclose(ours.p, theirs.p)
    np.testing.assert_allclose(values, expected)


@on_meshes
def test_the_file_shows_the_degree_and_the_jumps(mesh, tmp_path, capsys):
    operator = qt.Operator.parse("lap(a) + i*b_x; lap(b)", list("xyz"[: mesh.dim()]), "a b")
    element = Element(qt.basis(operator, 2, mesh=mesh, orthonormal=mesh.affine), mesh)
    cells = skfem.CellBasis(mesh, element, quadrature=quadrature(mesh.refdom, 6))
    x, number = cells.global_coordinates()[0], np.arange(mesh.nelements)[:, None]
    mass = asm(lambda u, v, w: inner(u, v.conj()), cells)
    load = asm(lambda v, w: inner(np.array([x**2 + number, 2j * x]), v.conj()), cells)
    element.solution(skfem.solve(mass, load)).save(tmp_path / "u.vtu")
    file = meshio.read(tmp_path / "u.vtu")
    corners, owners = file.cells[0].data, file.cell_data["cell"][0]
    x, data = file.points[corners, 0], {k: v[corners] for k, v in file.point_data.items()}
    assert len(corners) >= 4 * mesh.nelements and capsys.readouterr().err == ""
    np.testing.assert_allclose(data["a_real"], x**2 + owners[:, None], rtol=0, atol=1e-6)
    np.testing.assert_allclose(data["b_imag"], 2 * x, rtol=0, atol=1e-6)


def test_wrong_arguments():
    cells, coefficients, u = random_solution(MESHES[1])
    with pytest.raises(ValueError, match="the coefficients have the shape"):
        cells.elem.solution(coefficients[1:])
    with pytest.raises(TypeError, match="an array for each of x y"):
        u(np.zeros((2, 5)))
    with pytest.raises(ValueError, match="real and finite"):
        u(np.nan, 0)
    with pytest.raises(ValueError, match="0 or more"):
        u.refined(-1)
    with pytest.raises((ValueError, MemoryError), match="the refined mesh"):
        u.refined(30)
