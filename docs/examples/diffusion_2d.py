"""From a Gmsh file to a converged solution of a diffusion-advection-reaction equation."""

from pathlib import Path

import skfem
from measure import l2_error
from numpy import cos, pi, sin

import qtrefftz as qt

data = {
    "k": lambda x, y: 1 + x + y,
    "b": [1, 0],
    "c": lambda x, y: 3 / (1 + x + y),
    "f": lambda x, y: (
        (2 * pi**2 * (1 + x + y) + 3 / (1 + x + y)) * sin(pi * (x + y)) - pi * cos(pi * (x + y))
    ),
    "g": lambda x, y: sin(pi * (x + y)),  # The boundary values, and the exact solution.
}
L = qt.Operator.parse("-div(k*grad(u)) + div(b*u) + c*u = f", "x y", parameters=data)
plate = skfem.Mesh.load(Path(__file__).with_name("plate.msh"))

errors = []
for level in range(3):
    mesh = plate.refined(level)
    u = qt.solve(L, mesh, degree=4, boundary="u = g")
    errors.append(l2_error(u, data["g"], mesh))
    print(f"{mesh.nelements:4} cells: L2 error {errors[-1]:.1e}")
