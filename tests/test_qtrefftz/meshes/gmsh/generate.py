"""Writes the Gmsh files of this folder, and the examples' plate. The tests do not run it."""

from pathlib import Path

import gmsh

HERE = Path(__file__).parent
model, occ = gmsh.model, gmsh.model.occ


def write(path, version=4.1, binary=False, everything=False, parametric=False):
    gmsh.option.setNumber("Mesh.SaveParametric", parametric)
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.option.setNumber("Mesh.SaveAll", everything)
    gmsh.write(str(HERE / path))


def generate(dimension, size, order=1):
    occ.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    model.mesh.generate(dimension)
    model.mesh.setOrder(order)


def halves():
    """[0, 2] x [0, 1]: triangles on the left, quadrilaterals on the right, groups that overlap."""
    occ.fragment([(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addRectangle(1, 0, 0, 1, 1))])
    occ.synchronize()
    model.mesh.setRecombine(2, 2)
    model.addPhysicalGroup(2, [1], 1, "left")
    model.addPhysicalGroup(2, [2], 2, "right half")
    model.addPhysicalGroup(2, [1, 2], 7)
    model.addPhysicalGroup(1, [1, 3], 2, "wall")
    model.addPhysicalGroup(1, [4], 9, "left")
    generate(2, 0.7)
    for version in (2.2, 4.1):
        write(f"halves-{version}-text.msh", version)
        write(f"halves-{version}-binary.msh", version, binary=True)
    write("halves-everything.msh", everything=True)
    write("halves-4.0-text.msh", 4.0)
    for version, binary in [(2.2, False), (2.2, True), (4.0, False), (4.1, False), (4.1, True)]:
        name = f"halves-{version}-{'binary' if binary else 'text'}-parametric.msh"
        write(name, version, binary, parametric=True)
    model.mesh.setOrder(2)
    write("halves-order2.msh", binary=True)
    model.mesh.setOrder(1)
    gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", True)
    model.mesh.partition(3)
    write("halves-partitioned-text.msh")
    write("halves-partitioned-binary.msh", binary=True)


def disc():
    occ.addDisk(0, 0, 0, 1, 1)
    generate(2, 0.9, order=2)
    write("disc-order2.msh")


def solids():
    """[0, 2] x [0, 1] x [0, 1] in hexahedra and prisms, under a unit cube of the other solids."""
    occ.fragment([(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addRectangle(1, 0, 0, 1, 1))])
    occ.extrude([(2, 1), (2, 2)], 0, 0, 1, [1], recombine=True)
    occ.synchronize()
    occ.extrude(model.getEntitiesInBoundingBox(-0.1, -0.1, 0.9, 1.1, 1.1, 1.1, 2), 0, 0, 1)
    occ.synchronize()
    for _, curve in model.getEntities(1):
        model.mesh.setTransfiniteCurve(curve, 2)
    model.mesh.setTransfiniteSurface(1)
    model.mesh.setRecombine(2, 1)
    model.addPhysicalGroup(3, [tag for _, tag in model.getEntities(3)], 1, "body")
    model.addPhysicalGroup(2, [1], 1, "floor")
    generate(3, 1.5)
    write("solids.msh", binary=True)
    model.mesh.setOrder(2)
    write("solids-order2.msh", binary=True)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 1)
    model.mesh.setOrder(1)
    model.mesh.setOrder(2)
    write("solids-serendipity.msh", binary=True)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 0)


def skin():
    occ.addBox(0, 0, 0, 1, 1, 1)
    generate(2, 2)
    write("skin.msh", 2.2)


def rod():
    occ.addLine(occ.addPoint(0, 0, 0), occ.addPoint(1, 0, 0))
    generate(1, 0.25, order=2)
    write("rod.msh")


def plate():
    hexagon = [(0.7, 0.5), (0.6, 0.67), (0.4, 0.67), (0.3, 0.5), (0.4, 0.33), (0.6, 0.33)]
    points = [occ.addPoint(x, y, 0) for x, y in hexagon]
    hole = occ.addCurveLoop([occ.addLine(points[k - 1], points[k]) for k in range(6)])
    occ.cut([(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addPlaneSurface([hole]))])
    occ.synchronize()
    model.addPhysicalGroup(2, [tag for _, tag in model.getEntities(2)], 1, "plate")
    model.addPhysicalGroup(1, [tag for _, tag in model.getEntities(1)], 2, "rim")
    generate(2, 0.3)
    write("../../../../docs/examples/plate.msh")


if __name__ == "__main__":
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 2)
    for shape in (halves, disc, solids, skin, rod, plate):
        gmsh.clear()
        shape()
    gmsh.finalize()
