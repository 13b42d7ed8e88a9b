"""`solve`: the space, the scheme and the linear solver, one after another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

from tqdm import tqdm

from qtrefftz.driver.plan import read_mesh
from qtrefftz.equations.operators import Operator, require_operator
from qtrefftz.errors import optional
from qtrefftz.meshes.libraries import require_not_periodic
from qtrefftz.results.functions import Functions
from qtrefftz.solving import fluxes
from qtrefftz.solving.spaces import Degree, default_spaces

if TYPE_CHECKING:
    from qtrefftz.skfem import Solution
    from qtrefftz.solving.conditions import Boundary
    from qtrefftz.solving.linear import Solver

_SECONDS_BEFORE_PROGRESS = 3


def solve(
    operator: Operator,
    mesh: object,
    degree: Degree | None = None,
    boundary: Boundary = None,
    *,
    space: Functions | Sequence[Functions] | None = None,
    solver: Solver | Literal["multigrid"] | None = None,
) -> Solution:
    """Solve a scalar equation of order 1 or 2, by interior penalty DG with upwinding.

    Args:
        operator: The equation, with its right-hand side. What stands under `div` is continuous
            across facets.
        mesh: All that `basis` takes.
        degree: Of the projected quasi-Trefftz space: a number, a dict by subdomain, or one for
            each cell.
        boundary: A condition as text, in which `n` is the outward unit normal; or a dict of them,
            whose keys are names of boundaries, or functions of the coordinates that pick facets
            by their midpoints. Outflow and characteristic facets need none.
        space: Another space instead of `degree`, or a list of them as for `Element`.
        solver: "multigrid" for a positive definite problem, or a function of a CSR matrix and a
            vector. By default a sparse factorisation.

    >>> from qtrefftz import Mesh
    >>> L = Operator.parse("-u_xx = 2")
    >>> mesh = Mesh([0, 1, 2], [(0, 1), (1, 2)], boundaries={"left": [[0]], "right": [[2]]})
    >>> u = solve(L, mesh, 2, {"left": "u = 0", "right": "u_x = 0"})
    >>> u([1, 2]).round(9)
    array([3., 4.])
    """
    # These wait for the call, so that `from qtrefftz import *` needs no extra.
    skfem = optional("skfem", "solve")
    from qtrefftz.skfem import Element
    from qtrefftz.solving.stages import solve_in

    require_operator(operator)
    parts, cells = fluxes.summands(operator), read_mesh(mesh, operator)
    if cells is None or (degree is None) == (space is None):
        raise TypeError("solve needs a mesh, and either degree= or space=")
    if not (solver is None or callable(solver) or solver == "multigrid"):
        raise ValueError(f"solver must be 'multigrid' or a function, not {solver!r:.60}")
    if isinstance(mesh, skfem.Mesh):
        require_not_periodic(mesh)
    with tqdm(desc="space", total=3, delay=_SECONDS_BEFORE_PROGRESS, leave=False) as bar:
        spaces = default_spaces(operator, cells, degree) if space is None else space
        # scikit-fem's own mesh may have curved cells, but it has no facets for prisms.
        is_native = isinstance(mesh, skfem.Mesh) and mesh.brefdom is not None
        element = Element(spaces, mesh if is_native else cells)
        return solve_in(element, operator, parts, boundary, solver, bar)
