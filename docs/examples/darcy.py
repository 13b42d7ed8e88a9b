"""Darcy flow through a permeability that is known only on a grid."""

import numpy as np
import skfem
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter
from sipg_skfem import solve

import qtrefftz as qt

grid = np.linspace(0, 1, 9)
measured = np.exp(4 * gaussian_filter(np.random.default_rng(1).standard_normal((9, 9)), 1))
permeability = RegularGridInterpolator((grid, grid), measured, bounds_error=False, fill_value=None)

# The interpolant has kinks along the grid lines, so the facets follow them.
mesh = skfem.MeshTri.init_tensor(grid, grid).refined()
L = qt.Operator.parse("-div(k*grad(u))", "x y", parameters={"k": qt.sampled(permeability)})
basis = qt.basis(L, degree=4, mesh=mesh, constraints="projected")

data = {"k": lambda x, y: permeability((x, y)), "c": lambda x, y: 0, "f": lambda x, y: 0}
cells, u = solve(basis, mesh, **data, g=lambda x, y: 1 - x)
pressure = cells.elem.solution(u)
print(f"{cells.N} unknowns: the pressure in the middle is {pressure(0.5, 0.5):.4f}")
