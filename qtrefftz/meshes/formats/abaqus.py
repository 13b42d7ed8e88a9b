"""Abaqus files: which keywords leave the cells as they are listed, and the sets.

meshio passes over every keyword that it does not know. It also keeps only the last part of a set
that is given in several, and misplaces sets of sets. So it gets the nodes and elements alone.
"""

import re
from collections import defaultdict
from io import StringIO
from typing import NamedTuple

import meshio
import numpy as np

_REMEDY = "export a flat mesh, without parts and assemblies"
# The first words of the keywords that neither make nor move cells.
_HARMLESS = """
    ACOUSTIC ADAPTIVE AMPLITUDE ANISOTROPIC ASSEMBLY BEAM BIAXIAL BOUNDARY BRITTLE CAP CAST CLAY
    CLEARANCE COHESIVE COMBINED CONCRETE CONDUCTIVITY CONNECTOR CONSTRAINT CONTACT COUPLING CREEP
    CRUSHABLE CYCLIC DAMAGE DAMPING DASHPOT DEFORMATION DENSITY DEPVAR DIELECTRIC DIFFUSIVITY
    DISTRIBUTING DISTRIBUTION DRUCKER ELASTIC ELECTRICAL ELSET EMBEDDED END ENRICHMENT EOS EQUATION
    EXPANSION FAIL FILM FILTER FLUID FOUNDATION FRICTION GAP GASKET HEADING HEAT HOURGLASS
    HYPERELASTIC HYPERFOAM HYPOELASTIC IMPEDANCE INELASTIC INITIAL INSTANCE JOULE KINEMATIC LATENT
    MAGNETIC MASS MATERIAL MEMBRANE MOHR MPC MULLINS NODAL NONSTRUCTURAL NSET ORIENTATION PART
    PERMEABILITY PHYSICAL PIEZOELECTRIC PLANAR PLASTIC POROUS POTENTIAL PRE-TENSION PREPRINT RATE
    REBAR RESTART RIGID ROTARY SECTION SHEAR SHELL SOLID SOLUBILITY SPECIFIC SPRING SURFACE TIE TIME
    TRANSFORM TRANSVERSE UNIAXIAL USER VISCOELASTIC VISCOSITY VOLUMETRIC
"""
# Types differ in their physics. Each is read as one with the same nodes that meshio knows.
_PLANE = {"3": "CPS3", "4": "CPS4", "6": "CPE6", "8": "S8R", "9": "S9R5"}
_FAMILY = r"(?:(CP[ES]|CG?AX|(?:DCC?|AC|EMC)(?:2D|AX)|M3D|DS)|(?:DC?|A|EM)?C3D)(\d+)[A-Z]*"


class _Card(NamedTuple):
    keyword: str
    options: dict[str, str]
    body: str


def read(text: str) -> meshio.Mesh:
    cards = _cards(text)
    _require_flat(cards)
    nodes = "\n".join(card.body for card in cards if card.keyword == "NODE")
    numbers = re.findall(r"(?m)^\s*(\d+)", nodes)
    if len(set(numbers)) < len(numbers):
        raise ValueError(f"it repeats node numbers, as several *NODE sections do; {_REMEDY}")
    elements = [card for card in cards if card.keyword == "ELEMENT"]
    blocks = [f"*ELEMENT, TYPE={_known_type(card)}\n{card.body}\n" for card in elements]
    mesh = meshio.read(StringIO(f"*NODE\n{nodes}\n{''.join(blocks)}"), "abaqus")
    position, sets = _sets(cards, mesh)
    starts = np.cumsum([0, *map(len, mesh.cells)])
    for key, members in sets.items():
        cells = np.sort([position[number] for number in members if number in position])
        bounds = np.searchsorted(cells, starts)
        mesh.cell_sets[key] = {
            k: cells[bounds[k] : bounds[k + 1]] - starts[k] for k in np.flatnonzero(np.diff(bounds))
        }
    return mesh


