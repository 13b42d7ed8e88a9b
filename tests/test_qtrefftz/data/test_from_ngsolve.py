import pickle

import ngsolve as ng
import numpy as np
import pytest
from netgen import occ
from ngsolve import meshes

from qtrefftz.data.sampled import as_probe
from qtrefftz.meshes import Mesh, as_mesh

RULE = ng.IntegrationRule([(0.2, 0.1, 0.3), (0.05, 0.6, 0.1), (0.3, 0.3, 0.3)], [1] * 3)


def at_rule(function, source):
    return function(source.MapToAllElements(RULE, ng.VOL)).reshape(source.ne, 3, *function.shape)


def points_in(source):
    return at_rule(ng.CF((ng.x, ng.y, ng.z)), source)[..., : source.dim]


def halves():
    faces = [occ.WorkPlane().MoveTo(x, 0).Rectangle(1, 1).Face() for x in range(2)]
    faces[0].name, faces[1].name = "ab"
    geometry = occ.OCCGeometry(occ.Glue(faces), dim=2)
    return ng.Mesh(geometry.GenerateMesh(maxh=0.6, quad_dominated=True))


def disc():
    geometry = occ.OCCGeometry(occ.Circle((0, 0), 1).Face(), dim=2)
    return ng.Mesh(geometry.GenerateMesh(maxh=0.7)).Curve(3)


def solid(**options):
    return meshes.MakeStructured3DMesh(
        nx=2, mapping=lambda x, y, z: (x + x * y * z, y, z), **options
    )


@pytest.mark.parametrize(
    "source",
    [
        meshes.Make1DMesh(3),
        halves(),
        disc(),
        solid(),
        solid(hexes=False),
        solid(hexes=False, prism=True),
    ],
)
def test_functions_with_jumps(source):
    u = ng.GridFunction(ng.L2(source, order=2, complex=True))
    u.vec.FV().NumPy()[:] = 1j + np.random.default_rng(0).random(len(u.vec))
    mesh, cells = pickle.loads(pickle.dumps(as_mesh(source))), np.arange(source.ne)[::-1]
    for function in (u, ng.sin(ng.x * u) * ng.grad(u)):
        probe, expected = as_probe(function), at_rule(function, source)[cells]
        assert (probe.shape, probe.is_complex) == (expected.shape[2:], True)
        for where in [(mesh, cells), ()]:
            np.testing.assert_allclose(
                probe(points_in(source)[cells], *where), expected, rtol=0, atol=1e-9
            )


def test_formulas_need_no_mesh_and_see_new_parameters():
    k, points = ng.Parameter(1), np.random.default_rng(0).uniform(-50, 50, (3, 4, 2))
    probe = as_probe(ng.CF((k * ng.x, 1, 0, ng.y), dims=(2, 2)))
    k.Set(3)
    np.testing.assert_allclose(probe(points)[..., [0, 1], [0, 1]], points * [3, 1], rtol=1e-11)
    np.testing.assert_array_equal(as_probe(k)(points), np.full((3, 4), 3.0), strict=True)


def test_materials_need_their_mesh():
    source = halves()
    probe, points = as_probe(source.MaterialCF({"a": 2, "b": ng.y})), points_in(source)
    mesh, cells = as_mesh(source), np.arange(source.ne)
    expected = np.where(points[..., 0] < 1, 2, points[..., 1])
    np.testing.assert_allclose(probe(points, mesh, cells), expected, rtol=1e-11)
    with pytest.raises(ValueError, match="depends on materials"):
        probe(points, Mesh(mesh.vertices, mesh.cells), cells)


def test_nan_where_a_grid_function_has_no_value():
    source, square = halves(), ng.Mesh(ng.unit_square.GenerateMesh(maxh=0.7))
    points, where = points_in(source), (as_mesh(source), np.arange(source.ne))
    expected = np.where(points[..., 0] < 1, 2 * points[..., 1] ** 2, np.nan)
    for space in (ng.H1(square, order=2), ng.H1(source, order=2, definedon="a")):
        u = ng.GridFunction(space)
        u.Set(ng.y**2)
        for function in (2 * u, source.MaterialCF({"a": 2}) * u)[: 1 + (space.mesh is square)]:
            np.testing.assert_allclose(as_probe(function)(points, *where), expected, rtol=1e-11)


def test_vertex_values_on_a_mesh_of_second_order():
    source = halves()
    source.ngmesh.SecondOrder()
    source = ng.Mesh(source.ngmesh)
    probe, points = as_probe([v.point[1] for v in source.vertices]), points_in(source)
    np.testing.assert_allclose(
        probe(points, as_mesh(source), np.arange(source.ne)), points[..., 1], rtol=1e-11
    )


def test_a_product_has_no_value():
    source = halves()
    with pytest.raises(ValueError, match="cannot evaluate"):
        as_probe(ng.GridFunction(ng.H1(source) * ng.L2(source)))(points_in(source))


def test_a_complex_parameter():
    probe = as_probe(parameter := ng.ParameterC(1j))
    parameter.Set(2 + 1j)
    assert (probe(np.ones((2, 3, 2))) == 2 + 1j).all()


def test_functions_of_the_cells_are_known_by_their_description():
    source = meshes.MakeStructured2DMesh(quads=False, nx=2, ny=2)
    linear = ng.Interpolate(ng.x**3, ng.H1(source, order=1))
    mesh, special = as_mesh(source), ng.specialcf
    points, cells = mesh.centers[:, None], np.arange(len(mesh))
    for function in linear, special.mesh_size, special.xref(2)[0], special.JacobianMatrix(2)[0, 0]:
        expected = function(source(*mesh.centers.T.copy()))
        assert as_probe(function)(points, mesh, cells) == pytest.approx(expected)
        with pytest.raises(ValueError, match="materials or cells"):
            as_probe(function)(points)


def test_the_mesh_size_does_not_hide_where_a_grid_function_ends():
    halves = [occ.MoveTo(x, 0).Rectangle(1, 1).Face() for x in (0, 1)]
    halves[0].name = "left"
    source = ng.Mesh(occ.OCCGeometry(occ.Glue(halves), dim=2).GenerateMesh(maxh=1))
    probe = as_probe(ng.GridFunction(ng.H1(source, definedon="left")) * ng.specialcf.mesh_size)
    assert np.isnan(probe(np.array([[(0.5, 0.4)], [(1.5, 0.4)]]))).ravel().tolist() == [False, True]
    assert set(as_mesh(source).boundaries) == {"default"}
