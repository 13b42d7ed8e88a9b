import pickle

import ngsolve as ng
import numpy as np
import pytest
from netgen import occ
from ngsolve import meshes

import qtrefftz as qt
from qtrefftz.meshes import as_mesh


def ball(dimension):
    shape = occ.Circle((0, 0), 1).Face() if dimension == 2 else occ.Sphere((0, 0, 0), 1)
    return occ.OCCGeometry(shape, dim=dimension)


def second_order(mesh):
    mesh.SecondOrder()
    return ng.Mesh(mesh)


def curve(mesh):
    return ng.Mesh(mesh).Curve(3)


def refined():
    mesh = ng.Mesh(ng.unit_square.GenerateMesh(maxh=0.5))
    mesh.Refine()
    return mesh


def three_regions():
    faces = [occ.WorkPlane().MoveTo(x, 0).Rectangle(1, 1).Face() for x in range(3)]
    faces[0].name, faces[1].name, faces[2].name = "aba"
    geometry = occ.OCCGeometry(occ.Glue(faces), dim=2)
    return ng.Mesh(geometry.GenerateMesh(maxh=0.7, quad_dominated=True))


@pytest.mark.parametrize(
    "make",
    [
        lambda: meshes.Make1DMesh(4, periodic=True),
        lambda: meshes.MakeStructured3DMesh(hexes=True, nx=2),
        lambda: meshes.MakeStructured3DMesh(hexes=False, prism=True, nx=2),
        lambda: second_order(three_regions().ngmesh),
        lambda: second_order(ng.unit_cube.GenerateMesh(maxh=1)),
        lambda: curve(three_regions().ngmesh),
        refined,
        three_regions,
    ],
)
def test_cells_and_materials_are_those_of_ngsolve(make):
    source = make()
    mesh = pickle.loads(pickle.dumps(as_mesh(source)))
    for cell, element in enumerate(source.Elements()):
        assert mesh.cells[cell].tolist() == [vertex.nr for vertex in element.vertices]
        assert [key for key, mask in mesh.subdomains.items() if mask[cell]] == [element.mat]
    assert not mesh._curved.any()


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("bend", [second_order, curve])
def test_curved_cells_are_those_with_an_edge_on_the_sphere(bend, dimension):
    source = bend(ball(dimension).GenerateMesh(maxh=0.3))
    rim = {edge for facet in source.Elements(ng.BND) for edge in facet.edges}
    expected = [bool(rim & set(element.edges)) for element in source.Elements()]
    assert 0 < sum(expected) < source.ne
    np.testing.assert_array_equal(as_mesh(source)._curved, expected)
    laplace = qt.Operator.parse("lap(u)", list("xyz"[:dimension]))
    with pytest.warns(qt.AccuracyWarning, match="curved cell"):
        qt.basis(laplace, 2, mesh=source, orthonormal=True)
