"""Mesh files, through meshio."""

from __future__ import annotations

import sys
from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from os import PathLike
from pathlib import Path
from threading import Lock, get_ident
from typing import TYPE_CHECKING, TextIO

from qtrefftz.errors import optional
from qtrefftz.meshes.formats.from_meshio import from_meshio
from qtrefftz.meshes.parts import Parts

if TYPE_CHECKING:
    import meshio

# The standard streams are global, so only one thread at a time may swap them.
_SWAPPING = Lock()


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
            redirect_stdout(_Capture(sys.stdout)) as printed,
            redirect_stderr(_Capture(sys.stderr)) as complained,
        ):
            mesh = _read(Path(path), start)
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


def _read(path: Path, start: bytes) -> meshio.Mesh:
    import meshio

    from qtrefftz.meshes.formats import abaqus, gmsh, nastran

    if b"$MeshFormat" in start:
        return gmsh.read(path.read_bytes())
    if start.startswith(b"$NOD"):
        raise ValueError("it has Gmsh's version 1; set Mesh.MshFileVersion = 4.1")
    if path.suffix.lower() in (".bdf", ".fem", ".nas"):
        return nastran.read(path.read_text("latin-1"))
    return abaqus.read(path) if path.suffix.lower() == ".inp" else meshio.read(path)
