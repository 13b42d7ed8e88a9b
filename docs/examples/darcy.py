"""Darcy flow through a permeability that is known only on a grid."""

import numpy as np
import skfem
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter

import qtrefftz as qt

grid = np.linspace(0, 1, 9)
measured = np.exp(4 * gaussian_filter(np.random.default_rng(1).standard_normal((9, 9)), 1))
permeability = RegularGridInterpolator((grid, grid), measured, bounds_error=False, fill_value=None)

# The interpolant has kinks along the grid lines, so the facets follow them.
mesh = skfem.MeshTri.init_tensor(grid, grid).refined().with_defaults()
L = qt.Operator.parse("-div(k*grad(u))", "x y", parameters={"k": qt.sampled(permeability)})
boundary = {
    "left": "u = 1",
    "right": "u = 0",
    lambda x, y: (y == 0) | (y == 1): "dot(n, grad(u)) = 0",
}
pressure = qt.solve(L, mesh, degree=4, boundary=boundary)
print(f"the pressure in the middle is {pressure(0.5, 0.5):.4f}")
