"""Exodus files. meshio drops the names of their blocks, and knows few spellings of a type."""

import shutil
from pathlib import Path

import meshio
import numpy as np

from qtrefftz.errors import optional

# Exodus goes by the first three letters of a type, and by the number of nodes.
_TYPES = {
    ("TRI", 3): "TRI3",
    ("TRI", 6): "TRI6",
    ("QUA", 4): "QUAD4",
    ("TET", 4): "TETRA",
    ("TET", 10): "TETRA10",
    ("PYR", 5): "PYRAMID",
    ("WED", 6): "WEDGE",
    ("HEX", 8): "HEX8",
}


def read(path: Path, scratch: Path) -> meshio.Mesh:
    with optional("netCDF4", "exodus").Dataset(shutil.copyfile(path, scratch), "a") as file:
        file.set_auto_mask(False)
        blocks = {int(k[7:]) - 1: x for k, x in file.variables.items() if k.startswith("connect")}
        for block in blocks.values():
            kind = block.elem_type[:3].upper(), block.shape[1]
            block.elem_type = _TYPES.get(kind, block.elem_type)
        numbers = file["eb_prop1"][:].tolist() if "eb_prop1" in file.variables else []
        letters = file["eb_names"][:] if "eb_names" in file.variables else []
        names = [row.tobytes().partition(b"\0")[0].decode(errors="replace") for row in letters]
    mesh = meshio.read(scratch, "exodus")
    for position, k in enumerate(blocks):
        for key in numbers[k : k + 1] + [name for name in names[k : k + 1] if name]:
            mesh.cell_sets.setdefault(key, {})[position] = np.arange(len(mesh.cells[position]))
    return mesh
