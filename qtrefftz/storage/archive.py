"""Named arrays in a .npz file: written atomically, and read without pickle."""

import errno
import os
import secrets
import shutil
import sys
import time
import zlib
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from os import PathLike
from pathlib import Path
from stat import S_ISREG
from tokenize import TokenError
from typing import IO
from zipfile import BadZipFile, ZipFile

import numpy as np
from numpy.lib.format import read_array
from numpy.typing import ArrayLike

from qtrefftz import limits
from qtrefftz.arrays import Array

# What zipfile and NumPy raise on damaged bytes.
_DAMAGE = BadZipFile, EOFError, OSError, RuntimeError, SyntaxError, TokenError, zlib.error
_DRAFT = ".qtrefftz-"
# A save locks its draft and starts to write well within this many seconds.
_STARTING = 60


def write_arrays(path: str | PathLike[str], arrays: Mapping[str, ArrayLike]) -> None:
    """Afterwards the path holds either the whole new file, or what it held before."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot save to {path}: it exists and is not a regular file")
    # Replacing a file needs no right to write to it. The mode tells what even root should respect.
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise PermissionError(errno.EACCES, "the file is read-only", os.fspath(path))
    # A file from `tempfile` would not do, since only its owner may read it.
    draft = target.with_name(_DRAFT + secrets.token_hex(8))
    _remove_abandoned(target.parent)
    try:
        with ExitStack() as held:
            with draft.open("xb") as stream:
                with suppress(OSError):
                    _lock(stream, held)
                np.savez(stream, allow_pickle=False, **arrays)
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
    """Lock the file until `held` closes or the process dies. Windows locks any open file itself."""
    if sys.platform != "win32":
        import fcntl

        descriptor = os.dup(stream.fileno())
        held.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _remove_abandoned(folder: Path) -> None:
    """Remove the drafts of saves that were killed. A running save holds a lock on its own."""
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
                return {item.filename[:-4]: _read(archive.open(item)) for item in members}
        except _DAMAGE as error:
            raise ValueError("it is truncated or damaged") from error


def _read(member: IO[bytes]) -> Array:
    with member:
        try:
            array = read_array(member, allow_pickle=False)
        except (MemoryError, OverflowError, TypeError, ValueError) as error:
            raise ValueError("it is damaged, or holds pickled objects") from error
        if member.read(1):  # The checksum is compared only at the end of a member.
            raise BadZipFile
        return array
