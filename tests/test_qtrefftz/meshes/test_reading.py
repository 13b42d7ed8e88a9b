import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import meshio
import numpy as np
import pytest
import skfem

import qtrefftz as qt
from qtrefftz.meshes import Mesh, as_mesh, shapes

GMSH = Path(__file__).parent / "gmsh"
HALVES = GMSH / "halves-4.1-text.msh"
FORMATS = ["2.2-text", "2.2-binary", "4.1-text", "4.1-binary"]
PARAMETRIC = [f"{name}-parametric" for name in ("2.2-text", "4.1-text", "4.1-binary")]


def volume(mesh):
    return sum(shapes.quadrature(mesh.vertices[cell][None], 0)[1].sum() for cell in mesh.cells)


def assert_is_halves(mesh):
    np.testing.assert_allclose(mesh.centers, Mesh.read(HALVES).centers, rtol=0, atol=1e-14)
    left = mesh.centers[:, 0] < 1
    assert [len(cell) for cell in mesh.cells] == [3] * 14 + [4] * 6
    assert volume(mesh) == pytest.approx(2)
    expected = {"left": left, 1: left, "right half": ~left, 2: ~left, 7: left | ~left}
    np.testing.assert_equal(dict(mesh.subdomains), expected)


@pytest.mark.parametrize("name", [*FORMATS, *PARAMETRIC, "4.0-text", "everything", "order2"])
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
    np.testing.assert_allclose(basis.center, Mesh.read(HALVES).centers, rtol=1e-11)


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


def members(mesh):
    return {key: np.flatnonzero(mask).tolist() for key, mask in mesh.subdomains.items()}


@pytest.mark.parametrize("mode", ["text", "binary"])
def test_partitions_keep_the_subdomains(mode):
    mesh = Mesh.read(GMSH / f"halves-partitioned-{mode}.msh")
    left = mesh.centers[:, 0] < 1
    expected = {"left": left, 1: left, "right half": ~left, 2: ~left, 7: np.ones(20, bool)}
    np.testing.assert_equal(dict(mesh.subdomains), expected)


@pytest.mark.parametrize("name", ["2.2-binary", "4.0-text"])
def test_other_parametric_files_name_the_option(name):
    with pytest.raises(ValueError, match=r"Mesh\.SaveParametric = 0"):
        Mesh.read(GMSH / f"halves-{name}-parametric.msh")


def test_versions_as_other_programs_name_them(tmp_path):
    (path := tmp_path / "a.msh").write_bytes(HALVES.read_bytes().replace(b"4.1 0 8", b"4 0 8"))
    assert_is_halves(Mesh.read(path))
    for data in (HALVES.read_bytes().replace(b"4.1 0 8", b"3 0 8"), b"$NOD\n0\n$ENDNOD\n"):
        path.write_bytes(data)
        with pytest.raises(ValueError, match=r"Mesh\.MshFileVersion"):
            Mesh.read(path)


@pytest.mark.parametrize("suffix", ["vtk", "vtu", "msh", "dat"])
def test_subdomains_that_scikit_fem_saves(suffix, tmp_path):
    sets = {"steel": [0, 3], "a-b:c": [3, 4, 5]}
    mesh = skfem.MeshTri().refined().with_subdomains({k: np.array(v) for k, v in sets.items()})
    mesh.with_defaults().save(path := tmp_path / f"a.{suffix}")
    assert members(Mesh.read(path)) == sets


def strip(**options):
    """A boundary line, two triangles and a square."""
    points = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (2, 0, 0), (2, 1, 0)]
    cells = [("line", [[0, 1]]), ("triangle", [[0, 1, 2], [0, 2, 3]]), ("quad", [[1, 4, 5, 2]])]
    return meshio.Mesh(np.array(points, float), cells, **options)


@pytest.mark.parametrize("suffix", ["vtk", "vtu", "inp"])
def test_sets_that_meshio_saves(suffix, tmp_path):
    sets = {"steel": [[], [1], [0]], "air": [[], [0], []], "wall": [[0], [], []]}
    sets = {name: [np.array(some, int) for some in blocks] for name, blocks in sets.items()}
    strip(cell_sets=sets).write(path := tmp_path / f"a.{suffix}")
    named = {key: cells for key, cells in members(Mesh.read(path)).items() if key not in (0, 1)}
    assert named == {"steel": [1, 2], "air": [0]}


@pytest.mark.parametrize("suffix", ["vtk", "vtu", "mesh", "avs"])
def test_labels_that_meshio_saves(suffix, tmp_path):
    strip(cell_data={"material": [[1], [4, 2], [4]]}).write(path := tmp_path / f"a.{suffix}")
    assert members(Mesh.read(path)) == {2: [1], 4: [0, 2]}


