"""Interior penalty DG with upwinding for -div(k grad u) + div(b u) + c u = f, in NGSolve.

These are ordinary forms on an L2 space: they know nothing of qtrefftz.
"""

import ngsolve as ng
from ngsolve import grad


def forms(space, k, b, c, f, g, assemble=True):
    """The bilinear and linear forms, with the boundary values g."""
    u, v = space.TnT()
    n = ng.specialcf.normal(space.mesh.dim)
    penalty, flow = 10 * space.globalorder**2 / ng.specialcf.mesh_size, b * n
    inner, outer = ng.dx(skeleton=True), ng.ds(skeleton=True, bonus_intorder=2)

    def diffusion(jump_u, jump_v, grad_u, grad_v):
        return k * (penalty * jump_u * jump_v - grad_u * n * jump_v - grad_v * n * jump_u)

    jumps = [w - w.Other() for w in (u, v)]
    means = [(grad(w) + grad(w.Other())) / 2 for w in (u, v)]
    a = ng.BilinearForm(space)
    a += ((k * grad(u) - b * u) * grad(v) + c * u * v) * ng.dx(bonus_intorder=2)
    a += (diffusion(*jumps, *means) + flow * ng.IfPos(flow, u, u.Other()) * jumps[1]) * inner
    a += (diffusion(u, v, grad(u), grad(v)) + ng.IfPos(flow, flow, 0) * u * v) * outer
    rhs = ng.LinearForm(space)
    rhs += f * v * ng.dx(bonus_intorder=2)
    rhs += g * (k * (penalty * v - grad(v) * n) - ng.IfPos(flow, 0, flow) * v) * outer
    return (a.Assemble(), rhs.Assemble()) if assemble else (a, rhs)


def source(u, k, b, c):
    """The f for which u is the solution."""
    axes = (ng.x, ng.y, ng.z)[: b.dim]
    return c * u + sum((b[i] * u - k * u.Diff(x)).Diff(x) for i, x in enumerate(axes))


def l2_error(u, exact):
    squares = ng.Integrate((u - exact) ** 2, u.space.mesh, order=2 * u.space.globalorder + 4)
    return squares**0.5
