"""A mesh file is read whole and in place, with its boundaries, or is refused."""

from pathlib import Path

import meshio
import netCDF4
import numpy as np
import pytest
from some_meshes import grid

from qtrefftz import Mesh

GMSH = Path(__file__).with_name("gmsh")
NODES = "*Node\n1, 0., 0.\n2, 1., 0.\n3, 1., 1.\n4, 0., 1.\n"
TRIANGLES = "*Element, type=CPE3\n1, 1, 2, 3\n2, 1, 3, 4\n"
PART = f"*Part, name=P\n{NODES}{TRIANGLES}*Elset, elset=Set-1\n1\n*End Part\n*Assembly, name=A\n"
INSTANCE = "*Instance, name=P-1, part=P\n{}*End Instance\n"
GRIDS = "BEGIN BULK\nGRID,1,,0.,0.,0.\nGRID,2,,1.,0.,0.\nGRID,3,,1.,1.,0.\nGRID,4,,0.,1.,0.\n"


@pytest.fixture
def read(tmp_path):
    def read(name, text):
        (tmp_path / name).write_bytes(text.encode())
        return Mesh.read(tmp_path / name)

    return read


def members(mesh):
    return {key: np.flatnonzero(mask).tolist() for key, mask in mesh.subdomains.items()}


@pytest.mark.parametrize("name", ["2.2-text", "4.0-text", "4.1-binary", "order2"])
def test_boundaries_of_gmsh(name):
    mesh = Mesh.read(GMSH / f"halves-{name}.msh")
    left = mesh.vertices[mesh.boundaries["left"]]
    assert left.shape[1:] == (2, 2) and (left[..., 0] == mesh.vertices[:, 0].min()).all()
    assert np.array_equal(mesh.boundaries[2], mesh.boundaries["wall"])


@pytest.mark.parametrize("kind", ["CPE4R", "CAX4", "AC2D4", "DC2D4", "cps4"])
def test_abaqus_types(read, kind):
    assert read("a.inp", f"{NODES}*Element, type={kind}\n1, 1, 2, 3, 4\n").scales.tolist() == [
        [0.5, 0.5]
    ]


def test_abaqus_assemblies_includes_and_case(read, tmp_path):
    sets = "*Elset, elset=Set-1, instance=P-1\n2\n*Elset, elset=Air\nP-1.SET-1\n"
    sets += "*Elset, elset=AIR\nP-1.2\n"
    model = "*End Assembly\n*Material, name=M\n*Elastic\n1., .3\n*Step\n*Static\n*End Step\n"
    mesh = read("a.inp", PART + INSTANCE.format("") + sets + model)
    assert members(mesh) == {"P-1.Set-1": [0], "Set-1": [1], "Air": [0, 1]}
    (tmp_path / "cells.inc").write_text(TRIANGLES)
    assert len(read("b.inp", f"{NODES}*INCLUDE, INPUT=cells.inc\n")) == 2


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.inp", PART + INSTANCE.format("10., 0., 0.\n")),
        ("a.inp", PART + 2 * INSTANCE.format("")),
        ("a.inp", f"*System\n1., 0., 0.\n{NODES}{TRIANGLES}"),
        ("a.inp", f"{NODES}{TRIANGLES}*Elgen\n1, 2, 1\n"),
        ("a.inp", NODES.replace("*Node", "*Node, system=C") + TRIANGLES),
        ("a.bdf", f"{GRIDS}GRDSET,,7\nCTRIA3,1,1,1,2,3\nENDDATA\n"),
        ("a.bdf", f"{GRIDS}CTRIA3,1,1,1,2,3\n=,*1,=,=,*1,*1\nENDDATA\n"),
        ("a.bdf", f"{GRIDS}CTRIA3,1,1,1,2,3\nCPLSTN3,2,1,1,3,4\nENDDATA\n"),
    ],
)
def test_what_might_move_or_make_cells_is_refused(read, name, text):
    with pytest.raises(ValueError, match="export a flat mesh"):
        read(name, text)


def test_nastran_case_includes_and_angles(read, tmp_path):
    (tmp_path / "more.bdf").write_text("ctria3,2,1,1,3,4\n")
    text = f"{GRIDS}PSHELL,1,1,.1\nCTRIA3,1,1,1,2,3\nINCLUDE 'more.bdf'\nENDDATA\n"
    assert read("a.bdf", text).cells.tolist() == [[0, 1, 2], [0, 2, 3]]
    assert read(
        "b.bdf", f"{GRIDS}CQUAD4,1,1,1,2,3,4,0.,0. $ a plate\nENDDATA\n"
    ).cells.tolist() == [[0, 1, 2, 3]]


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize("n", [7, 14, 23])
def test_su2(read, ending, n):
    mesh = grid(n)
    lines = ["NDIME= 2", f"NELEM= {mesh.nelements}", *(f"5 {a} {b} {c}" for a, b, c in mesh.t.T)]
    lines += [f"NPOIN= {mesh.nvertices}", *(f"{x} {y}" for x, y in mesh.p.T), "NMARK= 0", ""]
    assert np.array_equal(read("a.su2", ending.join(lines)).vertices, mesh.p.T)


def piece(kinds, offsets, corners):
    def array(name, values, kind="Int32"):
        return f'<DataArray type="{kind}" {name} format="ascii">{values}</DataArray>'

    points = array('NumberOfComponents="3"', "0 0 0 1 0 0 0 1 0 1 1 0", "Float64")
    named = zip(("types", "offsets", "connectivity"), (kinds, offsets, corners), strict=True)
    cells = "".join(array(f'Name="{name}"', values) for name, values in named)
    counts = f'NumberOfPoints="4" NumberOfCells="{len(kinds.split())}"'
    return f"<Piece {counts}><Points>{points}</Points><Cells>{cells}</Cells></Piece>"


@pytest.mark.parametrize(
    "pieces", [piece("5 6", "3 7", "0 1 2 0 1 2 3"), 2 * piece("5", "3", "0 1 2")]
)
def test_vtu_loses_no_cells(read, pieces):
    whole = f'<VTKFile type="UnstructuredGrid" version="0.1"><UnstructuredGrid>{pieces}'
    with pytest.raises(ValueError, match="plain cells"):
        read("a.vtu", whole + "</UnstructuredGrid></VTKFile>")


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_blocks_of_exodus(tmp_path):
    mesh, path = grid(1, 3), tmp_path / "a.exo"
    meshio.write_points_cells(path, mesh.p.T, [("tetra", mesh.t.T[:2]), ("tetra", mesh.t.T[2:])])
    with netCDF4.Dataset(path, "a") as file:
        file["eb_prop1"][:], file["connect2"].elem_type = [10, 20], "TETRA4"
    assert members(Mesh.read(path)) == {10: [0, 1], 20: [2, 3, 4, 5]}


def test_ucd_named_inp(read):
    text = "# UCD\n3 1 0 0 0\n1 0 0 0\n2 1 0 0\n3 0 1 0\n1 7 tri 1 2 3\n"
    assert members(read("a.inp", text)) == {7: [0]}
