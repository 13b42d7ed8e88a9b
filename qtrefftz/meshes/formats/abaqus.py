"""What meshio needs help with in Abaqus files.

It keeps only the last part of a set that is given in several, and misplaces sets of sets and those
named by *ELEMENT. Its time grows with cells times sets. So the sets are read here.
"""

import re
from collections import defaultdict
from io import StringIO
from pathlib import Path

import meshio
import numpy as np

_GEOMETRY = ("NODE", "ELEMENT")
_SET = r"(?i),\s*ELSET\s*=([^,]*)"


def read(path: Path) -> meshio.Mesh:
    text = re.sub(r"(?m)^\*\*.*", "", path.read_text(errors="replace"))
    cards = [card.partition("\n") for card in re.split(r"(?m)^\*", text)[1:]]
    keywords = [header.partition(",")[0].strip().upper() for header, _, _ in cards]
    if keywords.count("NODE") > 1:
        raise ValueError("it has several *NODE sections; write one part, without an assembly")
    if "INCLUDE" in keywords:
        mesh = meshio.read(path)
        if keywords.count("ELEMENT") != len(mesh.cells):
            return mesh
    else:
        geometry = (card for key, card in zip(keywords, cards, strict=True) if key in _GEOMETRY)
        text = "".join(f"*{re.sub(_SET, '', header)}\n{body}" for header, _, body in geometry)
        mesh = meshio.abaqus._abaqus.read_buffer(StringIO(text))
    blocks, numbers = iter(mesh.cells), []
    sets: dict[str, list[int]] = defaultdict(list)
    for keyword, (header, _, body) in zip(keywords, cards, strict=True):
        if keyword not in ("ELEMENT", "ELSET"):
            continue
        words = re.findall(r'"[^"]*"|[^,\s]+', body)
        if keyword == "ELEMENT":
            members = [*map(int, words[:: next(blocks).data.shape[1] + 1])]
            numbers += members
        elif re.search(r"(?i),\s*GENERATE", header):
            rows = ([*map(int, re.findall(r"\d+", line))] for line in body.split("\n"))
            members = [k for row in rows if row for k in range(row[0], row[1] + 1, *row[2:])]
        else:
            members = [k for word in words for k in ([int(word)] if word.isdigit() else sets[word])]
        if name := re.search(_SET, header):
            sets[name[1].strip()] += members
    position = {number: k for k, number in enumerate(numbers)}
    starts = np.cumsum([0, *map(len, mesh.cells)])
    mesh.cell_sets = {}
    for key, members in sets.items():
        cells = np.sort([position[number] for number in members if number in position])
        bounds = np.searchsorted(cells, starts)
        mesh.cell_sets[key] = {
            k: cells[bounds[k] : bounds[k + 1]] - starts[k] for k in np.flatnonzero(np.diff(bounds))
        }
    return mesh
