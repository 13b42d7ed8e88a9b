import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import graded
import qtrefftz

BATCH = """
import qtrefftz as qt
assert qt.basis(qt.Operator.parse("u_xx + x*u_yy"), 4, [(0, 0), (1, 1)]).residual().max() < 1e-14
print(qt.__file__)
"""


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_a_read_only_install_compiles(tmp_path, home_is_writable):
    site, home = tmp_path / "site", tmp_path / "home"
    for package in graded, qtrefftz:
        copy = site / package.__name__
        shutil.copytree(package.__path__[0], copy, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the place of a folder stops root too, which permissions do not.
    for module in list(site.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    home.mkdir() if home_is_writable else home.touch()
    environment = {k: v for k, v in os.environ.items() if "CACHE" not in k} | {"HOME": str(home)}
    output = subprocess.check_output([sys.executable, "-c", BATCH], cwd=site, env=environment)
    assert Path(output.decode().strip()).is_relative_to(site)
    assert any(tmp_path.rglob("*.nbc")) == home_is_writable
