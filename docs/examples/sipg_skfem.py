"""Interior penalty DG with upwinding for -div(k grad u) + div(b u) + c u = f, in scikit-fem.

k, b, c, f and the boundary values g are functions of the coordinates.
"""

import numpy as np
import skfem
from skfem.helpers import dot

from qtrefftz.skfem import Element, quadrature


def solve(basis, mesh, k, c, f, g, b=lambda *x: [0] * len(x)):
    """Returns a scikit-fem cell basis, and the solution's coefficients in it."""
    element = Element(basis, mesh)
    order, penalty = 2 * basis.degree + 2, 10 * basis.degree**2
    inside, across = quadrature(mesh.refdom, order), quadrature(mesh.brefdom, order)
    cells = skfem.CellBasis(mesh, element, quadrature=inside)
    boundary = skfem.FacetBasis(mesh, element, quadrature=across)
    sides = [skfem.InteriorFacetBasis(mesh, element, quadrature=across, side=s) for s in (0, 1)]

    def in_cells(u, v, w):
        return dot(w.k * u.grad - w.b * u, v.grad) + w.c * u * v

    def on_facets(u, v, w, share, signs=(1, 1)):
        # Both sides of a facet share the normal of side 0.
        jump_u, jump_v, flow = signs[0] * u, signs[1] * v, dot(w.b, w.n)
        fluxes = share * (dot(u.grad, w.n) * jump_v + dot(v.grad, w.n) * jump_u)
        upwind = flow * (signs[0] * flow > 0) * u * jump_v
        return w.k * (penalty / w.h * jump_u * jump_v - fluxes) + upwind

    def from_boundary(v, w):
        inflow = np.minimum(dot(w.b, w.n), 0)
        return w.g * (w.k * (penalty / w.h * v - dot(v.grad, w.n)) - inflow * v)

    def assemble(kind, form, *where):
        x = np.asarray(where[0].global_coordinates())
        zero = 0 * x[0]  # Spreads constants over the points.
        data = {name: value(*x) + zero for name, value in zip("kcfg", (k, c, f, g), strict=True)}
        data["b"] = np.array([part + zero for part in b(*x)])
        return kind(form, dtype=basis.coefficients.dtype).assemble(*where, **data)

    A = assemble(skfem.BilinearForm, in_cells, cells)
    A += assemble(skfem.BilinearForm, lambda u, v, w: on_facets(u, v, w, 1), boundary)
    for i, j in np.ndindex(2, 2):

        def between(u, v, w, signs=((-1) ** i, (-1) ** j)):
            return on_facets(u, v, w, 1 / 2, signs)

        A += assemble(skfem.BilinearForm, between, sides[i], sides[j])
    rhs = assemble(skfem.LinearForm, lambda v, w: w.f * v, cells)
    rhs += assemble(skfem.LinearForm, from_boundary, boundary)
    return cells, skfem.solve(*element.constrain(A, rhs))


def l2_error(cells, u, exact):
    difference = cells.interpolate(u) - np.array(exact(*cells.global_coordinates()))
    return np.sqrt(np.sum(np.abs(difference) ** 2 * cells.dx))
