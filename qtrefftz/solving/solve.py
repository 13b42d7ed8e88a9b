"""`solve`: the space, the scheme and the linear solver, one after another."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from tqdm import tqdm

from qtrefftz.arrays import Array, by_label
from qtrefftz.data.sampled import Fit
from qtrefftz.driver.plan import read_mesh
from qtrefftz.equations.operators import Operator, require_operator
from qtrefftz.errors import CellError, optional, warn_inaccurate
from qtrefftz.expressions import nodes
from qtrefftz.expressions.linear import Term
from qtrefftz.meshes import Mesh
from qtrefftz.meshes.libraries import is_periodic
from qtrefftz.results.functions import Functions
from qtrefftz.series.cells import Cells
from qtrefftz.spaces.basis import plan_basis

skfem = optional("skfem", "solve")

from qtrefftz.skfem import Element, Solution  # noqa: E402
from qtrefftz.solving import fluxes, linear, orientation, uniqueness  # noqa: E402
from qtrefftz.solving.conditions import Boundary, boundary_values, read_conditions  # noqa: E402
from qtrefftz.solving.scheme import Scheme  # noqa: E402
from qtrefftz.solving.sites import Side, Sites  # noqa: E402

Degree = int | Mapping[Hashable, int] | ArrayLike
# Monomials are nearly dependent where a cell's thinness to the power of the degree is below this.
_DEPENDENT = 1e-4
_SECONDS_BEFORE_PROGRESS = 3


def solve(
    operator: Operator,
    mesh: object,
    degree: Degree | None = None,
    boundary: Boundary = None,
    *,
    space: Functions | Sequence[Functions] | None = None,
    solver: linear.Solver | Literal["multigrid"] | None = None,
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

    >>> L = Operator.parse("-u_xx = 2")
    >>> mesh = Mesh([0, 1, 2], [(0, 1), (1, 2)], boundaries={"left": [[0]], "right": [[2]]})
    >>> u = solve(L, mesh, 2, {"left": "u = 0", "right": "u_x = 0"})
    >>> u([1, 2]).round(9)
    array([3., 4.])
    """
    require_operator(operator)
    parts, cells = fluxes.summands(operator), read_mesh(mesh, operator)
    if cells is None or (degree is None) == (space is None):
        raise TypeError("solve needs a mesh, and either degree= or space=")
    if not (solver is None or callable(solver) or solver == "multigrid"):
        raise ValueError(f"solver must be 'multigrid' or a function, not {solver!r:.60}")
    if isinstance(mesh, skfem.Mesh) and is_periodic(mesh):
        raise ValueError("a periodic mesh is not supported: a function has one place, not two")
    with tqdm(desc="space", total=3, delay=_SECONDS_BEFORE_PROGRESS, leave=False) as bar:
        spaces = _spaces(operator, cells, degree) if space is None else space
        # scikit-fem's own mesh may have curved cells, but it has no facets for prisms.
        is_native = isinstance(mesh, skfem.Mesh) and mesh.brefdom is not None
        element = Element(spaces, mesh if is_native else cells)
        _require_fitting(element, operator)
        _advance(bar, "matrix")
        inside, sides = _sites(operator, parts, element)
        conditions = read_conditions(operator, boundary, element._partition)
        given = boundary_values(conditions, sides[0], element._partition)
        reaction = operator._equations[0].get(Term(0, (0,) * cells.dimension), nodes.ZERO)
        uniqueness.require_anchors(inside, sides, given, inside.evaluate([reaction])[0])
        system = element.constrain(*Scheme(element, inside, sides).assemble(given))
        form = inside.table[:, :-1]
        is_hermitian = (form == form.swapaxes(0, 1).conj()).all() and not (
            form[0, 1:].any() or np.imag(given.loss).any()
        )
        del sides, given
        _advance(bar, "solver")
        return _solved(element, inside, system, is_hermitian, solver, bar)


def _advance(bar: tqdm, stage: str) -> None:
    bar.set_description_str(stage, refresh=False)
    bar.update()


def _all_cells(mesh: Mesh, fit: Fit | None = None) -> Cells:
    numbers = np.arange(len(mesh))
    return Cells(mesh.centers, mesh.scales, numbers, len(mesh), mesh._subdomains, fit)


