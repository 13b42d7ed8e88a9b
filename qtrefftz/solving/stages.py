"""From a space to the solution: the matrix, and then the linear solver. This needs scikit-fem."""

import numpy as np
from scipy import sparse
from tqdm import tqdm

from qtrefftz.arrays import Array
from qtrefftz.data.sampled import Fit
from qtrefftz.equations.operators import Operator
from qtrefftz.errors import CellError, warn_inaccurate
from qtrefftz.expressions import nodes
from qtrefftz.expressions.linear import Term
from qtrefftz.skfem import Element, Solution
from qtrefftz.solving import fluxes, linear, orientation, uniqueness
from qtrefftz.solving.conditions import Boundary, boundary_values, read_conditions
from qtrefftz.solving.scheme import Scheme
from qtrefftz.solving.sites import Side, Sites
from qtrefftz.solving.spaces import all_cells


def solve_in(
    element: Element,
    operator: Operator,
    parts: list[fluxes.Summand],
    boundary: Boundary,
    solver: linear.Solver | str | None,
    bar: tqdm,
) -> Solution:
    _require_fitting(element, operator)
    _advance(bar, "matrix")
    inside, sides = _sites(operator, parts, element)
    conditions = read_conditions(operator, boundary, element._partition)
    given = boundary_values(conditions, sides[0], element._partition)
    reaction = operator._equations[0].get(Term(0, (0,) * len(operator.variables)), nodes.ZERO)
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
    cells = all_cells(mesh, Fit(mesh, element.degree, names))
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
