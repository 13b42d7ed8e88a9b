"""What meshio needs help with in Nastran files.

It loses its place where only some elements have a property number, never returns from a file
that ends after BEGIN BULK, skips elements in large fields, and ignores coordinate systems.
"""

import re
from io import StringIO

import meshio

_ELEMENT = r"^C(?:BAR|BEAM|BUSH|ELAS1|GAP|HEXA|PENTA|PYRA|QUAD|ROD|SHEAR|TETRA|TRAX|TRIA)\w*"
_FIELD = 8


def read(text: str) -> meshio.Mesh:
    if not re.search(r"^ENDDATA", text, re.MULTILINE):
        raise ValueError("it has no ENDDATA, so it is cut off or holds no mesh")
    if re.search(_ELEMENT + r"\*", text, re.MULTILINE):
        raise ValueError("it has elements in large fields; write them in small or free fields")
    elements = re.compile(_ELEMENT + ".*", re.MULTILINE)
    if any("".join(_fields(card)[2:3]).strip() for card in elements.findall(text)):
        text = elements.sub(lambda card: _with_property(card[0]), text)
    if not re.search(r"^\s*BEGIN BULK", text, re.MULTILINE):  # Gmsh leaves it out.
        text = "BEGIN BULK\n" + text
    mesh = meshio.nastran._nastran.read_buffer(StringIO(text))
    if any(mesh.point_data.get("nastran:ref", ())) and re.search("^CORD", text, re.MULTILINE):
        raise ValueError("it has grid points in local coordinate systems; write them in the basic")
    return mesh


def _fields(card: str) -> list[str]:
    if "," in card:
        return card.split(",")
    return [card[start : start + _FIELD] for start in range(0, len(card), _FIELD)]


def _with_property(card: str) -> str:
    """In Nastran, a blank property number means the number of the element."""
    fields = _fields(card)
    fields[2] = fields[2] if fields[2].strip() else fields[1]
    return ("," if "," in card else "").join(fields)
