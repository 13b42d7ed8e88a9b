"""Nastran files: which cards leave the cells as they are listed.

meshio passes over every card that it does not know, ignores coordinate systems, takes a shell's
angle for a node, and loses its place where only some elements have a property number.
"""

import re
from io import StringIO

import meshio

_FIELD = 8
_CELLS = "CBAR|CBEAM|CBUSH|CBUSH1D|CELAS1|CGAP|CHEXA|CPENTA|CPYRAM?|CROD|CTETRA|CTRAX6|CTRIAX6"
# Their nodes are followed by an angle, an offset and thicknesses.
_SHELLS = {"CTRIA3": 3, "CTRIAR": 3, "CQUAD4": 4, "CQUADR": 4, "CSHEAR": 4}
_SHELLS |= {"CTRIA6": 6, "CQUAD8": 8, "CQUAD9": 9}
# How the cards begin that hold properties, materials, loads, constraints, links and settings.
_HARMLESS = re.compile(
    "P|MAT|SPC|MPC|FORCE|MOMENT|LOAD|LSEQ|GRAV|ACCEL|RFORCE|TEMP|EIG|FREQ|TSTEP|TABL|TABDMP|NL|DAREA"
    "|[DRST]LOAD|DELAY|DPHASE|TIC|RB|RROD|RSPLINE|CONM|CMASS|CELAS|CDAMP|CVISC|CONROD|CORD|SUPORT"
    "|[ABCQU]SET|SET|SPOINT|OMIT|BC|BS|BGSET|DES|DCON|DOPT|DRESP|DVPREL|DTPL|NSM|MDLPRM|CONV|Q|RAD"
)
_REMEDY = "export a flat mesh in the basic coordinate system"


def read(text: str) -> meshio.Mesh:
    # Gmsh leaves BEGIN BULK out.
    bulk = re.split(r"(?m)^\s*BEGIN BULK.*", text.upper().expandtabs(_FIELD), maxsplit=1)[-1]
    bulk, *end = re.split(r"(?m)^ENDDATA", bulk, maxsplit=1)
    if not end:
        raise ValueError("it has no ENDDATA, so it is cut off or holds no mesh")
    # A line that begins with a blank, a comma, + or * continues a card.
    bulk = re.sub(r"(?m)^\s*(\$|//|#).*\n|\$.*", "", bulk)
    cards = re.split(r"(?m)^(?= {0,7}[A-Z=])", bulk)[1:]
    has_properties = any(_is_cell(card) and _fields(card)[2].strip() for card in cards)
    kept = "".join(_for_meshio(card, has_properties) for card in cards)
    mesh = meshio.read(StringIO(f"BEGIN BULK\n{kept}ENDDATA\n"), "nastran")
    if any(mesh.point_data.get("nastran:ref", ())) and re.search("(?m)^CORD", bulk):
        raise ValueError(f"it has grid points in local coordinate systems; {_REMEDY}")
    return mesh


def _fields(card: str) -> list[str]:
    """Those of the first line, and at least three."""
    line = card.partition("\n")[0]
    if "," in line:
        return [*line.split(","), "", ""][: max(3, line.count(",") + 1)]
    return [line[start : start + _FIELD] for start in range(0, max(len(line), 24), _FIELD)]


def _is_cell(card: str) -> bool:
    name = _fields(card)[0].strip()
    return name in _SHELLS or bool(re.fullmatch(_CELLS, name))


def _for_meshio(card: str, has_properties: bool) -> str:
    fields = _fields(card)
    name = fields[0].strip()
    if name in ("GRID", "GRID*"):
        return card
    if not _is_cell(card):
        if name.endswith("*") and _is_cell(name[:-1]):
            raise ValueError("it has elements in large fields; write them in small or free fields")
        if _HARMLESS.match(name) or (name == "GRDSET" and not fields[2].strip(" 0")):
            return ""
        raise ValueError(f"the card {name:.20} might make or move cells; {_REMEDY}")
    if has_properties and not fields[2].strip():
        fields[2] = fields[1]  # A blank property number means the number of the element.
    first, _, rest = card.partition("\n")
    if name not in _SHELLS:
        return ("," if "," in first else "").join(fields) + "\n" + rest
    fields = [*fields[:9], *_fields(rest)[1:]][: 3 + _SHELLS[name]]
    return ",".join(field.strip() for field in fields) + "\n"
