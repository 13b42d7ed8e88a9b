"""Results that need format 2, and files of it that an earlier version wrote."""

import json
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import skfem
import sympy as sp

import qtrefftz as qt

KEPT = Path(__file__).parent / "format2"
L = qt.Operator.parse("lap(u) + (9 + x)*u = y")
BESSEL = qt.Operator.parse("x^2*u'' + x*u' + (x^2 - 1/9)*u")
EVERY_STEP = "exp(i*x)*besselj(1/2, 2 + y)*where((x > -1) & (y < 3), pi + x^2, 1)/(3 + x)"


class Exponential(qt.Ansatz):
    def function(self, operator, u):
        return np.exp(u)


SAMPLES = {
    "amplitude": lambda: qt.plane_waves(L, 2, mesh=skfem.MeshTri(), orthonormal=True),
    "phase": lambda: qt.plane_waves(L, 3, kind="phase"),
    "factored": lambda: qt.basis(L, 2, factor=EVERY_STEP),
    "frobenius": lambda: qt.basis(BESSEL, 4, factor="x^(1/3)", field=Fraction),
    "composed": lambda: Exponential().lift(L, ["x", "i*y"], 3, field=sp.QQ_I) @ [[1], [2]],
    "polynomials": lambda: qt.basis(L, 3).particular_solution,
}


@pytest.mark.parametrize("name", SAMPLES)
def test_kept_files(name, tmp_path):
    fresh = SAMPLES[name]()
    fresh.save(tmp_path / "fresh.npz")
    points = np.full(fresh.center[..., None, :].shape, 0.25)
    for path in KEPT / f"{name}.npz", tmp_path / "fresh.npz":
        loaded = qt.load(path)
        assert repr(loaded) == repr(fresh) and np.load(path)["version"] == 2
        assert np.allclose(loaded.gradient(points), fresh.gradient(points), rtol=1e-10)
    assert str(loaded) == str(fresh)


def test_a_polynomial_basis_still_writes_format_1(tmp_path):
    B = qt.basis(L, 3, mesh=skfem.MeshTri(), constraints="projected")
    qt.impose(B, "u = 1", normal=(1, 0)).save(tmp_path / "basis.npz")
    with np.load(tmp_path / "basis.npz") as new, np.load(KEPT.parent / "format1/float.npz") as old:
        assert new["version"] == 1 and new.keys() == old.keys()


def rule(*steps):
    return {"rule": json.dumps([["unknown", [], 0], *steps])}


@pytest.mark.parametrize(
    "change",
    [
        {"rule": "exp(u)"},
        {"rule": "[]"},
        rule(["unknown", [], 2]),
        rule(["variable", [], "z"]),
        rule(["product", [0], None]),
        rule(["sum", [0, 1], None]),
        rule(["number", [], "1/0"]),
        rule(["number", [], float("nan")]),
        rule(["function", [0], "print"]),
        rule(["special", [0], "sympify"]),
        {"kind": "wavelets"},
        {"mixing": np.ones((2, 3, 3))},
        {"argument1": np.ones((2, 3, 2))},
        {"wave_vectors": np.ones((5, 2))},
        {"argument1": None},
        {"mixing": None},
    ],
)
def test_inconsistent_files(change, tmp_path):
    arrays = dict(np.load(KEPT / "amplitude.npz")) | change
    np.savez(tmp_path / "altered.npz", **{k: v for k, v in arrays.items() if v is not None})
    with pytest.raises(ValueError, match=r"cannot load.*it is (inconsistent|incomplete)"):
        qt.load(tmp_path / "altered.npz")


def test_the_draft_of_a_killed_save_goes_with_the_next_but_a_live_one_stays(tmp_path):
    script = """
import os, sys, qtrefftz as qt
os.replace = lambda *paths: print(flush=True) or sys.stdin.read()
qt.basis(qt.Operator.parse("u_x"), 1).save(sys.argv[1])
"""
    command, B = [sys.executable, "-c", script, tmp_path / "killed.npz"], qt.basis(L, 2)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        B.save(tmp_path / "other.npz")
        assert len(list(tmp_path.iterdir())) == 2
        process.kill()
    B.save(tmp_path / "other.npz")
    assert [path.name for path in tmp_path.iterdir()] == ["other.npz"]
