"""A checked request for a basis, which can be carried out on any cells."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from graded.batch import Solutions
from qtrefftz import limits
from qtrefftz.arrays import Array, is_double, largest
from qtrefftz.constraints.narrowing import narrowed
from qtrefftz.constraints.pivots import pivot_orders
from qtrefftz.constraints.problem import INCOMPATIBLE, Problem
from qtrefftz.constraints.solving import solve
from qtrefftz.data.sampled import Fit
from qtrefftz.driver.threads import for_each_chunk, thread_count
from qtrefftz.equations.operators import Operator, require_operator
from qtrefftz.equations.posing import pose
from qtrefftz.errors import warn_inaccurate
from qtrefftz.meshes import Mesh, as_mesh
from qtrefftz.results.basis import Basis, python_values
from qtrefftz.series.cells import Cells
from qtrefftz.spaces.orthonormal import orthonormalize
from qtrefftz.spaces.projected import Projected
from qtrefftz.spaces.soundness import warn_if_unsound

# Smaller chunks make threads queue for the GIL; larger ones only take more memory.
_CHUNK_VALUES = 2**20


@dataclass(frozen=True)
class Plan:
    operator: Operator
    problem: Problem
    mesh: Mesh | None = None
    orthonormal: bool = False
    ansatz: Any = None

    @classmethod
    def of(
        cls,
        operator: Operator,
        degree: Any,
        source: Any = None,
        field: Any = None,
        pivot: Any = None,
        ansatz: Any = None,
        stay_exact: bool = False,
    ) -> Self:
        require_operator(operator)
        problem = pose(operator, degree, source, field, pivot, ansatz, stay_exact)
        return cls(operator, problem, ansatz=ansatz)

    def on(self, mesh: Any, orthonormal: bool = False) -> Self:
        """The same request on the cells of a mesh, or on the user's if it is None."""
        variables, field = self.problem.variables, self.problem.scalars.field
        if mesh is not None and (mesh := as_mesh(mesh)).dimension != len(variables):
            raise ValueError(
                f"the mesh is {mesh.dimension}D, but the operator has the variables "
                f"{' '.join(variables)}; name one for each axis with variables="
            )
        if orthonormal and mesh is None:
            raise ValueError("orthonormal=True needs a mesh, for the cells to integrate over")
        if orthonormal and not is_double(field):
            raise ValueError(f"orthonormal=True needs the field float or complex, not {field}")
        problem = replace(self.problem, fit=Fit(mesh, max(self.problem.grading.degrees)))
        return replace(self, problem=problem, mesh=mesh, orthonormal=orthonormal)

    def cells(self, center: Any, scale: Any, start: int = 0, total: int | None = None) -> Cells:
        """Those of the mesh, or the user's. They may be a chunk of a larger batch."""
        if (mesh := self.mesh) is None:
            return self.problem.read_cells(center, scale, start, total)
        if center is not None:
            raise ValueError("give either center or mesh: a mesh has its own centres")
        cells = self.problem.read_cells(mesh.centers, mesh.scales if scale is None else scale)
        return replace(cells, subdomains=mesh._subdomains)

    @property
    def shape(self) -> tuple[int, int]:
        """Monomials by functions, where D_p is onto. Otherwise there are more functions."""
        grading = self.problem.grading
        width = len(grading.monomials(grading.degrees).exponents)
        return width, max(width - len(grading.monomials(self.problem.truncations).exponents), 0)

    def build(self, cells: Cells, threads: int | None = None) -> Basis:
        if narrow := narrowed(self.problem, cells):
            return replace(self, problem=narrow[0]).build(narrow[1], threads)
        problem, (width, nullity) = self.problem, self.shape
        field, grading, count = problem.scalars.field, problem.grading, len(cells)
        with_source = problem.sources is not None
        itemsize = field.zeros((0,)).itemsize
        limits.require_memory(count * width * (nullity + with_source), itemsize, "the coefficients")
        solutions = Solutions(field, count, width, with_source)
        shift = np.empty((count, len(problem.equations)), np.int16)
        pivots = np.empty((count, len(problem.variables)), np.int8)

        def work(chunk: slice) -> None:
            part = cells.take(chunk)
            for group in problem.groups(part):
                at = chunk.start + group.members
                used = solve(problem, group, part, solutions, chunk.start)
                rows = chunk if len(at) == len(part) else at
                shift[rows] = max(grading.degrees) - np.array(group.layout.truncations)
                pivots[rows] = pivot_orders(group).take(used, axis=0)

        workers = thread_count(threads) if is_double(field) else 1
        for_each_chunk(work, count, max(_CHUNK_VALUES // width, 256), workers)
        self._judge(solutions, cells)
        assert solutions.kernel is not None
        is_scalar = len(problem.equations) == 1
        basis = Basis(
            **self.frame(cells),
            coefficients=cells.as_given(solutions.kernel),
            particular=cells.as_given(solutions.particular) if with_source else None,
            shift=_record(shift[:, 0] if is_scalar else shift, cells),
            pivot=_record(pivots, cells) if is_scalar else None,
            orthogonal=_record(solutions.orthogonal, cells),
            error_estimate=_record(solutions.error, cells),
            _origin=(problem, cells),
        )
        if self.mesh is not None:
            warn_if_unsound(problem, cells, self.mesh, isinstance(problem, Projected))
        if self.ansatz is not None:
            basis = self.ansatz._finish(self.operator, basis)
        if self.orthonormal and self.mesh is not None:
            return orthonormalize(basis, self.mesh, cells.numbers, threads)
        return basis

    def frame(self, cells: Cells) -> dict[str, Any]:
        """All that `Polynomials` holds besides the coefficients."""
        table = self.problem.grading.monomials(self.problem.grading.degrees)
        return {
            "variables": self.operator.variables,
            "unknowns": self.operator.unknowns,
            "exponents": table.exponents,
            "components": table.components,
            "center": cells.as_given(cells.center),
            "scale": cells.as_given(cells.full_scale),
            "field": self.problem.scalars.field,
            "_symbols": self.operator._symbols,
        }

    def _judge(self, solutions: Solutions, cells: Cells) -> None:
        """Raise or warn about whatever makes the result less than was promised."""
        field, error, nullity = solutions.field, solutions.error, solutions.nullity
        overflow = ~np.isfinite(error)
        if field.precision and solutions.particular.size:
            overflow |= ~np.isfinite(largest(field.magnitude(solutions.particular), axis=1))
        if overflow.any():
            raise cells.error("the coefficients overflow; try another scale or pivot", overflow)
        if nullity.min() < nullity.max():
            usual = np.bincount(nullity).argmax()
            others = ", ".join(map(str, np.unique(nullity[nullity != usual])))
            reason = (
                f"the spaces differ in dimension: most have {usual}, but some have {others}; "
                "build those separately"
            )
            if not isinstance(self.problem, Projected) and is_double(field):
                reason += ', or, where cells meet a singular line, use constraints="projected"'
            raise cells.error(reason, nullity != usual)
        if not solutions.solvable.all():
            raise cells.error(INCOMPATIBLE, ~solutions.solvable)
        if error.max() > limits.ACCURACY:
            advice = "try another scale, or more digits"
            if isinstance(self.problem, Projected):
                advice = "the cell is too thin across the axes for this degree"
                if len(self.problem.equations) > 1:
                    advice += ", or the equations hide a weak one, such as div E = 0; add that"
            elif self.problem.pivot:
                advice = "leave the pivot open"
            reason = f"the space may be off by an angle of {min(error.max(), 1):.0e}; {advice}"
            warn_inaccurate(cells.error(reason, error > limits.ACCURACY))


def _record(values: Array, cells: Cells) -> Any:
    """Python values for one centre, arrays for a batch."""
    return python_values(values[0]) if cells.total is None else values