def _cards(text: str) -> list[_Card]:
    """Those of the model. The steps of the analysis come after it."""
    cards = []
    for card in re.split(r"(?m)^[ \t]*\*", re.sub(r"(?m)^[ \t]*\*\*.*", "", text))[1:]:
        # A line of options that ends in a comma may go on in the next.
        header, _, body = re.sub(r"\A(.*,)\s*\n(?=\s*\w+\s*=)", r"\1", card).partition("\n")
        keyword, *pairs = (item.partition("=") for item in header.split(","))
        options = {name.strip().upper(): value.strip() for name, _, value in pairs if name.strip()}
        cards.append(_Card(" ".join(keyword[0].upper().split()), options, body))
        if cards[-1].keyword == "STEP":
            return cards[:-1]
    return cards


def _require_flat(cards: list[_Card]) -> None:
    part, meshed = "", set()
    for keyword, options, body in cards:
        if keyword in ("PART", "END PART"):
            part = options.get("NAME", "").upper()
        if keyword in ("NODE", "ELEMENT"):
            meshed |= {part} if keyword == "ELEMENT" else set()
            plain = {"NSET", "ELSET", "TYPE"} | (
                {"SYSTEM"} if options.get("SYSTEM") == "R" else set()
            )
            if unknown := options.keys() - plain:
                raise ValueError(f"*{keyword} has the option {min(unknown)}; {_REMEDY}")
        elif keyword.partition(" ")[0] not in _HARMLESS.split() and (keyword, body.strip()) != (
            "SYSTEM",
            "",
        ):
            raise ValueError(f"*{keyword:.40} might make or move cells; {_REMEDY}")
    instances = [
        card
        for card in cards
        if card.keyword == "INSTANCE" and meshed & {"", card.options.get("PART", "").upper()}
    ]
    if len(meshed) > 1 or len(instances) > 1:
        raise ValueError(f"it has several parts or instances; {_REMEDY}")
    if any(float(word) for card in instances for word in card.body.replace(",", " ").split()):
        raise ValueError(f"its *INSTANCE moves the part; {_REMEDY}")


def _known_type(card: _Card) -> str:
    name = card.options.get("TYPE", "").upper()
    if not (family := re.fullmatch(_FAMILY, name)):
        return name
    return _PLANE.get(family[2], name) if family[1] else f"C3D{family[2]}"


def _sets(cards: list[_Card], mesh: meshio.Mesh) -> tuple[dict[int, int], dict[str, list[int]]]:
    """The position of each element's number, and the numbers in each set.

    Names ignore case. Where the assembly uses a name of the part again, the part's set is called
    "instance.name", as in Abaqus.
    """
    blocks, numbers, instance, is_outer = iter(mesh.cells), [], "", False
    sets: dict[tuple[bool, str], list[int]] = defaultdict(list)
    spellings: dict[str, str] = {}
    for keyword, options, body in cards:
        is_outer |= keyword == "END INSTANCE"
        instance = options.get("NAME", "") if keyword == "INSTANCE" else instance
        if keyword not in ("ELEMENT", "ELSET"):
            continue
        words = re.findall(r'"[^"]*"|[^,\s]+', body.upper())
        if keyword == "ELEMENT":
            members = [*map(int, words[:: next(blocks).data.shape[1] + 1])]
            numbers += members
        elif "GENERATE" in options:
            rows = ([*map(int, re.findall(r"\d+", line))] for line in body.split("\n"))
            members = [k for row in rows if row for k in range(row[0], row[1] + 1, *row[2:])]
        else:
            members = []
            for word in words:
                own = word.removeprefix(f"{instance.upper()}.")
                key = is_outer and own == word and "INSTANCE" not in options, own
                key = key if key in sets else (not key[0], own)
                if not (own.isdigit() or key in sets):
                    raise ValueError(f"a set lists {word:.40}, which is not defined before it")
                members += [int(own)] if own.isdigit() else sets[key]
        if name := options.get("ELSET"):
            spellings.setdefault(name.upper(), name)
            sets[is_outer, name.upper()] += members
    named = {
        f"{instance}." * (not outer and (True, name) in sets) + spellings[name]: members
        for (outer, name), members in sets.items()
    }
    return {number: k for k, number in enumerate(numbers)}, named
