"""The main job: the quasi-Trefftz basis of an operator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qtrefftz.arrays import is_double, is_instance
from qtrefftz.equations.operators import Operator
from qtrefftz.meshes import Mesh, as_mesh
from qtrefftz.results.basis import Basis
from qtrefftz.series.cells import Cells
from qtrefftz.spaces.ansatz import Ansatz
from qtrefftz.spaces.orthonormal import orthonormalize
from qtrefftz.spaces.plan import Plan


def basis(
    operator: Operator,
    degree: int | Sequence[int],
    center: Any = None,
    scale: Any = None,
    source: Any = None,
    field: Any = None,
    *,
    mesh: Any = None,
    orthonormal: bool = False,
    pivot: Sequence[int] | None = None,
    ansatz: Ansatz | None = None,
    threads: int | None = None,
) -> Basis:
    """The polynomials of this degree that solve L u = 0 up to a Taylor remainder.

    `center` is a point (the origin by default) or an array (n_cells, d). `scale` is a number, or
    one per axis, per cell or both. A `source` adds a particular solution. `field` defaults to
    doubles. `pivot` fixes the derivative to solve for, such as (2, 0); by default each cell gets
    the safest one, or an orthogonal factorisation.

    A `mesh` supplies the centres, the scales and the subdomains. It is a `Mesh`, a path, a
    (vertices, cells) pair, or a mesh of scikit-fem, NGSolve or meshio. With one, `orthonormal`
    makes the functions orthonormal in each cell's L2 product.
    """
    plan = Plan.of(operator, degree, source, field, pivot, ansatz)
    if is_instance(center, "dask.array", "Array") and mesh is None and not orthonormal:
        from qtrefftz.spaces.chunks import lazy_basis

        return lazy_basis(plan, center, scale)
    mesh = None if mesh is None else as_mesh(mesh)
    return build_on(plan, cells_for(plan, center, scale, mesh), mesh, orthonormal, threads)


def cells_for(plan: Plan, center: Any, scale: Any, mesh: Mesh | None) -> Cells:
    if mesh is None:
        return plan.problem.read_cells(center, scale)
    if center is not None:
        raise ValueError("give either center or mesh: a mesh has its own centres")
    variables = plan.operator.variables
    if mesh.dimension != len(variables):
        raise ValueError(
            f"the mesh is {mesh.dimension}D, but the operator has the variables "
            f"{' '.join(variables)}; name one for each axis with variables="
        )
    cells = plan.problem.read_cells(mesh.centers, mesh.scales if scale is None else scale)
    return replace(cells, subdomains=mesh.subdomains)


def build_on(
    plan: Plan, cells: Cells, mesh: Mesh | None, orthonormal: bool, threads: int | None
) -> Basis:
    """The basis on some or all of the cells that `cells_for` gave."""
    if not orthonormal:
        return plan.build(cells, threads)
    if mesh is None:
        raise ValueError("orthonormal=True needs a mesh, for the cells to integrate over")
    if not is_double(field := plan.problem.scalars.field):
        raise ValueError(f"orthonormal=True needs the field float or complex, not {field}")
    return orthonormalize(plan.build(cells, threads), mesh, cells.numbers, threads)
