"""The error of a solution, for the other examples."""

import numpy as np
import skfem

from qtrefftz.skfem import quadrature


def l2_error(u, exact, mesh):
    rule = skfem.CellBasis(mesh, mesh.elem(), quadrature=quadrature(mesh.refdom, 12))
    x = np.asarray(rule.global_coordinates())
    return np.sqrt(np.sum(np.abs(u(*x) - exact(*x)) ** 2 * rule.dx))
