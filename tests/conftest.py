import re
import sys
import tomllib
from types import ModuleType

import pytest
from packaging.requirements import Requirement


class SkipWhereNoWheel:
    """The last resort of `import`: it skips whatever needs a package with no wheel here.

    That is a test, a file of tests, a page, an example or a doctest. Any other missing package
    fails as usual.
    """

    def __init__(self, project):
        extra = tomllib.loads(project.read_text("utf-8"))["project"]["optional-dependencies"][
            "test"
        ]
        self.names = {
            r.name for r in map(Requirement, extra) if r.marker and not r.marker.evaluate()
        }

    def find_spec(self, name, path=None, target=None):
        if {"netgen": "ngsolve"}.get(name, name) in self.names:
            pytest.skip(f"{name} has no wheel for this platform", allow_module_level=True)


def pytest_configure(config):
    sys.meta_path.append(SkipWhereNoWheel(config.rootpath / "pyproject.toml"))


@pytest.fixture
def run_page(pytestconfig, tmp_path, monkeypatch):
    """Runs the Python blocks of a Markdown file in order, and returns their variables."""
    examples = pytestconfig.rootpath / "docs" / "examples"
    (tmp_path / "examples").symlink_to(examples)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(examples)

    def run(name):
        text, page = (pytestconfig.rootpath / name).read_text("utf-8"), ModuleType("page")
        monkeypatch.setitem(sys.modules, "page", page)
        for block in re.finditer(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
            padding = "\n" * text.count("\n", 0, block.start(1))
            exec(compile(padding + block[1], pytestconfig.rootpath / name, "exec"), vars(page))
        return vars(page)

    return run
