import runpy

import pytest


@pytest.fixture
def run_example(pytestconfig):
    folder = pytestconfig.rootpath / "docs" / "examples"
    return lambda name: runpy.run_path(str(folder / name), run_name="__main__")