def _spaces(operator: Operator, mesh: Mesh, degree: Degree | None) -> Functions | list[Functions]:
    if isinstance(degree, Mapping):
        degree = np.array(list(degree.values()))[_all_cells(mesh).subdomain(tuple(degree))]
    degrees = np.asarray(degree)
    if degrees.dtype.kind not in "iu" or degrees.shape not in ((), (len(mesh),)):
        raise TypeError(
            f"degree must be a whole number, a dict by subdomain, or one for each of the "
            f"{len(mesh)} cells, not {degree!r:.60}"
        )
    if degrees.min() < operator.order - 1:
        raise ValueError(f"the degree must be {operator.order - 1} or more, not {degrees.min()}")
    spaces, thinness = [], _thinness(mesh)
    for own, members in by_label(np.broadcast_to(degrees, len(mesh))).items():
        orthonormal = thinness[members].min() ** own < _DEPENDENT
        plan = plan_basis(
            operator, int(own), mesh=mesh, constraints="projected", orthonormal=orthonormal
        )
        spaces.append(plan.build(plan.cells(None, None).take(members)))
    return spaces if len(spaces) > 1 else spaces[0]


def _thinness(mesh: Mesh) -> Array:
    """How far each cell's corners spread in its thinnest direction, in scaled coordinates."""
    thinness = np.empty(len(mesh))
    for size, alike in mesh._by_size(np.arange(len(mesh))):
        corners = mesh._scaled(alike)
        thinness[alike] = np.linalg.eigvalsh(corners.swapaxes(1, 2) @ corners / size)[:, 0]
    return np.sqrt(thinness.clip(0))


def _require_fitting(element: Element, operator: Operator) -> None:
    functions = element._functions
    if functions.variables != operator.variables or len(functions.unknowns) > 1:
        raise ValueError(f"the space must be scalar, in the variables {operator.variables}")
    lacking = np.flatnonzero(np.diff(element._ends) == element._unknowns)
    if operator._sources is not None and len(lacking):
        reason = "the equation has a right-hand side, but the space has no particular solution"
        warn_inaccurate(CellError(reason, lacking))
    element._partition.require_no_cracks()


def _sites(
    operator: Operator, parts: list[fluxes.Summand], element: Element
) -> tuple[Sites, list[Side]]:
    """The equation's values in the cells, on the boundary, and on both sides of inner facets."""
    order = max(element._default_order, 2)
    in_cells, outer, inner = element._bases(order, order)
    mesh, names = element._partition.mesh, operator.variables
    cells = _all_cells(mesh, Fit(mesh, element.degree, names))
    inside, *facets = (Sites(x, element._owners, cells, names) for x in (in_cells, outer, *inner))
    divisor = orientation.divisor(fluxes.outer_factors(parts), inside, facets)
    rows = fluxes.coefficients(parts, divisor, names)
    shape = len(names) + 1, len(names) + 2
    roots = [root for row in rows for root in row]
    inside.table = inside.evaluate(roots).reshape(*shape, *in_cells.dx.shape)
    phase = orientation.phase(inside)
    # Neither c nor f has a part on facets, where they may well be infinite.
    roots[0] = roots[len(names) + 1] = nodes.ZERO
    for sites in facets:
        sites.table = sites.evaluate(roots).reshape(*shape, *sites.basis.dx.shape)
    for sites in (inside, *facets) if phase != 1 else ():
        sites.table = phase * sites.table
    sizes = inside.largest(inside.diffusion), inside.largest(inside.velocity)
    return inside, [Side(sites, sizes) for sites in facets]


def _solved(
    element: Element,
    inside: Sites,
    system: tuple[sparse.csr_matrix, Array, Array, Array],
    is_hermitian: bool,
    solver: linear.Solver | str | None,
    bar: tqdm,
) -> Solution:
    (matrix, vector, coefficients, free), inverse = system, None
    if callable(solver):
        returned = solver(matrix.copy(), vector.copy())
        if isinstance(returned, tuple) or (found := np.asarray(returned)).shape != vector.shape:
            raise ValueError(f"the solver must return one array, of the shape {vector.shape}")
    elif solver is None:
        found, inverse = linear.direct(matrix, vector, element._unknowns, is_hermitian)
    elif is_hermitian:
        found = linear.multigrid(matrix, vector, element, bar)
    else:
        raise ValueError("multigrid needs a positive definite problem; this one is not symmetric")
    if not (left := linear.residual(matrix, vector, found)) <= linear.RESIDUAL:
        hint = "; multigrid needs a positive definite problem" * (solver == "multigrid")
        raise ValueError(f"the solver left a relative residual of {left:.0e}{hint}")
    coefficients[free] = found if np.iscomplexobj(coefficients) else found.real
    solution = element.solution(coefficients)
    if inverse is not None:
        signs, change = np.random.default_rng(0).choice([-1, 1], len(free)), 0 * coefficients
        change[free] = inverse(np.finfo(float).eps * signs * matrix.diagonal() * found)
        uniqueness.require_stable(solution, element.solution(change), inside)
    return solution
