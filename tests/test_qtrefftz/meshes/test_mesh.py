import pickle
import subprocess
import sys
import tracemalloc
from fractions import Fraction

import dask.array as da
import meshio
import numpy as np
import pytest
import skfem

import qtrefftz as qt
from qtrefftz.meshes import Mesh, as_mesh

POINTS = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [2, 1]]
MIXED = [[1, 4, 5], [0, 1, 2, 3], [1, 5, 2]]
CUBE = [[x, y, z] for z in (0, 1) for y in (0, 1) for x in (0, 1)]
LAPLACE = qt.Operator.parse("lap(u)", "x y")


def test_mixed_cells_keep_their_order():
    mesh = Mesh(POINTS, MIXED)
    np.testing.assert_allclose(mesh.centers, [[5 / 3, 1 / 3], [0.5, 0.5], [4 / 3, 2 / 3]])
    assert [cell.tolist() for cell in mesh.cells] == MIXED
    assert repr(mesh) == "<Mesh: 3 cells in 2D>"
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(mesh)).centers, mesh.centers)


def test_scales_follow_each_axis():
    mesh = Mesh(np.array(POINTS) * [1e3, 1e-9], [[0, 1, 2, 3]])
    np.testing.assert_allclose(qt.basis(LAPLACE, 3, mesh=mesh).scale, [[500, 5e-10]])
    np.testing.assert_array_equal(qt.basis(LAPLACE, 3, mesh=mesh, scale=2).scale, [[2, 2]])


def test_forms_of_plain_arrays():
    assert Mesh([0, 1, 3], [[0, 1], [2, 1]]).centers.tolist() == [[0.5], [2]]
    assert Mesh(np.c_[POINTS, [0] * 5 + [1e-17]], MIXED).dimension == 2
    assert Mesh([*POINTS, [np.nan, 0]], np.array([[0.0, 1, 2]])).cells.tolist() == [[0, 1, 2]]
    assert Mesh(np.r_[np.eye(4), [[0] * 4]], [range(5)]).dimension == 4


def test_the_mesh_owns_its_arrays():
    points, cells = np.array(POINTS, float), np.array([[0, 1, 2]])
    mesh = Mesh(points, cells)
    points[:], cells[:] = 0, 0
    assert mesh.vertices[mesh.cells].tolist() == [POINTS[:3]]


@pytest.mark.parametrize(
    ("vertices", "cells", "message"),
    [
        (POINTS, [[0, 1, 2], [0, 1, 4]], r"no area \(cell 1\)"),
        (POINTS, [[0, 1, 4]], r"no area \(cell 0\)"),
        (np.array([[0, 0], [0.1, 0.2], [0.3, 0.6]]) + 1e6, [[0, 1, 2]], "no area"),
        (POINTS, [[0, 1, 2], [0, 1, 6], [-1, 0, 1]], r"outside 0 to 5 \(cells 1, 2\)"),
        (POINTS, [[0, 1, 2], [0, 1, 3, 2]], r"tangled.*\(cell 1\)"),
        (POINTS, [[0, 1, 2], [0, 1]], r"no cell in 2D has 2 corners.*\(cell 1\)"),
        ([[0, 0], [2, 0], [0, 2], [1, 0], [1, 1], [0, 1]], [range(6)], "only its corners"),
        (np.transpose(POINTS), [[0, 1, 2]], "one row per vertex"),
        ([[0, 0], [1, np.inf], [0, 1]], [[0, 1, 2]], r"NaN or infinite \(cell 0\)"),
        (CUBE, [[0, 1, 4]], "surfaces"),
        (CUBE, [range(8)], "tangled"),
        (CUBE, [range(7)], "7 corners"),
        (CUBE, [[0, 1, 2, 4], [0, 1, 6, 7]], r"no volume \(cell 1\)"),
        ([0, 1, 1], [[0, 1], [1, 2]], r"no length \(cell 1\)"),
        (POINTS, [], "no cells"),
        ([], [[0, 1]], "vertices has the shape"),
    ],
)
def test_bad_meshes(vertices, cells, message):
    with pytest.raises(ValueError, match=message):
        Mesh(vertices, cells)