def test_labels_by_name(tmp_path):
    data = {"rank": [[0], [3, 2], [1]], "rock": [[1], [4, 2], [4]]}
    strip(cell_data=data).write(path := tmp_path / "a.vtu")
    assert not Mesh.read(path).subdomains
    assert members(Mesh.read(path, subdomains="rock")) == {2: [1], 4: [0, 2]}
    with pytest.raises(ValueError, match="only: 'rank', 'rock'"):
        Mesh.read(path, subdomains="soil")


def test_families_of_med():
    mesh = strip(cell_data={"cell_tags": [[0], [-1, -2], [-2]]})
    mesh.cell_tags = {-1: ["all", "air"], -2: ["all"]}
    assert members(as_mesh(mesh)) == {-2: [1, 2], -1: [0], "all": [0, 1, 2], "air": [0]}


def test_groups_of_flac3d(tmp_path):
    points = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 1), (1, 1, 0), (0.5, 0.5, -1)]
    lines = [f"G {k} {x} {y} {z}" for k, (x, y, z) in enumerate(points, 1)]
    lines += ["Z T4 1 1 2 3 4", "Z T4 2 2 3 4 5", "Z P5 9 1 3 2 7 6", "F T3 1 1 2 4"]
    lines += ['ZGROUP "rock" SLOT 1', " 1", 'ZGROUP "soft soil" SLOT 1', " 2 9"]
    lines += ['FGROUP "rock" SLOT 1', " 1", ""]
    (path := tmp_path / "a.f3grid").write_text("\n".join(lines))
    expected = {"rock": [0], "zone:rock:1": [0], "soft soil": [1, 2], "zone:soft soil:1": [1, 2]}
    assert members(Mesh.read(path)) == members(as_mesh(meshio.read(path))) == expected


def test_sets_of_abaqus(tmp_path):
    lines = ["*Node", "1, 0, 0", "2, 1, 0", "3, 1, 1", "4, 0, 1", "5, 2, 0", "6, 2, 1"]
    lines += ["*Element, type=CPS3", "7, 1, 2, 3", "** a comment"]
    lines += ["*Element, type=CPS3, elset=air", "9, 1, 3, 4"]
    lines += ["*ELEMENT, TYPE=S4, ELSET=steel", "11, 2, 5, 6, 3", "*Elset, elset=steel", "7,"]
    lines += ["*Elset, elset=all", "air, steel", "*Elset, elset=ends, generate", "7, 11, 4", ""]
    (path := tmp_path / "a.inp").write_text("\n".join(lines))
    expected = {"air": [1], "steel": [0, 2], "all": [0, 1, 2], "ends": [0, 2]}
    assert members(Mesh.read(path)) == expected
    path.write_text("\n".join(lines * 2))
    with pytest.raises(ValueError, match="flat mesh"):
        Mesh.read(path)


def nastran(path, *elements, line=",".join):
    points = [(0, 0), (1, 0), (1, 1), (0, 1)]
    grid = [f"GRID,{k},,{x}.,{y}.,0." for k, (x, y) in enumerate(points, 1)]
    cards = [line(card.split(",")) for card in (*grid, *elements)]
    path.write_text("\n".join(["BEGIN BULK", *cards, "ENDDATA", ""]))
    return Mesh.read(path)


@pytest.mark.parametrize("line", [",".join, lambda fields: "".join(f"{f:8}" for f in fields)])
@pytest.mark.parametrize("place", range(3))
def test_nastran_elements_without_a_property(line, place, tmp_path):
    cards = ["CTRIA3,1,5,1,2,3", "CTRIA3,2,,1,3,4"]
    cards.insert(place, "CBAR,3,,1,2,0.,0.,1.")
    assert members(nastran(tmp_path / "a.bdf", *cards, line=line)) == {5: [0], 2: [1]}


def test_nastran_files_that_would_be_misread(tmp_path):
    triangle, path = "CTRIA3,1,5,1,2,3", tmp_path / "a.bdf"
    with pytest.raises(ValueError, match="large fields"):
        nastran(path, triangle, "CTRIA3*,2,5,1,3", "*,4")
    with pytest.raises(ValueError, match="local coordinate systems"):
        nastran(path, triangle, "GRID,5,7,1.,90.,0.", "CORD2C,7,,0.,0.,0.,0.,0.,1.")
    path.write_text("BEGIN BULK\n")
    with pytest.raises(ValueError, match="cut off"):
        Mesh.read(path)


def test_reading_in_threads_leaves_the_standard_output_alone(tmp_path, capsys, monkeypatch):
    path, stream = tmp_path / "cell.vtu", sys.stdout
    cell = meshio.Mesh(np.eye(3, k=-1), [("triangle", [[0, 1, 2]])])
    cell.write(path)

    def read(_):
        with ThreadPoolExecutor(1) as other:
            other.submit(print, "heard").result()
        print("chatter")
        return cell

    monkeypatch.setattr(meshio, "read", read)
    with ThreadPoolExecutor(4) as pool:
        assert list(map(len, pool.map(Mesh.read, [path] * 20))) == [1] * 20
    assert sys.stdout is stream and capsys.readouterr().out == "heard\n" * 20
