from pathlib import Path

import meshio
import numpy as np
import pytest

import qtrefftz as qt
from qtrefftz.meshes import Mesh, as_mesh, shapes

GMSH = Path(__file__).parent / "gmsh"
HALVES = GMSH / "halves-4.1-text.msh"
FORMATS = ["2.2-text", "2.2-binary", "4.1-text", "4.1-binary"]


def volume(mesh):
    return sum(shapes.quadrature(mesh.vertices[cell][None], 0)[1].sum() for cell in mesh.cells)


def assert_is_halves(mesh):
    np.testing.assert_allclose(mesh.centers, Mesh.read(HALVES).centers, atol=1e-14)
    left = mesh.centers[:, 0] < 1
    assert [len(cell) for cell in mesh.cells] == [3] * 14 + [4] * 6
    assert volume(mesh) == pytest.approx(2)
    expected = {"left": left, 1: left, "right half": ~left, 2: ~left, 7: left | ~left}
    np.testing.assert_equal(mesh.subdomains, expected)


@pytest.mark.parametrize("name", [*FORMATS, "everything", "order2"])
def test_gmsh_formats(name, capfd):
    assert_is_halves(Mesh.read(GMSH / f"halves-{name}.msh"))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["2.2-text", "4.1-text"])
@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.replace(b"\n", b"\r\n"),
        lambda data: data.replace(b"\n", b"\r"),
        lambda data: data.replace(b"\n", b" \n"),
        lambda data: b"\xef\xbb\xbf\n" + data.rstrip(),
        lambda data: data.replace(b"wall", "wäll".encode("latin-1")),
    ],
)
def test_text_as_editors_save_it(name, change, tmp_path):
    (path := tmp_path / "a.msh").write_bytes(change((GMSH / f"halves-{name}.msh").read_bytes()))
    assert_is_halves(Mesh.read(path))


@pytest.mark.parametrize(
    ("name", "sizes", "total"),
    [("rod", {2}, 1), ("solids", {4, 5, 6, 8}, 3), ("solids-order2", {4, 5, 6, 8}, 3)],
)
def test_other_shapes(name, sizes, total):
    mesh = Mesh.read(GMSH / f"{name}.msh")
    assert set(map(len, mesh.cells)) == sizes
    assert volume(mesh) == pytest.approx(total)


def test_meshio_meshes_and_other_formats(tmp_path):
    loaded = meshio.read(GMSH / "halves-2.2-binary.msh")
    assert {2, 7, "right half"} <= as_mesh(loaded).subdomains.keys()
    meshio.write(path := tmp_path / "a.vtu", loaded)
    basis = qt.basis(qt.Operator.parse("lap(u)", "x y"), 2, mesh=path)
    np.testing.assert_allclose(basis.center, Mesh.read(HALVES).centers)


def test_a_surface_is_refused():
    with pytest.raises(qt.CellError, match="surfaces are not supported"):
        Mesh.read(GMSH / "skin.msh")


def test_cells_that_are_not_supported():
    with pytest.raises(ValueError, match="wedge15"):
        Mesh.read(GMSH / "solids-serendipity.msh")
    faces = [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]
    with pytest.raises(ValueError, match="'polyhedron4' are not supported"):
        as_mesh(meshio.Mesh(np.eye(4, 3), [("polyhedron4", [faces])]))


@pytest.mark.parametrize("name", FORMATS)
def test_files_that_are_cut_off(name, tmp_path):
    data = (GMSH / f"halves-{name}.msh").read_bytes()
    for length in (*range(0, len(data) - 2, 97), data.index(b"$EndElements") - 2):
        (path := tmp_path / "a.msh").write_bytes(data[:length])
        with pytest.raises(ValueError, match="cannot read the mesh"):
            Mesh.read(path)


@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.vtk", "a.unknown"])
def test_foreign_files_neither_print_nor_exit(name, tmp_path, capfd):
    (path := tmp_path / name).write_text("no mesh\n")
    with pytest.raises(ValueError, match=f"cannot read the mesh .*{name}"):
        Mesh.read(path)
    assert capfd.readouterr() == ("", "")


def test_a_missing_file(tmp_path):
    with pytest.raises(FileNotFoundError):
        Mesh.read(tmp_path / "a.msh")
