"""The manual's examples run, and what it points to exists."""

import re
from pathlib import Path

import pytest

import graded
import qtrefftz as qt

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


@pytest.mark.parametrize("name", [name for name, text in PAGES.items() if "```python" in text])
def test_examples_run(name, run_page):
    assert {"qt", "graded"} & run_page(name).keys()


@pytest.mark.parametrize("name", PAGES)
def test_links_and_paths_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", PAGES[name]):
        path = (ROOT / name).parent / target if target else ROOT / name
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [title.lower().replace(" ", "-") for title in titles]
    for path in re.findall(r"`((?:graded|qtrefftz|tests)/[\w/.]*)`", PAGES[name]):
        assert (ROOT / path).exists(), path


def test_the_theory_page_names_real_tests():
    sources = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    named = set(re.findall(r"`(test_\w+)`", PAGES["docs/theory.md"]))
    assert named and named <= set(re.findall(r"def (test_\w+)", sources))


def test_the_reference_has_every_public_name():
    classes = qt.Operator, qt.Basis, qt.PlaneWaves, qt.Mesh, qt.Ansatz, graded.GradedSpace
    members = [name for kind in classes for name in dir(kind) if name[0] != "_"]
    mentioned = set(re.findall(r"[`.](\w+)", PAGES["docs/reference.md"]))
    assert {*qt.__all__, *graded.__all__, *members} <= mentioned


def test_ci_runs_the_test_command_of_the_readme():
    (command,) = (line for line in PAGES["README.md"].splitlines() if "pytest" in line)
    assert command in (ROOT / ".ci" / "run").read_text()
