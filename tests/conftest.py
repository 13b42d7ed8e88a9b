import re
import sys
from types import ModuleType

import pytest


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
