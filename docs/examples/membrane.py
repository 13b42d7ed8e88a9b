"""A clamped membrane of varying density, driven by a uniform vibration."""

import skfem
from skfem.helpers import dot, jump

import qtrefftz as qt
from qtrefftz.skfem import Element, asm

mesh = skfem.MeshTri.init_circle(3)
L = qt.Operator.parse("-lap(u) - 200*(1 + x)*u = 1", "x y")
element = Element(qt.basis(L, degree=6, mesh=mesh, constraints="projected"), mesh)
cells, boundary, sides = element.bases()


def penalty(u, v, w):
    du, dv = jump(w, u, v)
    return 360 / w.h * du * dv - w.share * dot(w.n, u.grad * dv + v.grad * du)


A = asm(lambda u, v, w: dot(u.grad, v.grad) - 200 * (1 + w.x[0]) * u * v, cells)
A += asm(penalty, boundary, boundary, share=1) + asm(penalty, sides, sides, share=0.5)
u = skfem.solve(*element.constrain(A, asm(lambda v, w: v, cells)))
axes = cells.plot(u, nrefs=3, shading="gouraud", cmap="RdBu_r", colorbar=True)
