"""The sweep for an ansatz whose remainder may be nonlinear, on a batch of cells."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import TypeVar

import numpy as np

import graded
from qtrefftz.arrays import Array, Indices, adjoint, is_double, largest
from qtrefftz.constraints.grading import Grading
from qtrefftz.constraints.problem import CellGroup, Problem, require_finite
from qtrefftz.driver.plan import Run, Space
from qtrefftz.expressions import nodes
from qtrefftz.expressions.linear import linear_form
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.results.composed import Composed
from qtrefftz.results.composition import localize
from qtrefftz.results.functions import Functions
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.series import supports
from qtrefftz.series.arithmetic import Series
from qtrefftz.series.cells import Cells
from qtrefftz.series.expansion import Expansion, demands
from qtrefftz.series.refinement import refined_expansion
from qtrefftz.series.scalars import scalars_for
from qtrefftz.spaces.polynomials import PolynomialSpace

C = TypeVar("C", bound=Composed)
UNKNOWN = Node(Op.UNKNOWN, value=0)
_PIECEWISE = Op.WHERE, Op.SUBDOMAIN
# Chunks with fewer coefficients spend their time in Python, and those with more outside the cache.
_CHUNK_VALUES = 3 * 2**17


def require_diagonal(group: CellGroup, cells: Cells, field: graded.Field) -> None:
    alive = field.magnitude(group.values[group.layout.diagonal[0]]).any(axis=0)
    if not alive.all():
        raise cells.error("the diagonal vanishes at the centre", ~alive)


def chunk_size(table: Array) -> int:
    """For a table of the shape (cells, monomials, functions)."""
    return max(_CHUNK_VALUES // table[0].size, 1)


def taylor_polynomials(
    problem: Problem, functions: Sequence[Sequence[Node]], cells: Cells
) -> Array:
    """Of shape (cells, monomials, functions). A function has an expression for each unknown."""
    degrees, field = problem.grading.degrees, problem.field
    u = field.zeros((len(cells), len(problem.monomials), len(functions)))
    wanted = [list(zip(function, degrees, strict=True)) for function in functions]
    with np.errstate(all="ignore"):
        expansion = refined_expansion(
            problem.variables, cells, problem.scalars, list(chain(*wanted))
        )
        for number, parts in enumerate(wanted):
            series = [expansion.series(*part) for part in parts]
            values = problem.grading.coefficients(series, degrees, len(cells))
            require_finite(values, field, cells, "a start")
            u[..., number] = values.T
    return u


class TracedAnsatz:
    """An ansatz for one operator and degree, on arrays (cells, monomials, functions)."""

    def __init__(
        self,
        variables: tuple[str, ...],
        diagonal: Node,
        remainder: Node,
        grading: Grading,
        field: graded.Field,
    ) -> None:
        if grading.direction < 0:
            raise ValueError("lifting needs a grading with positive weights")
        self.diagonal, self.remainder, self.field = diagonal, remainder, field
        terms = {term: node for term, node in linear_form(diagonal, variables).items() if term}
        self.problem = Problem(variables, [terms], None, grading, scalars_for(field))
        self.domain = self.problem.monomials
        self.codomain = grading.monomials(self.problem.truncations)
        self.grades: list[tuple[Indices, Indices]] = [
            (np.flatnonzero(self.codomain.grades == k), np.flatnonzero(self.domain.grades == k))
            for k in range(grading.degrees[0] + 1)
        ]

    def diagonal_matrices(self, cells: Cells) -> Array:
        group = self.problem.expand(cells)
        require_diagonal(group, cells, self.field)
        return group.layout.pattern.matrices(group.values, self.field)

    def expansion(self, root: Node, cells: Cells, count: int) -> Expansion:
        """For `count` functions on each cell, side by side, with the coefficients expanded."""
        variables, scalars = self.problem.variables, self.problem.scalars
        orders = demands([(root, max(*self.problem.truncations, 0))])
        owners = np.repeat(np.arange(len(cells)), count)
        lanes = Expansion(variables, cells.take(owners), scalars, orders)
        # A coefficient is the same for all functions of a cell, so it is expanded only once. The
        # pieces of a piecewise one are left out, since each may be singular where it is not used.
        outer = (node for node in orders if node.nonlinearity and node.op not in _PIECEWISE)
        shared = {arg: orders[arg] for node in outer for arg in node.args if not arg.nonlinearity}
        with np.errstate(all="ignore"):
            once = refined_expansion(variables, cells, scalars, list(shared.items()))
            lanes.known = {node: once.series(node, n).on(owners) for node, n in shared.items()}
        return lanes

    def apply(self, root: Node, expansion: Expansion, u: Array, grade: int) -> Array:
        """The Taylor coefficients of an expression in u, which are right up to this grade."""
        (cells, width, count), grading = u.shape, self.problem.grading
        top = self.problem.truncations[0] - grading.degrees[0] + grade
        order = max(top, 0) // min(grading.weights)
        # What does not involve u is expanded once, to the full order, and kept.
        expansion.known = {n: s for n, s in expansion.known.items() if not n.nonlinearity}
        expansion.orders |= {n: k for n, k in demands([(root, order)]).items() if n.nonlinearity}
        support, data = supports.support_of(self.domain.exponents), u.transpose(1, 0, 2)
        whole = Series(self.problem.scalars, -1, support, data.reshape(width, -1))
        expansion.known[UNKNOWN] = whole.truncated(expansion.orders.get(UNKNOWN, 0))
        with np.errstate(all="ignore"):
            series = expansion.series(root, order)
        image = grading.coefficients([series], self.problem.truncations, cells * count)
        require_finite(image, self.field, expansion.cells, "the remainder")
        return image.reshape(len(image), cells, count).transpose(1, 0, 2)

    def sweep(
        self,
        cells: Cells,
        start: Array,
        source: Node = nodes.ZERO,
        pivot: tuple[int, ...] | None = None,
    ) -> Array:
        """Correct the start by the least in each grade, or in the monomials of the pivot alone."""
        field, matrices = self.field, self.diagonal_matrices(cells)
        equation = nodes.add(self.diagonal, self.remainder, nodes.negate(source))
        expansion = self.expansion(equation, cells, start.shape[2])
        # The grades without an equation keep their start.
        grades = [(n, rows, columns) for n, (rows, columns) in enumerate(self.grades) if len(rows)]
        blocks = [matrices[:, rows[:, None], columns] for _, rows, columns in grades]
        u = start.copy()

        def solve(spans: Sequence[Array] | None) -> None:
            """The corrections are combinations of the columns in `spans`, if those are given."""

            def correct(k: int, weights: Array) -> None:
                u[:, grades[k][2]] += weights if spans is None else field.matmul(spans[k], weights)

            def defect(k: int, lower: Sequence[Array]) -> Array:
                if k:
                    correct(k - 1, lower[k - 1])
                return self.apply(equation, expansion, u, grades[k][0])[:, grades[k][1]]

            u[...] = start
            inner = blocks if spans is None else list(map(field.matmul, blocks, spans))
            zeros = [field.zeros((len(u), block.shape[2], u.shape[2])) for block in inner]
            if grades:
                correct(-1, graded.sweep(inner, defect, zeros, field)[-1])

        if pivot is not None:
            try:
                solve(self._pivot_columns(pivot))
            except graded.NoSolutionError:
                raise ValueError(f"the diagonal cannot be solved for the pivot {pivot}") from None
        elif is_double(field):
            solve(None)
        else:
            try:
                solve(list(map(self._adjoint, blocks)))
            except graded.NoSolutionError:  # A finite field need not have a least correction.
                solve(None)
        return u

    def require_solved(self, cells: Cells, u: Array, source: Node) -> None:
        field, equation = self.field, nodes.add(self.diagonal, self.remainder, nodes.negate(source))
        image = self.apply(
            equation, self.expansion(equation, cells, u.shape[2]), u, len(self.grades) - 1
        )
        size = largest(field.magnitude(self.diagonal_matrices(cells)), axis=(1, 2))[:, None]
        # Half the digits lie far above rounding error, and far below a term that was left out.
        allowed = field.precision**0.5 * size * largest(field.magnitude(u), axis=1)
        unsolved = (largest(field.magnitude(image), axis=1) > allowed).any(axis=1)
        if unsolved.any():
            reason = "the equation is not met, because the remainder reads more than lower grades"
            raise cells.error(reason, unsolved)

    def _pivot_columns(self, pivot: tuple[int, ...]) -> list[Array]:
        solved = (self.domain.exponents - pivot).min(axis=1) >= 0
        if solved.sum() != len(self.codomain):
            raise ValueError(f"the pivot {pivot} is not a derivative of the diagonal")
        return [self.field.identity(len(c))[:, solved[c]] for r, c in self.grades if len(r)]

    def _adjoint(self, blocks: Array) -> Array:
        with suppress(TypeError):  # In a field without complex numbers.
            blocks = self.problem.scalars.conjugate(blocks.ravel()).reshape(blocks.shape)
        return blocks.swapaxes(1, 2)


@dataclass(frozen=True)
class LiftedSpace(Space[Polynomials | Composed]):
    """The `starts`, corrected until they solve the equation, and then put into the `rule`."""

    ansatz: TracedAnsatz
    starts: Sequence[Node]
    rule: Node
    pivot: tuple[int, ...] | None

    @property
    def count(self) -> int:
        return len(self.starts)

    def build(self, cells: Cells, run: Run) -> Polynomials | Composed:
        ansatz, sources = self.ansatz, self.problem.sources
        source = sources[0] if sources and self.rule is UNKNOWN else nodes.ZERO
        table = ansatz.field.zeros((len(cells), len(ansatz.domain), self.count))

        def work(chunk: slice) -> None:
            part = cells.take(chunk)
            start = taylor_polynomials(ansatz.problem, [[node] for node in self.starts], part)
            table[chunk] = ansatz.sweep(part, start, source, self.pivot)
            ansatz.require_solved(part, table[chunk], source)

        run(work, chunk_size(table))
        polynomials = Polynomials(**self.frame(cells), coefficients=cells.as_given(table))
        if self.rule is UNKNOWN:
            return polynomials
        rule, arguments = localize(self.rule, cells, polynomials)
        functions = Composed._of(polynomials, rule, _arguments=arguments)
        return with_particular(functions, self, cells, run)


def with_particular(functions: C, space: Space[Functions], cells: Cells, run: Run) -> C:
    """Add a polynomial solution for the source: the smallest one, since it oscillates least."""
    functions = replace(functions, _origin=(space.problem, cells))
    if space.problem.sources is None:
        return functions
    polynomials = PolynomialSpace(space.operator, space.problem)
    polynomials.require_memory(cells)
    basis = polynomials.build(cells, run)
    particular = basis.particular
    if particular is not None and is_double(basis.field):
        kernel = np.linalg.qr(basis.coefficients)[0]
        particular = particular - (kernel @ (adjoint(kernel) @ particular[..., None]))[..., 0]
    return replace(functions, _addend=particular, _ends_in_particular=True)
