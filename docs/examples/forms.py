"""How to write forms: interior penalty for -Δu = f, on cells of any shape.

`qt.solve` does this for you. Forms are for the equations that it does not take.
"""

import numpy as np
import skfem
from measure import l2_error
from skfem.helpers import dot, jump

import qtrefftz as qt
from qtrefftz.skfem import Element, asm

L, degree = qt.Operator.parse("-lap(u) = 13*sin(2*x + 3*y)"), 3


def exact(x, y):
    return np.sin(2 * x + 3 * y)


def penalty(w):
    """It must outweigh the fluxes, which grow as the degree squared over the cell's width."""
    return 10 * degree**2 / w.sizes.min(axis=0)


def on_facets(u, v, w):
    jump_u, jump_v = jump(w, u, v)  # Both sides have the normal of side 0.
    fluxes = dot(u.grad, w.n) * jump_v + dot(v.grad, w.n) * jump_u
    return penalty(w) * jump_u * jump_v - w.share * fluxes


errors = []
for n in (4, 8):
    fine = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 4 * n + 1)] * 2)
    triangles = qt.Mesh(fine.p.T, fine.t.T)
    row, column = np.floor(
        n * (triangles.centers + 0.05 * np.sin(9 * triangles.centers[:, ::-1]))
    ).T
    mesh = triangles.agglomerate(row * (n + 2) + column)
    element = Element(qt.basis(L, degree, mesh=mesh, constraints="projected"), mesh)
    cells, boundary, sides = element.bases()
    A = asm(lambda u, v, w: dot(u.grad, v.grad), cells)
    A += asm(on_facets, boundary, boundary, share=1) + asm(on_facets, sides, sides, share=0.5)
    b = asm(lambda v, w: 13 * exact(*w.x) * v, cells)
    b += asm(lambda v, w: exact(*w.x) * (penalty(w) * v - dot(v.grad, w.n)), boundary)
    u = element.solution(skfem.solve(*element.constrain(A, b)))
    errors.append(l2_error(u, exact, fine))
    print(f"{len(mesh):3} cells: L2 error {errors[-1]:.1e}")
