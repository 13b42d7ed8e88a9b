"""What meshio needs help with in Gmsh files.

It reads a cut-off text file in part without failing, takes version 4.0 for 4.1, and refuses
parametric nodes. In version 4 it keeps only one physical tag for each entity, fails if some have
none, and skips the entities of partitions. So the entities are read here.
"""

import codecs
import re
import shlex
from collections import defaultdict
from pathlib import Path

import meshio
import numpy as np
from numpy.typing import ArrayLike

from qtrefftz.arrays import Array

_PARAMETRIC = "its nodes are parametric; save it with Mesh.SaveParametric = 0, or as version 4.1"

Groups = dict[tuple[int, int], list[int]]
"""From the dimension and the tag of an entity to its physical tags."""


class _Numbers:
    """The numbers of a section, one after another. Text and binary differ only here."""

    def __init__(self, section: bytes, binary: bool, size: int) -> None:
        self._items = section if binary else section.split()
        self._binary, self._size, self._position = binary, size, 0
        self._types = {"size": np.dtype(f"u{size}"), "int": np.dtype("i4"), "real": np.dtype("f8")}

    def raw(self, kind: str, count: int) -> bytes:
        start = self._position
        self._position += count * (self._types[kind].itemsize if self._binary else 1)
        items = self._items[start : self._position]
        return items if isinstance(items, bytes) else b" ".join([*items, b""])

    def decode(self, kind: str, raw: bytes) -> Array:
        dtype = self._types[kind]
        return np.frombuffer(raw, dtype) if self._binary else np.array(raw.split(), dtype)

    def encode(self, kind: str, values: ArrayLike) -> bytes:
        array = np.asarray(values, self._types[kind]).ravel()
        return array.tobytes() if self._binary else f"{' '.join(map(str, array))}\n".encode()

    def take(self, kind: str, count: int = 1) -> list[int]:
        return self.decode(kind, self.raw(kind, count)).tolist()

    def listed(self) -> list[int]:
        return self.take("int", *self.take("size"))


def read(data: bytes, scratch: Path) -> meshio.Mesh:
    """A meshio mesh. For version 4, `physical_groups[dimension][tag]` lists entities."""
    data = data.removeprefix(codecs.BOM_UTF8).lstrip()
    if b"$EndElements" not in data:
        raise ValueError("it has no $EndElements, so it is cut off or holds no mesh")
    if b"\n" not in data:
        data = data.replace(b"\r", b"\n")
    version, mode, size = _section(data, b"MeshFormat").split()[:3]
    layout = mode != b"0", int(size)
    if not version.startswith((b"2", b"4")):
        raise ValueError(f"it has version {version.decode()}; set Mesh.MshFileVersion = 4.1")
    if version == b"4":  # Gmsh means 4.0, and some other programs 4.1.
        header = _section(data, b"Nodes").lstrip().partition(b"\n")[0]
        version = b"4.0" if layout[0] or len(header.split()) == 2 else b"4.1"
        data = re.sub(rb"(\$MeshFormat\s+)4", rb"\g<1>" + version, data, count=1)
    names, groups = _section(data, b"PhysicalNames"), _physical_tags(data, version, *layout)
    data = _plain_nodes(data, version, *layout)
    for name in (b"PhysicalNames", b"Entities", b"PartitionedEntities", b"Periodic"):
        data = _replace(data, name, b"")
    scratch.write_bytes(data.strip() + b"\n")
    mesh = meshio.gmsh.read(scratch)
    # A boundary may share its name and its tag with a subdomain.
    mesh.physical_names = [(name, (tag, d)) for d, tag, name in _names(names)]
    if groups:
        mesh.physical_groups = defaultdict(lambda: defaultdict(list))
        for (dimension, entity), tags in groups.items():
            for tag in tags:
                mesh.physical_groups[dimension][abs(tag)].append(entity)
    return mesh


def _find(data: bytes, name: bytes) -> tuple[int, int, int, int]:
    """Where a section starts, where its contents start and end, and where the next one starts."""
    first = re.search(rb"\$%s[ \t\r]*\n" % name, data)
    last = first and re.compile(rb"\$End%s\s*" % name).search(data, first.end())
    return (*first.span(), *last.span()) if first and last else (0, 0, 0, 0)


def _section(data: bytes, name: bytes) -> bytes:
    return data[slice(*_find(data, name)[1:3])]


def _replace(data: bytes, name: bytes, section: bytes) -> bytes:
    start, _, _, end = _find(data, name)
    return data[:start] + section + data[end:] if end else data


def _names(section: bytes) -> list[tuple[int, int, str]]:
    try:
        text = section.decode()
    except UnicodeDecodeError:
        text = section.decode("latin-1")
    rows = filter(None, map(shlex.split, text.strip().splitlines()[1:]))
    return [(int(dimension), int(tag), name) for dimension, tag, name in rows]


def _physical_tags(data: bytes, version: bytes, binary: bool, size: int) -> Groups:
    groups: Groups = {}
    for name in (b"Entities", b"PartitionedEntities"):
        section = _section(data, name)
        if not version.startswith(b"4") or not section:
            continue
        numbers, partitioned = _Numbers(section, binary, size), name != b"Entities"
        if partitioned:
            numbers.take("size")  # Skip the number of partitions, and the ghost entities.
            numbers.raw("int", 2 * numbers.take("size")[0])
        for dimension, count in enumerate(numbers.take("size", 4)):
            for _ in range(count):
                (entity,), inherited = numbers.take("int"), []
                if partitioned:
                    above, parent = numbers.take("int", 2)
                    inherited = groups.get((above, parent), []) if above == dimension else []
                    numbers.listed()  # Skip its partitions.
                numbers.raw("real", 6 if dimension or version == b"4.0" else 3)  # Skip its box.
                groups[dimension, entity] = inherited + numbers.listed()
                if dimension:
                    numbers.listed()  # Skip its boundary.
    return groups


def _plain_nodes(data: bytes, version: bytes, binary: bool, size: int) -> bytes:
    """Without the coordinates that nodes may have on their curves and surfaces."""
    if section := _section(data, b"ParametricNodes"):
        if binary:
            raise ValueError(_PARAMETRIC)
        lines = b"\n".join(b" ".join(line.split()[:4]) for line in section.splitlines())
        return _replace(data, b"ParametricNodes", b"$Nodes\n%s\n$EndNodes\n" % lines)
    if not version.startswith(b"4"):
        return data
    numbers, old = _Numbers(_section(data, b"Nodes"), binary, size), version == b"4.0"
    header, blocks, is_plain = numbers.take("size", 2 if old else 4), [], True
    for _ in range(header[0]):
        (dimension, entity, parametric), (count,) = numbers.take("int", 3), numbers.take("size")
        if old and parametric:
            raise ValueError(_PARAMETRIC)
        tags, width = numbers.raw("int" if old else "size", count), 3 + dimension * parametric
        blocks.append(((dimension, entity, 0), count, tags, numbers.raw("real", count * width)))
        is_plain &= not parametric
    if is_plain:
        return data
    pieces = [numbers.encode("size", header)]
    for entry, count, tags, coordinates in blocks:
        points = numbers.decode("real", coordinates).reshape(count, -1 if count else 3)[:, :3]
        pieces += [numbers.encode("int", entry), numbers.encode("size", [count])]
        pieces += [tags, numbers.encode("real", points)]
    return _replace(data, b"Nodes", b"$Nodes\n%s\n$EndNodes\n" % b"".join(pieces))
