"""`Element` on cells that scikit-fem lacks, with several spaces, and on meshes with cracks."""

import meshio
import numpy as np
import pytest
import skfem
from some_meshes import agglomerates, grid, prisms, voronoi

import qtrefftz as qt
from qtrefftz.meshes import as_mesh
from qtrefftz.skfem import Element, asm

pytestmark = pytest.mark.filterwarnings("error")
LAPLACE = {d: qt.Operator.parse("lap(u)", list("xyz"[:d])) for d in (2, 3)}
# A square beside two halves of a square. Vertex 6 hangs on the large cell's edge.
HANGING = [(0, 0), (1, 0), (1, 1), (0, 1), (2, 0), (2, 0.5), (1, 0.5), (2, 1)]
HALVES = [(1, 4, 5, 6), (6, 5, 7, 2)]
U = [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3)]


def element_on(mesh, degree=2, **options):
    mesh = as_mesh(mesh)
    return Element(qt.basis(LAPLACE[mesh.dimension], degree, mesh=mesh, **options), mesh)


def pyramids():
    cube = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    faces = [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]
    return qt.Mesh([*cube, (0.4, 0.5, 0.6)], [(*face, 8) for face in faces])


@pytest.mark.parametrize(
    ("mesh", "volume", "surface"),
    [
        (voronoi(3), 1, 4),
        (qt.Mesh(HANGING, [(0, 1, 6, 2, 3), *HALVES]), 2, 6),
        (qt.Mesh(U, [range(8), (5, 4, 3, 6)]), 9, 12),
        (prisms(2), 1, 6),
        (pyramids(), 1, 6),
        (agglomerates(2), 1, 6),
    ],
)
def test_cells_boundary_and_orthonormal_functions(mesh, volume, surface):
    cells, boundary, sides = element_on(mesh, constraints="projected", orthonormal=True).bases()
    assert (cells.dx.sum(), boundary.dx.sum()) == pytest.approx((volume, surface))
    assert np.not_equal(*sides[0].default_parameters()["cells"]).all()
    assert len(mesh) * (5 if mesh.dimension == 2 else 9) == cells.N
    assert np.abs(asm(lambda u, v, w: u * v, cells) - np.eye(cells.N)).max() < 1e-10


def test_spaces_on_parts_have_no_padding():
    mesh = voronoi(2)
    low, high = (
        qt.basis(LAPLACE[2], p, mesh=mesh.select(some)) for p, some in ((1, [3, 0]), (3, [1, 2]))
    )
    element = Element([low, high], mesh)
    mass = asm(lambda u, v, w: u * v, element.bases()[0]).toarray()
    assert len(mass) == np.linalg.matrix_rank(mass) == 2 * 3 + 2 * 7 and element.block_size is None
    for spaces, message in ([low], r"no space \(cells 1, 2\)"), ([low, high, low], "more than one"):
        with pytest.raises(qt.CellError, match=message):
            Element(spaces, mesh)


def test_agglomerates_keep_subdomains_and_boundaries():
    mesh = as_mesh(grid(2))
    mesh.subdomains = {"low": mesh.centers[:, 1] < 0.5}
    joined = mesh.agglomerate(mesh.centers[:, 1] > 0.5)
    assert joined.subdomains["low"].tolist() == [True, False]
    element = element_on(joined)
    assert (element.bases()[1].dx * element.on_boundary("left")).sum() == pytest.approx(1)
    with pytest.raises(qt.CellError, match="partly in the subdomain 'low'"):
        mesh.agglomerate(mesh.centers[:, 0] > 0.5)


def test_cracks_are_named_and_slits_are_meant():
    with pytest.raises(qt.CellError, match=r"without sharing vertices, as at \(1, "):
        element_on((HANGING, [(0, 1, 2, 3), *HALVES])).bases()
    doubled = [(0, 0), (1, 0), (0, 1), (1, 0), (0, 1), (1, 1)], [(0, 1, 2), (3, 4, 5)]
    with pytest.raises(qt.CellError, match="without sharing"):
        element_on(doubled).bases()
    assert (
        element_on(qt.Mesh(*doubled, boundaries={"slit": [(1, 2), (3, 4)]})).bases()[1].nelems == 6
    )
    given = skfem.MeshTri(*(np.transpose(part).copy() for part in doubled))
    with pytest.warns(qt.AccuracyWarning, match="without sharing"):
        Element(qt.basis(LAPLACE[2], 1, mesh=given), given).bases()


