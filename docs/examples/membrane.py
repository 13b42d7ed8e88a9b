"""A clamped membrane of varying density, driven by a uniform vibration."""

import skfem

import qtrefftz as qt

mesh = skfem.MeshTri.init_circle(3)
L = qt.Operator.parse("-lap(u) - 200*(1 + x)*u = 1", "x y")
u = qt.solve(L, mesh, degree=6, boundary="u = 0")
