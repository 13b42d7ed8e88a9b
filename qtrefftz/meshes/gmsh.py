"""What meshio needs help with in Gmsh files.

It reads a cut-off text file in part without failing. In format 4.1 it keeps only one physical tag
for each entity, and fails if some have none. So the entities are read here.
"""

import codecs
import re
import shlex
from io import BytesIO
from tempfile import TemporaryFile
from typing import Any

import numpy as np


def read(meshio: Any, data: bytes) -> Any:
    data = data.removeprefix(codecs.BOM_UTF8).lstrip()
    if b"$EndElements" not in data:
        raise ValueError("it has no $EndElements, so it is cut off or holds no mesh")
    if b"\n" not in data:
        data = data.replace(b"\r", b"\n")
    version, mode, size = _section(data, b"MeshFormat").split()[:3]
    names, entities = _section(data, b"PhysicalNames"), _section(data, b"Entities")
    groups = None
    if entities and version == b"4.1":
        groups = _physical_groups(entities, mode != b"0", int(size))
        data = _without(data, b"Entities")
    with TemporaryFile() as file:
        file.write(_without(data, b"PhysicalNames"))
        file.seek(0)
        mesh = meshio.gmsh.main.read_buffer(file)
    dimension = max((block.dim for block in mesh.cells), default=0)
    # A boundary may share its name with a subdomain.
    mesh.field_data = {name: (tag, d) for d, tag, name in _names(names) if d == dimension}
    if groups is not None:
        owners = mesh.cell_data["gmsh:geometrical"]
        mesh.cell_sets = {
            tag: [np.flatnonzero(np.isin(owner, members)) for owner in owners]
            for tag, members in groups[dimension].items()
        }
    return mesh


def _find(data: bytes, name: bytes) -> re.Match[bytes] | None:
    return re.search(rb"\$%s[ \t\r]*\n(.*?)\$End%s" % (name, name), data, re.DOTALL)


def _section(data: bytes, name: bytes) -> bytes:
    return found[1] if (found := _find(data, name)) else b""


def _without(data: bytes, name: bytes) -> bytes:
    return data[: found.start()] + data[found.end() :] if (found := _find(data, name)) else data


def _names(section: bytes) -> list[tuple[int, int, str]]:
    try:
        text = section.decode()
    except UnicodeDecodeError:
        text = section.decode("latin-1")
    rows = filter(None, map(shlex.split, text.strip().splitlines()[1:]))
    return [(int(dimension), int(tag), name) for dimension, tag, name in rows]


def _physical_groups(section: bytes, binary: bool, size: int) -> list[dict[int, list[int]]]:
    """For each dimension, the entities in each physical group."""
    stream, words, length = BytesIO(section), iter(section.split()), f"u{size}"

    def take(kind: str, count: int = 1) -> list[Any]:
        if binary:
            return np.frombuffer(stream.read(count * np.dtype(kind).itemsize), kind).tolist()
        return [(float if kind == "f8" else int)(next(words)) for _ in range(count)]

    groups: list[dict[int, list[int]]] = [{}, {}, {}, {}]
    for dimension, count in enumerate(take(length, 4)):
        for _ in range(count):
            (entity,) = take("i4")
            take("f8", 6 if dimension else 3)  # Its bounding box.
            for tag in take("i4", *take(length)):
                groups[dimension].setdefault(abs(tag), []).append(entity)
            if dimension:
                take("i4", *take(length))  # Its boundary.
    return groups
