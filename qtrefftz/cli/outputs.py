"""What --output may name, so that a slip cannot replace a file of another kind."""

from io import BytesIO
from pathlib import Path
from typing import Any

from qtrefftz.results.files import is_saved_basis


def check_basis_path(name: str) -> None:
    path = Path(name)
    _check(path, (".npz", ""), "a .npz file")
    if not path.suffix and path.exists() and not (path.is_file() and is_saved_basis(path)):
        raise ValueError(f"--output would overwrite {path}, which is not a saved basis")


def check_picture_path(name: str) -> None:
    _check(Path(name), (".png", ".pdf", ".svg"), "a .png, .pdf or .svg file")


def save_picture(figure: Any, name: str) -> None:
    # Drawn in memory first, so that a failure leaves the old picture.
    path, picture = Path(name), BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower())
    path.write_bytes(picture.getvalue())


def _check(path: Path, suffixes: tuple[str, ...], kind: str) -> None:
    if path.is_dir() or not path.resolve().parent.is_dir():
        raise ValueError(f"--output {path} is a directory, or lies in one that does not exist")
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"--output writes {kind}, so it cannot be named {path}")
