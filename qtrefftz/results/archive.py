"""Named arrays in a .npz file: written atomically, and read without pickle."""

import os
import secrets
import shutil
import sys
import time
import zlib
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from math import prod
from os import PathLike
from pathlib import Path
from stat import S_ISREG
from tokenize import TokenError
from typing import IO, Any
from zipfile import BadZipFile, ZipFile

import numpy as np
from numpy.lib import format as npy

from qtrefftz import limits
from qtrefftz.arrays import Array

# What zipfile and NumPy raise on damaged bytes.
_DAMAGE = BadZipFile, EOFError, OSError, RuntimeError, SyntaxError, TokenError, zlib.error
_DRAFT = ".qtrefftz-"
# A save locks its draft and starts to write well within this many seconds.
_STARTING = 60


def write_arrays(path: str | PathLike[str], arrays: Mapping[str, Any]) -> None:
    """Afterwards the path holds either the whole new file, or what it held before."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot save to {path}: it exists and is not a regular file")
    # Not tempfile, whose files only their owner may read.
    draft = target.with_name(_DRAFT + secrets.token_hex(8))
    _remove_abandoned(target.parent)
    try:
        with ExitStack() as held:
            with draft.open("xb") as stream:
                with suppress(OSError):
                    _lock(stream, held)
                np.savez(stream, **arrays)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        if draft.exists():
            draft.unlink()


def _lock(stream: IO[bytes], held: ExitStack) -> None:
    """Until `held` closes or the process dies. Windows itself protects a file that is open."""
    if sys.platform != "win32":
        import fcntl

        held.callback(os.close, descriptor := os.dup(stream.fileno()))
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _remove_abandoned(folder: Path) -> None:
    """The drafts of saves that were killed, which nothing locks any more."""
    for draft in folder.glob(_DRAFT + "[0-9a-f]" * 16):
        with suppress(OSError), ExitStack() as held:
            status = draft.lstat()
            is_old = time.time() - status.st_mtime > _STARTING
            if S_ISREG(status.st_mode) and (is_old or (status.st_size and sys.platform != "win32")):
                with draft.open("r+b") as stream:
                    _lock(stream, held)
                draft.unlink()


def read_arrays(path: str | PathLike[str], only: str | None = None) -> dict[str, Array]:
    """All arrays by name, or `only` one if it is there."""
    with Path(path).open("rb") as stream:
        if stream.read(2) != b"PK":
            raise ValueError("it is not a .npz file")
        try:
            with ZipFile(stream) as archive:
                members = [item for item in archive.infolist() if item.filename.endswith(".npy")]
                members = [item for item in members if only in (None, Path(item.filename).stem)]
                limits.require_memory(sum(item.file_size for item in members), 1, "its arrays")
                return {
                    item.filename.removesuffix(".npy"): _read(archive.open(item), item.file_size)
                    for item in members
                }
        except _DAMAGE as error:
            raise ValueError("it is truncated or damaged") from error


def _read(member: IO[bytes], size: int) -> Array:
    """NumPy allocates whatever a header claims, so compare that with the size first."""
    with member:
        try:
            first = npy.read_magic(member) == (1, 0)
            header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
            shape, _, dtype = header(member)
        except (TypeError, ValueError) as error:
            raise BadZipFile from error
        if dtype.hasobject:
            raise ValueError("it holds pickled objects, which a saved basis never does")
        if member.tell() + prod(shape) * dtype.itemsize != size:
            raise BadZipFile
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)
