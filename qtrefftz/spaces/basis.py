"""The main job: the quasi-Trefftz basis of an operator, at once or chunk by chunk."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from numbers import Integral
from typing import Literal, TypedDict, Unpack, cast, overload

from qtrefftz.arrays import is_instance
from qtrefftz.constraints.solving import read_pivot
from qtrefftz.data.sampled import has_complex_data
from qtrefftz.driver.chunks import first_cell, in_chunks, lazy_basis
from qtrefftz.driver.plan import Plan, read_mesh
from qtrefftz.equations.operators import Operator, require_operator
from qtrefftz.equations.posing import pose, read_degrees
from qtrefftz.results.basis import Basis
from qtrefftz.results.factored import FactoredBasis
from qtrefftz.results.functions import Functions
from qtrefftz.spaces.ansatz.ansatz import Ansatz
from qtrefftz.spaces.ansatz.factors import factored, with_factor
from qtrefftz.spaces.polynomials import PolynomialSpace
from qtrefftz.spaces.projected import projected

Constraints = Literal["taylor", "projected"]


class _Options(TypedDict, total=False):
    mesh: object
    constraints: Constraints
    orthonormal: bool
    pivot: Sequence[int] | None
    ansatz: Ansatz | None
    threads: int | None
    prolong: int


@overload
def basis(
    operator: Operator,
    degree: int | Sequence[int],
    center: object = None,
    scale: object = None,
    source: object = None,
    field: object = None,
    *,
    factor: None = None,
    **options: Unpack[_Options],
) -> Basis: ...
@overload
def basis(
    operator: Operator,
    degree: int | Sequence[int],
    center: object = None,
    scale: object = None,
    source: object = None,
    field: object = None,
    *,
    factor: object,
    **options: Unpack[_Options],
) -> FactoredBasis: ...
def basis(
    operator: Operator,
    degree: int | Sequence[int],
    center: object = None,
    scale: object = None,
    source: object = None,
    field: object = None,
    *,
    mesh: object = None,
    constraints: Constraints = "taylor",
    orthonormal: bool = False,
    pivot: Sequence[int] | None = None,
    ansatz: Ansatz | None = None,
    factor: object = None,
    threads: int | None = None,
    prolong: int = 0,
) -> Functions:
    """The polynomials of a degree that solve L u = 0 up to a Taylor remainder.

    Args:
        operator: L, with or without a right-hand side.
        degree: One number, or one for each unknown.
        center: A point (d,), by default the origin, or a batch (n_cells, d). A Dask array gives a
            lazy result.
        scale: The size of the cell: a number, or of shape (d,), (n_cells,) or (n_cells, d).
        source: A right-hand side, for which the result holds a particular solution.
        field: By default `float`, or `complex` for a complex equation.
        mesh: Supplies centres, scales and subdomains. A `Mesh`, a path, a (vertices, cells) pair,
            or a mesh of scikit-fem, NGSolve or meshio.
        constraints: "taylor" cuts the series of L u - f at the centre. "projected" makes L u - f
            orthogonal to polynomials in L2 of the cell, or of the box centre ± scale, which gives
            a more accurate space.
        orthonormal: Make the functions orthonormal in L2 of each cell of the mesh.
        pivot: The derivative to solve for, such as (2, 0). By default each cell gets the safest
            one, or an orthogonal factorisation.
        ansatz: An `Ansatz` with a linear remainder.
        factor: A coefficient w. The functions are then w times a polynomial.
        threads: How many work on a batch. The result does not depend on it.
        prolong: Keep only the polynomials that begin one of the space of so many degrees more.
            That brings out the equations that a system hides, such as div E = 0.

    Returns:
        A `Basis`, whose coefficients have the shape ([n_cells,] n_monomials, n_functions).

    >>> import qtrefftz as qt
    >>> from fractions import Fraction
    >>> print(qt.basis(qt.Operator.parse("u'' = x*u"), 4, field=Fraction))
    1 + x**3/6
    x + x**4/12
    """
    options = mesh, constraints, orthonormal, pivot, ansatz, factor, prolong
    plan = plan_basis(operator, degree, center, scale, source, field, *options)
    if is_instance(center, "dask.array", "Array") and mesh is None:
        return lazy_basis(plan, center, scale)
    return plan.build(plan.cells(center, scale), threads)


def basis_chunks(
    operator: Operator,
    degree: int | Sequence[int],
    center: object = None,
    scale: object = None,
    source: object = None,
    field: object = None,
    *,
    mesh: object = None,
    constraints: Constraints = "taylor",
    orthonormal: bool = False,
    pivot: Sequence[int] | None = None,
    ansatz: Ansatz | None = None,
    factor: object = None,
    threads: int | None = None,
    chunk_size: int | None = None,
    prolong: int = 0,
) -> Iterator[tuple[slice, Basis]]:
    """`basis`, with the same arguments, for one slice of the cells after another.

    `center` may be a memory map. By default a chunk holds about 64 MB of coefficients, and
    otherwise `chunk_size` cells.

    >>> import qtrefftz as qt
    >>> L, centers = qt.Operator.parse("u_xx + x*u_yy"), [(1, 0), (2, 0), (3, 0)]
    >>> for cells, part in qt.basis_chunks(L, 4, centers, chunk_size=2):
    ...     print(cells.start, part.coefficients.shape)
    0 (2, 15, 9)
    2 (1, 15, 9)
    """
    options = mesh, constraints, orthonormal, pivot, ansatz, factor, prolong
    plan = plan_basis(operator, degree, center, scale, source, field, *options)
    return in_chunks(cast("Plan[Basis]", plan), center, scale, chunk_size, threads)


def plan_basis(
    operator: Operator,
    degree: int | Sequence[int],
    center: object = None,
    scale: object = None,
    source: object = None,
    field: object = None,
    mesh: object = None,
    constraints: Constraints = "taylor",
    orthonormal: bool = False,
    pivot: Sequence[int] | None = None,
    ansatz: Ansatz | None = None,
    factor: object = None,
    prolong: int = 0,
) -> Plan[Functions]:
    if constraints not in ("taylor", "projected"):
        raise ValueError(f"constraints must be 'taylor' or 'projected', not {constraints!r}")
    require_operator(operator)
    ansatz = with_factor(ansatz, factor)
    problem, mesh = pose(operator, degree, source, field, ansatz), read_mesh(mesh, operator)
    # The first cell settles what the equations alone do not, alike for all chunks.
    plain = Plan(PolynomialSpace(operator, problem), mesh)
    model = cache(partial(first_cell, plain, center, scale))
    if field is None and has_complex_data(problem.roots, model, mesh):
        problem = pose(operator, degree, source, complex, ansatz)
    if isinstance(prolong, bool) or not isinstance(prolong, Integral) or prolong < 0:
        raise ValueError(f"prolong must be a whole number of 0 or more, not {prolong!r}")
    prolonged = None
    if prolong and problem.grading.direction > 0:  # Exact solutions go on as they are.
        higher = [n + prolong for n in read_degrees(degree, operator)]
        prolonged = pose(operator, higher, source, problem.field, ansatz).grading
    space = PolynomialSpace(operator, problem, read_pivot(pivot, problem), prolonged)
    if constraints == "projected":
        space = projected(space, mesh, model)
    return Plan(factored(space, ansatz, factor), mesh, orthonormal)
