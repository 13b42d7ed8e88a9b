"""L2 errors of one DG scheme, measured with ngstrefftz 0.3.2606, in both adapters.

-div(K grad u) + div(βu) + σu = f, by symmetric interior penalty with upwinding. On the boundary,
advection enters the right-hand side only.
"""

import ngsolve as ng
import numpy as np
import pytest
import skfem
from ngsolve.meshes import MakeStructured2DMesh
from skfem.helpers import dot

import qtrefftz as qt
from qtrefftz.meshes import as_mesh
from qtrefftz.ngsolve import Embedding
from qtrefftz.skfem import Element

table = pytest.mark.parametrize(
    ("p", "n", "unknowns", "error"),
    [
        (3, 4, 224, 7.592200e-4),
        (3, 8, 896, 4.425468e-5),
        (3, 16, 3584, 2.639816e-6),
        (4, 4, 288, 3.273324e-5),
        (4, 8, 1152, 1.004024e-6),
        (4, 16, 4608, 3.08210e-8),
    ],
)


def data(x, y, library=np):
    """K, the source and the solution."""
    k, s = 1 + x + y, np.pi * (x + y)
    return k, (2 * np.pi**2 * k + 3 / k) * library.sin(s) - np.pi * library.cos(s), library.sin(s)


def build(p, mesh):
    operator = qt.Operator.parse("-div((1 + x + y)*grad(u)) + u_x + 3*u/(1 + x + y)")
    return qt.basis(operator, p, mesh=mesh, source=lambda x, y: data(x, y)[1])


def square(n):
    return MakeStructured2DMesh(quads=False, nx=n, ny=n)


@table
def test_scikit_fem(p, n, unknowns, error):
    plain = as_mesh(square(n))
    mesh = skfem.MeshTri(plain.vertices.T.copy(), plain.cells.T.copy())
    element, order, penalty = Element(build(p, mesh), mesh), 2 * p + 8, 50 * p**2 * n
    cells = skfem.CellBasis(mesh, element, intorder=order)
    boundary = skfem.FacetBasis(mesh, element, intorder=order)
    sides = [skfem.InteriorFacetBasis(mesh, element, intorder=order, side=s) for s in (0, 1)]

    def flux(u, w):
        return (1 + w.x[0] + w.x[1]) * dot(u.grad, w.n)

    @skfem.BilinearForm
    def inside(u, v, w):
        k = 1 + w.x[0] + w.x[1]
        return k * dot(u.grad, v.grad) - u * v.grad[0] + 3 / k * u * v

    @skfem.BilinearForm
    def between(u, v, w):
        su, sv = (-1) ** w.idx[0], (-1) ** w.idx[1]
        upwind = w.n[0] * (su * w.n[0] > 0) * u
        return (penalty * su * u + upwind - flux(u, w) / 2) * sv * v - flux(v, w) / 2 * su * u

    outside = skfem.BilinearForm(lambda u, v, w: (penalty * u - flux(u, w)) * v - flux(v, w) * u)
    given = skfem.LinearForm(lambda v, w: data(*w.x)[2] * ((penalty - w.n[0]) * v - flux(v, w)))
    source = skfem.LinearForm(lambda v, w: data(*w.x)[1] * v)
    system = element.constrain(
        inside.assemble(cells) + outside.assemble(boundary) + skfem.asm(between, sides, sides),
        source.assemble(cells) + given.assemble(boundary),
    )
    difference = cells.interpolate(skfem.solve(*system)) - data(*cells.global_coordinates())[2]
    assert system[0].shape == (unknowns, unknowns)
    assert np.sqrt(np.sum(difference**2 * cells.dx)) == pytest.approx(error, rel=1e-4)


@table
def test_ngsolve(p, n, unknowns, error):
    mesh, penalty = square(n), 50 * p**2 * n
    space = ng.L2(mesh, order=p, dgjumps=True)
    (u, v), normal, (k, f, g) = space.TnT(), ng.specialcf.normal(2), data(ng.x, ng.y, ng)
    dx, inner = ng.dx(bonus_intorder=8), ng.dx(skeleton=True, bonus_intorder=8)
    outer = ng.ds(skeleton=True, bonus_intorder=8)

    def flux(w):
        return k * ng.grad(w) * normal

    ju, jv = (w - w.Other() for w in (u, v))
    mu, mv = ((flux(w) + flux(w.Other())) / 2 for w in (u, v))
    a = ng.BilinearForm(space)
    a += (k * ng.grad(u) * ng.grad(v) - u * ng.grad(v)[0] + 3 / k * u * v) * dx
    a += (
        (penalty * ju - mu + normal[0] * ng.IfPos(normal[0], u, u.Other())) * jv - mv * ju
    ) * inner
    a += ((penalty * u - flux(u)) * v - flux(v) * u) * outer
    rhs = ng.LinearForm(f * v * dx + g * ((penalty - normal[0]) * v - flux(v)) * outer)
    embedding = Embedding(build(p, mesh), space)
    solution = embedding.solve(a.Assemble(), rhs.Assemble())
    assert embedding.matrix.shape == (space.ndof, unknowns)
    squares = ng.Integrate((solution - g) ** 2, mesh, order=2 * p + 8)
    assert np.sqrt(squares) == pytest.approx(error, rel=1e-4)
