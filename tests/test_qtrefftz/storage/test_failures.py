"""Writes that fail, and files that are not what they should be."""

import errno
import io
import os
import stat
import zipfile
from pathlib import Path

import numpy as np
import pytest

import qtrefftz as qt
from qtrefftz.results.files import load

KEPT = Path(__file__).parent / "format1"
BASIS = qt.basis(qt.Operator.parse("u'' + u"), 3)


def text(words):
    return np.frombuffer(words.encode(), np.uint8)


def altered(folder, kind, **changes):
    with np.load(KEPT / f"{kind}.npz") as kept:
        arrays = {name: value for name, value in {**kept, **changes}.items() if value is not None}
    np.savez(folder / "altered.npz", **arrays)
    return folder / "altered.npz"


@pytest.mark.parametrize("name", ["basis", "basis.dat", "a b.npz", "é" * 120])
def test_writes_exactly_the_given_path(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    BASIS.save(name)
    assert os.listdir() == [name]
    assert str(load(name)) == str(BASIS)


def test_permissions_are_those_of_any_file(tmp_path):
    plain, path = tmp_path / "plain", tmp_path / "basis.npz"
    plain.touch()
    BASIS.save(path)
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    BASIS.save(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


def test_a_link_is_followed(tmp_path):
    (tmp_path / "link").symlink_to("target")
    BASIS.save(tmp_path / "link")
    assert (tmp_path / "link").is_symlink() and load(tmp_path / "target")


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space"), KeyboardInterrupt()])
def test_a_failed_write_keeps_the_old_file(step, failure, tmp_path, monkeypatch):
    def fail(*args):
        raise failure

    path = tmp_path / "basis.npz"
    path.write_bytes(b"old")
    with monkeypatch.context() as patch, pytest.raises(type(failure)):
        patch.setattr(os, step, fail)
        BASIS.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


def test_bad_paths_are_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"missing.basis\.npz"):
        BASIS.save(tmp_path / "missing" / "basis.npz")
    with pytest.raises(FileNotFoundError, match="missing"):
        load(tmp_path / "missing")
    with pytest.raises(ValueError, match="not a regular file"):
        BASIS.save(tmp_path)


def test_truncated_files(tmp_path):
    whole, path = (KEPT / "float.npz").read_bytes(), tmp_path / "cut.npz"
    for length in [*range(2, len(whole), 37), len(whole) - 1]:
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"cannot load .*cut\.npz: it is truncated"):
            load(path)


def test_a_changed_byte_never_gives_another_basis(tmp_path):
    whole, path = (KEPT / "float.npz").read_bytes(), tmp_path / "changed.npz"
    expected, random = load(KEPT / "float.npz"), np.random.default_rng(0)
    for place in random.choice(len(whole), 400, replace=False):
        changed = bytearray(whole)
        changed[place] ^= 1 << random.integers(8)
        path.write_bytes(changed)
        try:
            found = load(path)
        except ValueError:
            continue
        for name in ("coefficients", "particular", "pivot", "center"):
            assert np.array_equal(getattr(found, name), getattr(expected, name))


def test_foreign_files(tmp_path):
    path = tmp_path / "foreign.npz"
    for content in (b"", b"x,y\n1,2\n", b"\x93NUMPY"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"not a \.npz file"):
            load(path)
    np.savez(path, points=np.zeros(3))
    with pytest.raises(ValueError, match="not a basis that qtrefftz saved"):
        load(path)
    with pytest.raises(ValueError, match="pickled objects"):
        load(altered(tmp_path, "float", center=np.array([{}], object)))


def test_a_header_that_claims_too_much(tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(path := altered(tmp_path, "float", center=None), "a") as archive:
        archive.writestr("center.npy", header.getvalue())
    with pytest.raises(ValueError, match="damaged"):
        load(path)


def test_a_newer_format(tmp_path):
    with pytest.raises(ValueError, match=r"format 3.*upgrade"):
        load(altered(tmp_path, "float", version=3, field="octonions"))


def test_compressed_and_big_endian_files(tmp_path):
    with np.load(KEPT / "float.npz") as kept:
        swapped = {name: a.astype(a.dtype.newbyteorder(">")) for name, a in kept.items()}
    np.savez_compressed(tmp_path / "other.npz", **swapped)
    found, expected = load(tmp_path / "other.npz"), load(KEPT / "float.npz")
    assert str(found.select(1)) == str(expected.select(1))


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        ("float", "version", "1"),
        ("float", "version", 0),
        ("float", "field", "octonions"),
        ("float", "coefficients", None),
        ("float", "coefficients", np.zeros((2, 3, 2))),
        ("float", "coefficients", np.zeros((2, 4, 2), complex)),
        ("float", "coefficients", np.full((2, 4, 2), np.nan)),
        ("float", "particular", np.zeros(4)),
        ("float", "particular", None),
        ("float", "center", np.zeros((2, 2))),
        ("float", "scale", np.zeros((2, 1))),
        ("float", "exponents", [[0], [1], [2], [-3]]),
        ("float", "exponents", [[0], [1], [2], [10**9]]),
        ("float", "components", [0, 0, 0, 1]),
        ("float", "variables", ["x", "x"]),
        ("float", "shift", [2, 2, 2]),
        ("float", "orthogonal", [0.5, 0.5]),
        ("complex", "components", [0, 1, 0, 1]),
        ("rational", "center", text("1/0")),
        ("rational", "center", text("0.5")),
        ("rational", "center", text("1 2")),
        ("rational", "scale", text("-1")),
        ("rational", "coefficients_shape", None),
        ("gaussian", "center", text("0 0 0")),
        ("gaussian", "scale", text("1 0 0 0")),
        ("finite", "coefficients", text("1 7 31")),
        ("finite", "coefficients", text("1 7 1/2")),
        ("finite", "characteristic", text("6")),
        ("finite", "irreducible_poly", text("1 0 6")),
        ("finite", "primitive_element", text("0")),
        ("finite", "primitive_element", text("1")),
    ],
)
def test_inconsistent_files(kind, name, value, tmp_path):
    with pytest.raises(ValueError, match=f"cannot load .*'{name}'"):
        load(altered(tmp_path, kind, **{name: value}))
