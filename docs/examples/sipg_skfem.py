"""Interior penalty DG with upwinding for -div(k grad u) + div(b u) + c u = f, in scikit-fem.

k, b, c, f and the boundary values g are functions of the coordinates. `order` is the degree up to
which the quadrature is exact, by default enough for products of two functions.
"""

import numpy as np
import skfem
from scipy.sparse.linalg import splu
from skfem.helpers import dot, jump

from qtrefftz.skfem import Element, asm, quadrature


def in_cells(u, v, w):
    flux = w.k * u.grad - w.b * u if "b" in w else w.k * u.grad
    return dot(flux, v.grad) + w.c * u * v


def on_facets(u, v, w):
    # Both sides of a facet share the normal of side 0.
    jump_u, jump_v = jump(w, u, v)
    fluxes = dot(u.grad, w.n) * jump_v + dot(v.grad, w.n) * jump_u
    diffusion = w.k * (w.penalty * jump_u * jump_v - w.share * fluxes)
    if "b" not in w:
        return diffusion
    outflow = np.maximum(jump(w, dot(w.b, w.n)), 0)
    return diffusion + outflow * jump_u * jump_v


def from_boundary(v, w):
    inflow = np.minimum(dot(w.b, w.n), 0) if "b" in w else 0
    return w.g * (w.k * (w.penalty * v - dot(v.grad, w.n)) - inflow * v)


def assemble(element, k, c, f, g, b=None, order=None):
    """Returns a scikit-fem cell basis, the matrix and the right-hand side."""
    cells, boundary, sides = element.bases(order)

    def penalty(*facets):
        """Grows as the cells get thinner, measured across the facet."""
        volumes = cells.dx.sum(axis=1) / cells.W.sum()
        smaller = np.min([volumes[side.tind] for side in facets], axis=0)
        return (
            10
            * element.degree**2
            * np.divide(facets[0].dx / facets[0].W, smaller[:, None], order="C")
        )

    def at(basis, **functions):
        """The data at the quadrature points. Forms are called several times, and these once."""
        x = np.array(basis.global_coordinates(), order="C")
        zero = 0 * x[0]  # Spreads constants over the points.
        fields = {name: function(*x) + zero for name, function in functions.items()}
        flow = {"b": np.array([part + zero for part in b(*x)])} if b else {}
        return fields | flow

    inside = at(cells, k=k, c=c, f=f)
    outside = at(boundary, k=k, g=g) | {"penalty": penalty(boundary)}
    A = asm(in_cells, cells, **inside) + asm(on_facets, boundary, boundary, share=1, **outside)
    A += asm(on_facets, sides, sides, share=0.5, penalty=penalty(*sides), **at(sides[0], k=k))
    rhs = asm(lambda v, w: w.f * v, cells, **inside) + asm(from_boundary, boundary, **outside)
    return cells, A, rhs


def lu(A, rhs):
    """SciPy's sparse LU, with an order and pivots that suit the symmetric pattern of DG."""
    factors = splu(A.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return factors.solve(rhs, trans="T")  # The transpose of a CSR matrix is CSC without a copy.


def solve(basis, mesh, k, c, f, g, b=None, order=None):
    """Returns a scikit-fem cell basis, and the solution's coefficients in it."""
    element = Element(basis, mesh)
    cells, A, rhs = assemble(element, k, c, f, g, b, order)
    return cells, skfem.solve(*element.constrain(A, rhs), solver=lu)


def l2_error(cells, u, exact):
    # More points than for assembly, since the error is untypically small at those.
    rule = quadrature(cells.mesh.refdom, 2 * cells.elem.degree + 4)
    cells = skfem.CellBasis(cells.mesh, cells.elem, quadrature=rule)
    difference = cells.interpolate(u) - np.array(exact(*cells.global_coordinates()))
    return np.sqrt(np.sum(np.abs(difference) ** 2 * cells.dx))