@pytest.mark.parametrize(
    "mesh", [(POINTS, [0, 1, 2]), (POINTS, [[0, 1, 2.5]]), ([[1j, 0]], MIXED), ("ab", MIXED), 3]
)
def test_wrong_types(mesh):
    with pytest.raises(TypeError, match=r"needs|expected a Mesh"):
        as_mesh(mesh)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mesh": (POINTS, MIXED), "center": (0, 0)}, "either center or mesh"),
        ({"mesh": ([0, 1], [[0, 1]])}, "the mesh is 1D, but the operator has the variables x y"),
        ({"orthonormal": True}, "needs a mesh"),
        ({"mesh": (POINTS, MIXED[1:2]), "orthonormal": True, "field": Fraction}, "float or"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        qt.basis(LAPLACE, 2, **options)


def halves_in_skfem():
    left = {"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5}
    return skfem.MeshQuad().refined().with_subdomains(left)


def halves_in_ngsolve():
    from netgen.occ import Glue, OCCGeometry, WorkPlane
    from ngsolve import Mesh

    faces = [WorkPlane().MoveTo(x, 0).Rectangle(0.5, 1).Face() for x in (0, 0.5)]
    faces[0].name, faces[1].name = "ab"
    return Mesh(OCCGeometry(Glue(faces), dim=2).GenerateMesh(maxh=0.5))


@pytest.mark.parametrize(
    "make",
    [
        halves_in_skfem,
        halves_in_ngsolve,
        lambda: Mesh(np.array(POINTS) / 2, MIXED, list("bab")),
        lambda: Mesh(np.array(POINTS) / 2, MIXED, {"a": [1], "b": [True, False, True]}),
        lambda: meshio.Mesh(
            np.array(POINTS) / 2,
            [("line", [[0, 1]]), ("polygon", MIXED[1:2]), ("triangle", MIXED[::2])],
            cell_sets={"a": [[0], [0], []], "b": [None, None, [0, 1]]},
        ),
    ],
)
def test_coefficients_by_subdomain(make):
    mesh = make()
    pieces = qt.Operator.parse("lap(u) + k*u", "x y", parameters={"k": {"a": 2, "b": "1 + x"}})
    same = qt.Operator.parse("lap(u) + k*u", "x y", parameters={"k": lambda x, y: _k(x)})
    expected = qt.basis(same, 4, mesh=mesh).coefficients
    np.testing.assert_allclose(
        qt.basis(pieces, 4, mesh=mesh).coefficients, expected, rtol=0, atol=1e-14
    )


def _k(x):
    return np.where(x < 0.5, 2, 1 + x)


@pytest.mark.parametrize("mask", [[0, 0, 1], [1, 1, 1], [0, 2, 2]])
def test_an_integer_mask_is_not_taken_for_cell_numbers(mask):
    with pytest.raises(ValueError, match=r"astype\(bool\)"):
        Mesh(POINTS, MIXED, {"a": np.array(mask)})


def test_a_computed_lazy_basis_has_its_residual():
    centers, operator = np.array(POINTS) / 2, qt.Operator.parse("u_xx + exp(x)*u_yy = y")
    basis = qt.basis(operator, 3, da.from_array(centers, chunks=4), 0.1).compute()
    assert basis.residual().max() < 1e-14
    basis.coefficients[4] += 1
    assert np.flatnonzero(basis.residual() > 1e-3).tolist() == [4]


@pytest.mark.parametrize("subdomains", [[1, 2], {"a": [3]}, {"a": [True]}, {"a": [0.5]}])
def test_bad_subdomains(subdomains):
    with pytest.raises(ValueError, match="subdomain"):
        Mesh(POINTS, MIXED, subdomains)


def test_thousands_of_subdomains_take_memory_for_their_members_only():
    count, labels = 50_000, np.random.default_rng(0).integers(5000, size=50_000)
    tracemalloc.start()
    mesh = Mesh(np.arange(count + 1), np.arange(count)[:, None] + [0, 1], labels)
    owners = mesh._subdomains.owners(keys := tuple(mesh._subdomains)[::-1])
    size, peak = len(pickle.dumps(mesh)), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert max(size, peak) < 400 * count  # Masks would take 5,000 bytes a cell.
    np.testing.assert_array_equal(np.take(keys, owners), labels)
    assert len(repr(mesh)) < 100


def test_subdomains_are_a_dict_that_may_be_changed():
    mesh = Mesh(POINTS, MIXED, list("aba"))
    assert mesh._subdomains.owners(("b",)).tolist() == [-1, 0, -1]
    mesh.subdomains["b"] = mesh.centers[:, 0] > 1
    del mesh.subdomains["a"]
    assert mesh._subdomains.owners(("b",)).tolist() == [0, -1, 0]
    copied = Mesh(POINTS, MIXED, mesh.subdomains).subdomains
    np.testing.assert_equal(copied, {"b": [True, False, True]})


def test_a_part_of_the_cells():
    mesh = Mesh(POINTS, MIXED, [1, 1, 2])
    operator = qt.Operator.parse("lap(u) + k*u", "x y", parameters={"k": {1: 1, 2: 5}})
    _, (_, part) = qt.basis_chunks(operator, 3, mesh=mesh, orthonormal=True, chunk_size=2)
    whole = qt.basis(operator, 3, mesh=mesh, orthonormal=True)
    np.testing.assert_allclose(part.coefficients, whole.coefficients[2:], rtol=0, atol=1e-12)


def test_periodic_meshes_keep_their_geometry():
    axes = [np.linspace(0, 1, 4)] * 2
    periodic = as_mesh(skfem.MeshTri1DG.init_tensor(*axes, periodic=[0]))
    np.testing.assert_allclose(periodic.centers, as_mesh(skfem.MeshTri.init_tensor(*axes)).centers)


def test_extras_load_only_when_used():
    code = """if True:
        import sys, qtrefftz.meshes
        assert not {"scipy", "meshio", "skfem", "ngsolve"} & set(sys.modules)
        sys.modules.update(skfem=None, ngsolve=None, meshio=None)
        for use in "import qtrefftz.skfem", "import qtrefftz.ngsolve", "Mesh.read('a.msh')":
            try:
                exec(use, vars(qtrefftz.meshes))
            except ImportError as error:
                print(error)
    """
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    for extra in ("skfem", "ngsolve", "meshio"):
        assert f'pip install "qtrefftz[{extra}]"' in printed
