"""Batches work however the packages are installed, and with Numba's compiler switched off."""

import compileall
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import graded
import qtrefftz

BATCH = """
import numpy as np, qtrefftz as qt
L, centers = qt.Operator.parse({equation!r}), np.linspace([0, 0], [1, 1], {count})
B = qt.basis(L, 4, centers, 0.5)
assert B.residual().max() < 1e-14
assert np.allclose(B.coefficients[-1], qt.basis(L, 4, centers[-1], 0.5).coefficients)
print(qt.__file__, B.orthogonal.sum())
"""


@pytest.fixture
def site(tmp_path):
    for package in graded, qtrefftz:
        copy = tmp_path / "site" / package.__name__
        shutil.copytree(package.__path__[0], copy, ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path / "site"


def run_batch(path, equation="u_xx + x*u_yy", count=2, **variables):
    """Builds bases with the packages found there, and counts the cells on the orthogonal route."""
    environment = {k: v for k, v in os.environ.items() if "CACHE" not in k}
    environment |= {"HOME": str(path.parent / "home"), "PYTHONPATH": str(path), **variables}
    command = [sys.executable, "-W", "error", "-c", BATCH.format(equation=equation, count=count)]
    output = subprocess.check_output(command, cwd=path.parent, env=environment, text=True)
    origin, orthogonal = output.rsplit(maxsplit=1)
    assert Path(origin).is_relative_to(path)
    return int(orthogonal)


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_a_read_only_install_compiles(site, tmp_path, home_is_writable):
    # A file in the place of a folder stops root too, which permissions do not.
    for module in list(site.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    (tmp_path / "home").mkdir() if home_is_writable else (tmp_path / "home").touch()
    run_batch(site)
    assert any(tmp_path.rglob("*.nbc")) == home_is_writable


def test_from_a_zip(site):
    run_batch(Path(shutil.make_archive(site, "zip", site)))


def test_from_bytecode_alone(site):
    compileall.compile_dir(site, quiet=1, legacy=True)
    for source in list(site.rglob("*.py")):
        source.unlink()
    run_batch(site)


def test_without_the_compiler(site, tmp_path):
    equation = "(1e-7 + x^4*exp(y))*lap(u) + (1 + i*y)*u_x + sin(x*y)*u_y = cos(x)"
    assert 0 < run_batch(site, equation, 700, NUMBA_DISABLE_JIT="1") < 700
    assert not any(tmp_path.rglob("*.nbc"))


def test_every_public_name_imports_without_the_extras():
    program = """
import sys
sys.modules.update(dict.fromkeys(["skfem", "meshio", "matplotlib", "cvxopt", "pyamg", "dask"]))
from qtrefftz import *
solve(Operator.parse("u_xx"), ([0, 1], [(0, 1)]), 2, "u = 0")
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "in solve" in result.stderr and 'pip install "qtrefftz[solve]"' in result.stderr
