"""What --output may name. A command replaces only a file of the kind that it writes itself."""

from collections.abc import Callable
from io import BytesIO
from pathlib import Path
from typing import Any

from qtrefftz.files import is_saved_basis

_SIGNATURE = "qtrefftz plot"


def check_basis_path(name: str) -> None:
    _check(Path(name), (".npz", ""), "a .npz file", is_saved_basis, "a saved basis")


def check_picture_path(name: str) -> None:
    suffixes, kind = (".png", ".pdf", ".svg"), "a .png, .pdf or .svg file"
    _check(Path(name), suffixes, kind, _is_signed, f"a picture from {_SIGNATURE}")


def save_picture(figure: Any, name: str) -> None:
    # Drawn in memory first, so that a failure leaves the old picture.
    path, picture = Path(name), BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), metadata={"Creator": _SIGNATURE})
    path.write_bytes(picture.getvalue())


def _is_signed(path: Path) -> bool:
    return _SIGNATURE.encode() in path.read_bytes()


def _check(
    path: Path, suffixes: tuple[str, ...], kind: str, is_ours: Callable[[Path], bool], ours: str
) -> None:
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise ValueError(f"--output {path} is a directory, or lies in one that does not exist")
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"--output writes {kind}, so it cannot be named {path}")
    if path.exists() and not (path.is_file() and (not path.stat().st_size or is_ours(path))):
        raise ValueError(f"--output would overwrite {path}, which is not {ours}")
