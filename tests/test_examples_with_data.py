"""The manual's examples with sampled coefficients, and DG errors beside those of formulas."""

import runpy

import numpy as np
import pytest
import skfem
import sympy as sp
from skfem.helpers import dot

import qtrefftz as qt

pytestmark = pytest.mark.filterwarnings("error::qtrefftz.AccuracyWarning")


@pytest.fixture
def example(pytestconfig, monkeypatch):
    monkeypatch.syspath_prepend(folder := pytestconfig.rootpath / "docs" / "examples")
    return lambda name: runpy.run_path(str(folder / f"{name}.py"))


def test_darcy_agrees_with_continuous_elements(example):
    darcy = example("darcy")
    fine = skfem.CellBasis(darcy["mesh"].refined(), skfem.ElementTriP3())
    ends = fine.get_dofs(lambda x: (x[0] == 0) | (x[0] == 1))
    A = skfem.asm(lambda u, v, w: darcy["permeability"](tuple(w.x)) * dot(u.grad, v.grad), fine)
    u = skfem.solve(*skfem.condense(A, x=1 - fine.doflocs[0], D=ends))
    assert np.abs(darcy["pressure"](*fine.doflocs) - u).max() < 5e-4
    assert np.abs(1 - fine.doflocs[0] - u).max() > 0.05  # The permeability matters.


def test_picard_converges(example):
    first, *_, last = example("picard")["errors"]
    assert last < 1e-7 < 1e-3 < first


@pytest.mark.parametrize("constraints", ["taylor", "projected"])
@pytest.mark.parametrize(("degree", "level"), [(2, 3), (4, 3), (7, 2)])
def test_smooth_data_are_as_good_as_their_formula(example, degree, level, constraints):
    measure, (x, y), mesh = example("measure"), sp.symbols("x y"), skfem.MeshTri().refined(level)
    k, u = 2 + sp.sin(7 * x) * sp.cos(5 * y), sp.sin(sp.pi * (x + y))
    f = -sum((k * u.diff(s)).diff(s) for s in (x, y))
    k, f, u = (sp.lambdify((x, y), part) for part in (k, f, u))
    errors = []
    for given in (lambda data: data, qt.sampled):
        L = qt.Operator.parse(
            "-div(k*grad(u)) = f", "x y", parameters={"k": given(k), "f": given(f), "g": u}
        )
        basis = qt.basis(L, degree, mesh=mesh, constraints=constraints)
        errors.append(
            measure["l2_error"](qt.solve(L, mesh, space=basis, boundary="u = g"), u, mesh)
        )
    assert errors[1] < 1.2 * errors[0]
