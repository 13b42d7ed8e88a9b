"""In the manual's lens, every space converges, and waves need the fewest unknowns."""

import runpy
from pathlib import Path

import numpy as np


def test_the_lens(tmp_path):
    lens = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "examples" / "lens.py"))
    found = {name: [lens["solve"](space, 8)] for name, space in lens["SPACES"].items()}
    found["amplitude waves"].append(lens["solve"](lens["SPACES"]["amplitude waves"], 12))
    (amplitude, phase, taylor, projected, full) = (rows[0][1] for rows in found.values())
    assert np.log(amplitude / found["amplitude waves"][1][1]) / np.log(12 / 8) > 5.5
    assert max(amplitude, phase) < 0.01 < full < projected < taylor < 0.3
    lens["draw"](found, tmp_path / "lens.png")
    assert (tmp_path / "lens.png").stat().st_size
