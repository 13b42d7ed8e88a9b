"""Mesh files, through meshio."""

from contextlib import redirect_stderr, redirect_stdout
from io import StringIO
from os import PathLike
from pathlib import Path

from qtrefftz.errors import optional
from qtrefftz.meshes import gmsh
from qtrefftz.meshes.parts import Parts
from qtrefftz.meshes.sources import from_meshio


def read_file(path: str | PathLike[str]) -> Parts:
    meshio = optional("meshio", "meshio")
    with Path(path).open("rb") as file:
        start = file.read(4096)
    if not start.strip():
        raise ValueError(f"cannot read the mesh {path}: the file is empty")
    is_gmsh = b"$MeshFormat" in start
    printed = StringIO()
    try:
        # On a bad file meshio may print, exit, or raise nearly anything.
        with redirect_stdout(printed), redirect_stderr(printed):
            mesh = gmsh.read(meshio, Path(path).read_bytes()) if is_gmsh else meshio.read(path)
    except (Exception, SystemExit) as error:
        reason = str(error)
        if isinstance(error, SystemExit):
            reason = " ".join(printed.getvalue().split())
        elif isinstance(error, LookupError) or not reason:
            reason = f"it is damaged, or has cells that meshio does not know ({error!r})"
        raise ValueError(f"cannot read the mesh {path}: {reason}") from error
    return from_meshio(mesh)
