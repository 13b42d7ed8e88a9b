"""The driver: it takes any kind of space, and builds it on the user's cells or on a mesh."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from qtrefftz import limits
from qtrefftz.arrays import is_double
from qtrefftz.constraints.cells import read_cells
from qtrefftz.constraints.problem import Problem
from qtrefftz.data.sampled import Fit
from qtrefftz.driver.orthonormal import Mixing, orthonormalize
from qtrefftz.driver.soundness.survey import warn_if_unsound
from qtrefftz.driver.threads import for_each_chunk, thread_count
from qtrefftz.equations.operators import Operator
from qtrefftz.meshes import Mesh, as_mesh
from qtrefftz.results.functions import Functions
from qtrefftz.series.cells import Cells

F = TypeVar("F", bound=Functions, covariant=True)
Run = Callable[[Callable[[slice], None], int], None]
"""`run(work, size)` calls `work` on slices of about `size` cells, maybe on several threads."""


@dataclass(frozen=True)
class Space(ABC, Generic[F]):
    """What a kind of space tells the driver. Its functions solve the equations of `problem`."""

    operator: Operator
    problem: Problem

    @abstractmethod
    def build(self, cells: Cells, run: Run) -> F:
        """The functions on these cells, which `run` lets it fill in chunk by chunk."""

    @property
    def count(self) -> int:
        """The number of functions on a cell. Dependent equations can make it larger."""
        equations = self.problem.grading.monomials(self.problem.truncations)
        return max(len(self.problem.monomials) - len(equations), 0)

    def warn_if_unsound(self, cells: Cells, mesh: Mesh) -> None:
        warn_if_unsound(self.problem, cells, mesh)

    def mixing(self, functions: Functions) -> Mixing:
        """How the functions that `build` gave are recombined to be orthonormal."""
        return Mixing(functions)

    def require_memory(self, cells: Cells) -> None:
        columns = self.count + (self.problem.sources is not None)
        entries = len(cells) * len(self.problem.monomials) * columns
        limits.require_memory(entries, self.problem.field.zeros((0,)).itemsize, "the coefficients")

    def frame(self, cells: Cells) -> dict[str, Any]:
        """The arguments of `Polynomials`, but for the coefficients."""
        return {
            "variables": self.operator.variables,
            "unknowns": self.operator.unknowns,
            "exponents": self.problem.monomials.exponents,
            "components": self.problem.monomials.components,
            "center": cells.as_given(cells.center),
            "scale": cells.as_given(cells.full_scale),
            "field": self.problem.field,
            "_symbols": self.operator._symbols,
        }


@dataclass(frozen=True)
class Plan(Generic[F]):
    """A checked request for a space, which can be carried out on all its cells or on some."""

    space: Space[F]
    mesh: Mesh | None = None
    orthonormal: bool = False

    def __post_init__(self) -> None:
        field = self.space.problem.field
        if self.orthonormal and self.mesh is None:
            raise ValueError("orthonormal=True needs a mesh, for the cells to integrate over")
        if self.orthonormal and not is_double(field):
            raise ValueError(f"orthonormal=True needs the field float or complex, not {field}")

    def cells(
        self, center: object, scale: object, start: int = 0, total: int | None = None
    ) -> Cells:
        """Those of the mesh, or the user's, which may be a chunk of a batch of `total` cells."""
        problem, mesh, subdomains = self.space.problem, self.mesh, None
        if mesh is not None:
            if center is not None:
                raise ValueError("give either center or mesh: a mesh has its own centres")
            center, subdomains = mesh.centers, mesh._subdomains
            scale = mesh.scales if scale is None else scale
        cells = read_cells(problem, center, scale, start, total)
        fit = Fit(mesh, max(problem.grading.degrees), problem.variables)
        return replace(cells, subdomains=subdomains, fit=fit)

    def build(self, cells: Cells, threads: int | None = None) -> F:
        space = self.space
        space.require_memory(cells)
        # Arithmetic in any other field holds the interpreter's lock.
        workers = thread_count(threads) if is_double(space.problem.field) else 1

        def run(work: Callable[[slice], None], size: int) -> None:
            for_each_chunk(work, len(cells), size, workers)

        functions = space.build(cells, run)
        if self.mesh is not None:
            space.warn_if_unsound(cells, self.mesh)
            if self.orthonormal and functions._count:
                mixing = space.mixing(functions)
                return orthonormalize(mixing, self.mesh, cells.numbers, workers)  # type: ignore[return-value]
        return functions


def read_mesh(mesh: object, operator: Operator) -> Mesh | None:
    if mesh is None:
        return None
    mesh = as_mesh(mesh)
    if mesh.dimension != len(operator.variables):
        raise ValueError(
            f"the mesh is {mesh.dimension}D, but the operator has the variables "
            f"{' '.join(operator.variables)}; name one for each axis with variables="
        )
    return mesh
