"""The manual's DG examples converge at the rate degree + 1."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import skfem
from matplotlib import pyplot
from skfem.helpers import dot

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"


@pytest.mark.parametrize(
    ("name", "rate", "error"),
    [
        ("diffusion_2d", 4.8, 1e-8),
        ("diffusion_3d", 4.7, 3e-4),
        ("layer", 3.3, 2e-6),
        ("cutoff", 5.8, 1e-5),
        ("wave_spacetime", 4.8, 8e-4),
    ],
)
def test_convergence(name, rate, error, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    *_, coarse, fine = runpy.run_path(str(EXAMPLES / f"{name}.py"))["errors"]
    assert np.log2(coarse / fine) > rate
    assert fine < error


def test_multigrid_needs_hardly_more_iterations_on_a_finer_mesh(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    example = runpy.run_path(str(EXAMPLES / "multigrid.py"), run_name="__main__")
    (coarse, fine), (few, more) = example["errors"], example["iterations"]
    assert np.log2(coarse / fine) > 4.7 and fine < 3e-4
    assert more < min(1.3 * few, 75)


def test_the_membrane_agrees_with_continuous_elements():
    example = runpy.run_path(str(EXAMPLES / "membrane.py"))
    pyplot.close(example["axes"].figure)
    fine = skfem.CellBasis(example["mesh"].refined(), skfem.ElementTriP4())
    A = skfem.asm(lambda u, v, w: dot(u.grad, v.grad) - 200 * (1 + w.x[0]) * u * v, fine)
    u = skfem.solve(*skfem.condense(A, skfem.asm(lambda v, w: v, fine), D=fine.get_dofs()))
    ours = example["element"].solution(example["u"])(*fine.doflocs)
    assert np.abs(ours - u).max() < 0.005 * np.abs(u).max()
