"""Mesh files, through meshio."""

from __future__ import annotations

import re
import sys
from contextlib import redirect_stderr, redirect_stdout
from io import BufferedReader, FileIO, StringIO
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock, get_ident
from typing import TYPE_CHECKING, TextIO

from qtrefftz.errors import optional
from qtrefftz.meshes.formats.from_meshio import from_meshio
from qtrefftz.meshes.parts import Parts

if TYPE_CHECKING:
    import meshio

# The standard streams are global, so only one thread at a time may swap them.
_SWAPPING = Lock()
# The warnings of meshio that concern neither the cells nor their places. Any other is a refusal.
_HARMLESS = re.compile(
    "Skipping some time data|tags of string type|markers according to NMARK|tag data that couldn't"
    "|The size of the data array|Field data contains|Skipping (cell|point) data|Using default value"
    "|Zone specification not supported|Gmf(Corners|Ridges|Required|Normal|Tangent)"
)
_DEEPEST_INCLUDE = 8


class _Capture(StringIO):
    """Keeps what this thread prints, and passes on what others do."""

    def __init__(self, stream: TextIO | None) -> None:
        super().__init__()
        self._stream, self._owner = stream, get_ident()

    def write(self, text: str) -> int:
        if self._stream is None or get_ident() == self._owner:
            return super().write(text)
        return self._stream.write(text)


def read_file(path: str | PathLike[str], labels: str | None) -> Parts:
    optional("meshio", "meshio")
    with Path(path).open("rb") as file:
        start = file.read(4096)
    if not start.strip():
        raise ValueError(f"cannot read the mesh {path}: the file is empty")
    try:
        # On a bad file meshio may print, exit, or raise nearly anything.
        with (
            _SWAPPING,
            TemporaryDirectory() as folder,
            redirect_stdout(_Capture(sys.stdout)) as printed,
            redirect_stderr(_Capture(sys.stderr)) as complained,
        ):
            mesh = _read(Path(path), start, Path(folder, "mesh"))
        for warning in " ".join(complained.getvalue().split()).split("Warning:")[1:]:
            if not _HARMLESS.search(warning):
                raise ValueError(f"{warning.strip():.200} Export a mesh of plain cells")
    except (Exception, SystemExit) as error:
        reason = str(error)
        if isinstance(error, SystemExit):
            reason = " ".join((printed.getvalue() + complained.getvalue()).split())
        elif isinstance(error, LookupError) or not reason:
            reason = f"it is damaged, or has cells that meshio does not know ({error!r})"
        if ".vol" in Path(path).suffixes:  # meshio lags behind Netgen's format.
            reason += "; try ngsolve.Mesh(path)"
        raise ValueError(f"cannot read the mesh {path}: {reason}") from error
    return from_meshio(mesh, labels)


def _read(path: Path, start: bytes, scratch: Path) -> meshio.Mesh:
    """`scratch` is a free path, for a mended copy of the file."""
    import meshio

    from qtrefftz.meshes.formats import abaqus, exodus, gmsh, nastran

    suffix = path.suffix.lower()
    if b"$MeshFormat" in start:
        return gmsh.read(path.read_bytes(), scratch)
    if start.startswith(b"$NOD"):
        raise ValueError("it has Gmsh's version 1; set Mesh.MshFileVersion = 4.1")
    if suffix in (".bdf", ".fem", ".nas"):
        return nastran.read(_with_includes(path, r"INCLUDE\s+"))
    if suffix == ".inp" and re.match(rb"(#.*\s+)*\s*\d+( +\d+){4}\s", start):
        return meshio.read(path, "avsucd")
    if suffix == ".inp":
        return abaqus.read(_with_includes(path, r"\*INCLUDE\s*,\s*INPUT\s*="))
    if suffix in (".e", ".exo", ".ex2"):
        return exodus.read(path, scratch)
    if suffix == ".su2":
        return _su2(path.read_text("utf-8-sig", "replace"), scratch)
    mesh = meshio.read(path)
    if suffix == ".vtu":
        listed = sum(map(int, re.findall(rb"NumberOfCells=.\s*(\d+)", path.read_bytes())))
        if listed != (found := sum(map(len, mesh.cells))):
            raise ValueError(
                f"meshio reads {found} of its {listed} cells; export one piece of plain cells"
            )
    return mesh


def _with_includes(path: Path, keyword: str, depth: int = 0) -> str:
    if depth > _DEEPEST_INCLUDE:
        raise ValueError(f"{path.name} includes itself")

    def included(line: re.Match[str]) -> str:
        return _with_includes(path.parent / line[1].strip().strip("'\""), keyword, depth + 1)

    return re.sub(rf"(?im)^[ \t]*{keyword}(.*)", included, path.read_text("utf-8-sig", "replace"))


class _Lines(BufferedReader):
    """Text by the line, with the positions of a binary file.

    meshio passes its SU2 file to NumPy halfway, and a text file's position means nothing to NumPy.
    """

    def readline(self, size: int | None = -1) -> str:  # type: ignore[override]
        return super().readline(size).decode()

    def __next__(self) -> str:  # type: ignore[override]
        return next(iter(self.readline, ""))


def _su2(text: str, scratch: Path) -> meshio.Mesh:
    import meshio

    if len(re.findall(r"(?m)^\s*NPOIN\s*=", text)) > 1:
        raise ValueError("it has several zones; export one")
    # Periodic links and the boxes of shape design follow the mesh.
    scratch.write_text(re.split(r"(?m)^\s*(?:NPERIODIC|FFD_NBOX)\s*=", text)[0], "utf-8")
    with _Lines(FileIO(scratch)) as file:
        return meshio.su2.read(file)
