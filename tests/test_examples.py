"""The manual's DG examples converge at the rate degree + 1."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import skfem
from skfem.helpers import dot

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"


@pytest.mark.parametrize(
    ("name", "rate", "error"),
    [
        ("diffusion_2d", 4.8, 1e-8),
        ("diffusion_3d", 4.7, 3e-4),
        ("layer", 3.3, 2e-6),
        ("cutoff", 5.8, 1e-5),
        ("wave_spacetime", 3.8, 1e-2),
        ("forms", 3.8, 2e-4),
    ],
)
def test_convergence(name, rate, error, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    *_, coarse, fine = runpy.run_path(str(EXAMPLES / f"{name}.py"))["errors"]
    assert np.log2(coarse / fine) > rate
    assert fine < error


def test_elastic_waves_converge_in_both_spaces():
    for errors in runpy.run_path(str(EXAMPLES / "elastic_waves.py"))["errors"].values():
        assert errors[2] < errors[1] / 4 < errors[0] / 40


def test_the_homology_example():
    assert runpy.run_path(str(EXAMPLES / "graded_homology.py"))  # It asserts its own results.


def test_the_membrane_agrees_with_continuous_elements():
    example = runpy.run_path(str(EXAMPLES / "membrane.py"))
    fine = skfem.CellBasis(example["mesh"].refined(), skfem.ElementTriP4())
    A = skfem.asm(lambda u, v, w: dot(u.grad, v.grad) - 200 * (1 + w.x[0]) * u * v, fine)
    u = skfem.solve(*skfem.condense(A, skfem.asm(lambda v, w: v, fine), D=fine.get_dofs()))
    ours = example["u"](*fine.doflocs)
    assert np.abs(ours - u).max() < 0.005 * np.abs(u).max()