def test_an_edge_as_short_as_rounding_is_no_crack():
    vertices = [(-3e-12, 1), (1e-13, 1 - 2e-12), (1, 1), (1, 2), (-3e-12, 2), (0, 0), (1, 0)]
    u = qt.solve(LAPLACE[2], (vertices, [range(5), (5, 6, 2, 1)]), 2, "u = x*y")
    assert u(0.5, [0.5, 1.5]) == pytest.approx([0.25, 0.75], rel=1e-9)


def test_flat_pieces_and_notches_of_polygons():
    flat = [(0, 0), (0.5, 0), (1, 0), (1, 1), (0, 1)], [range(5)]
    L = qt.Operator.parse("div(k*grad(u))", "x y", parameters={"k": qt.sampled(lambda x, y: 1 + x)})
    assert qt.basis(L, 3, mesh=flat, constraints="projected").coefficients.shape == (1, 10, 7)
    L = qt.Operator.parse("u_xx + u_yy + u/((x - 1.5)^2 + (y - 2.5)^2)")
    assert qt.basis(L, 2, mesh=(U, [range(8)]), constraints="projected").coefficients.shape == (
        1,
        6,
        5,
    )


def test_saved_cells_are_right_handed(tmp_path):
    qt.solve(LAPLACE[3], skfem.MeshTet(), 1, "u = 1 + x").save(tmp_path / "u.vtu", 1)
    file = meshio.read(tmp_path / "u.vtu")
    corners = file.cells[0].data
    volumes = np.linalg.det(file.points[corners[:, 1:]] - file.points[corners[:, :1]]) / 6
    assert volumes.min() > 0
    assert volumes @ file.point_data["u"][corners].mean(axis=1) == pytest.approx(1.5)


def test_vertices_far_from_the_origin_are_inside():
    mesh = grid(8, boxes=True).scaled(0.7).translated((5e6, 5e6))
    u = qt.solve(LAPLACE[2], mesh, 1, "u = x - 5e6")
    assert np.abs(u(*mesh.p) - (mesh.p[0] - 5e6)).max() < 1e-6


def test_what_cannot_work_is_refused_at_once():
    periodic = skfem.MeshTri1DG.init_tensor(*[np.linspace(0, 1, 4)] * 2, periodic=[0])
    with pytest.raises(ValueError, match="periodic"):
        Element(qt.basis(LAPLACE[2], 1, mesh=periodic), periodic).bases()
    with pytest.raises(ValueError, match="too large"):
        element_on(grid(1)).bases(4000)


def test_asm_takes_what_scikit_fem_takes():
    plain = skfem.CellBasis(grid(1), skfem.ElementTriP1())
    assert asm(lambda v, w: w.v * v, plain, v=2.0).sum() == pytest.approx(2)
    both = plain.with_element(skfem.ElementTriP1() * skfem.ElementTriP0())
    assert asm(lambda u, p, v, q, w: u * v + p * q, both).sum() == pytest.approx(2)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # Old Matplotlib has some on import.
def test_plots_keep_names_as_text(d):
    L = qt.Operator.parse("lap(u) = i", list("xyz"[:d]))
    figure = qt.solve(L, grid(1, d), 2, "u = 0").plot()
    figure.canvas.draw()
    assert (
        figure.axes[0].get_title().startswith("u_real")
        and not figure.axes[0].title.get_parse_math()
    )


def test_the_prisms_of_scikit_fem_have_facets():
    mesh = skfem.MeshTri() * skfem.MeshLine().refined()
    cells, boundary, sides = Element(qt.basis(LAPLACE[3], 2, mesh=mesh), mesh).bases()
    assert cells.N == 4 * 9
    assert np.allclose([part.dx.sum() for part in (cells, boundary, sides[0])], [1, 6, 1 + 2**0.5])


def test_vertex_values_on_agglomerates():
    mesh = agglomerates(2)
    k = qt.sampled(1 + mesh.vertices[:, 0])
    found, expected = (
        qt.basis(qt.Operator.parse("div(k*grad(u))", "x y z", parameters={"k": each}), 2, mesh=mesh)
        for each in (k, "1 + x")
    )
    assert np.abs(found.coefficients - expected.coefficients).max() < 1e-10
