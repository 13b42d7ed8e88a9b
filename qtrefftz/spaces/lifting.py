"""The sweep for an ansatz whose remainder may be nonlinear, on a batch of cells."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import graded
from qtrefftz import limits
from qtrefftz.arrays import Array, Indices, is_double, largest
from qtrefftz.blocks.grading import Grading
from qtrefftz.blocks.inference import infer_field
from qtrefftz.blocks.problem import Problem
from qtrefftz.equations.operators import Operator
from qtrefftz.expressions import nodes
from qtrefftz.expressions.linear import linear_form
from qtrefftz.expressions.nodes import Node, Op
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.series import supports
from qtrefftz.series.arithmetic import Series
from qtrefftz.series.cells import Cells
from qtrefftz.series.expansion import Expansion, demands
from qtrefftz.series.refinement import refine
from qtrefftz.series.scalars import scalars_for
from qtrefftz.spaces.plan import Plan
from qtrefftz.spaces.threads import for_each_chunk, thread_count

UNKNOWN = Node(Op.UNKNOWN, value=0)
# So many coefficients keep the series of a chunk in the processor's cache.
_CHUNK_VALUES = 2**17


class Lifting:
    """An ansatz for one operator and degree, on arrays (cells, monomials, functions)."""

    def __init__(
        self, operator: Operator, parts: Sequence[Node], grading: Grading, field: Any
    ) -> None:
        """`parts` are the diagonal, the remainder, and all else that the field has to hold."""
        self.diagonal, self.remainder = parts[:2]
        form = linear_form(self.diagonal, operator.variables)
        if grading.direction < 0:
            raise ValueError("lifting needs a grading with positive weights")
        self.field = graded.as_field(infer_field(parts, exact=False) if field is None else field)
        terms = {term: node for term, node in form.items() if term}
        self.problem = Problem(operator.variables, [terms], None, grading, scalars_for(self.field))
        self.plan = Plan(operator, self.problem)
        self.domain, self.codomain = map(
            grading.monomials, (grading.degrees, self.problem.truncations)
        )
        self.grades: list[tuple[Indices, Indices]] = [
            (np.flatnonzero(self.codomain.grades == k), np.flatnonzero(self.domain.grades == k))
            for k in range(grading.degrees[0] + 1)
        ]

    def diagonal_matrices(self, cells: Cells) -> Array:
        layout, values, _ = self.problem.expand(cells, self.problem.truncations)
        if not (alive := self.field.magnitude(values[layout.diagonal[0]]).any(axis=0)).all():
            raise cells.error("the diagonal vanishes at the centre", ~alive)
        return layout.pattern.matrices(values, self.field)

    def expansion(self, roots: Sequence[Node], cells: Cells, count: int, order: int) -> Expansion:
        """For `count` functions on each cell, side by side."""
        lanes = cells.take(np.repeat(np.arange(len(cells)), count))
        lanes = replace(lanes, functions=np.tile(np.arange(count), len(cells)))
        orders = demands((root, max(order, 0)) for root in roots)
        return Expansion(self.problem.variables, lanes, self.problem.scalars, orders)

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
        image = self.problem.stacked([series], self.problem.truncations, cells * count)
        self.problem.require_finite(image, expansion.cells, "the remainder")
        return image.reshape(len(image), cells, count).transpose(1, 0, 2)

    def require_memory(self, functions: int) -> None:
        size = self.field.zeros((0,)).itemsize
        limits.require_memory(functions * len(self.domain.exponents), size, "the coefficients")

    def lift(
        self, cells: Cells, start: Sequence[Node], count: int, source: Node = nodes.ZERO
    ) -> Polynomials:
        """`start` holds an expression for each of `count` functions, or one for them all."""
        self.require_memory(len(cells) * count)
        width = len(self.domain.exponents)
        result = self.field.zeros((len(cells), width, count))
        equation = nodes.add(self.diagonal, self.remainder, nodes.negate(source))

        def work(chunk: slice) -> None:
            part = cells.take(chunk)
            result[chunk] = self._sweep(equation, part, self._start(start, part, count))

        threads = thread_count(None) if is_double(self.field) else 1
        for_each_chunk(work, len(cells), max(_CHUNK_VALUES // (width * count), 1), threads)
        return Polynomials(**self.plan.frame(cells), coefficients=cells.as_given(result))

    def _start(self, start: Sequence[Node], cells: Cells, count: int) -> Array:
        degrees, each = self.problem.grading.degrees, count // len(start)
        expansion = self.expansion(start, cells, each, degrees[0])
        u = self.field.zeros((len(cells), len(self.domain.exponents), count))
        for number, node in enumerate(start):
            with np.errstate(all="ignore"):
                series = expansion.series(node, degrees[0])
            values = self.problem.stacked([series], degrees, len(cells) * each)
            self.problem.require_finite(values, expansion.cells, "a start")
            u[..., number :: len(start)] = values.reshape(-1, len(cells), each).transpose(1, 0, 2)
        return u

    def _sweep(self, equation: Node, cells: Cells, start: Array) -> Array:
        field, matrices = self.field, self.diagonal_matrices(cells)
        expansion = self.expansion([equation], cells, start.shape[2], *self.problem.truncations)
        image = partial(self.apply, equation, expansion)
        image(start, 0)  # Expands the coefficients.
        refine(expansion)

        def join(parts: Sequence[Array]) -> Array:
            u = field.zeros(start.shape)
            for (_, columns), part in zip(self.grades, parts, strict=False):
                u[:, columns] = part
            return u

        parts = graded.sweep(
            [matrices[:, rows[:, None], columns] for rows, columns in self.grades],
            lambda k, lower: image(join(lower), k)[:, self.grades[k][0]],
            [start[:, columns] for _, columns in self.grades],
            field,
        )
        u = join(parts)
        left = largest(field.magnitude(image(u, len(self.grades) - 1)), axis=1)
        size = largest(field.magnitude(matrices), axis=(1, 2))[:, None] * largest(
            field.magnitude(u), axis=1
        )
        if (unsolved := (left > field.precision**0.5 * size).any(axis=1)).any():
            reason = "the equation is not met, because the remainder reads more than lower grades"
            raise cells.error(reason, unsolved)
        return u
