"""A faster field for equations with undefined functions.

Which of their derivatives occur depends on the degree and the centre, so such an equation starts
in SymPy's field of all expressions. A field of rational functions is tens of times faster.
"""

from dataclasses import replace

from graded import Field, as_field
from qtrefftz.arrays import Array
from qtrefftz.constraints.grading import Grading
from qtrefftz.constraints.problem import Problem
from qtrefftz.expressions import nodes
from qtrefftz.series.cells import Cells
from qtrefftz.series.scalars import Scalars, sympy_domain


class _Recorder(Scalars):
    """Every element of a series comes from `convert`, or from arithmetic on what came from it."""

    def __init__(self, field: Field) -> None:
        super().__init__(field)
        self.seen: set[object] = set()

    def convert(self, values: object) -> Array:
        elements = super().convert(values)
        self.seen.update(self.to_sympy(elements).flat)
        return elements


def narrowed(problem: Problem, cells: Cells, prolonged: Grading | None) -> tuple[Problem, Cells]:
    """The same over rational functions, if the batch is whole and no relation can get lost."""
    domain = sympy_domain(problem.field)
    if not (domain and domain.is_EX and len(cells) == (cells.total or 1)):
        return problem, cells
    if not any(n.op is nodes.Op.GENERIC for n in nodes.walk(problem.roots)):
        return problem, cells
    from qtrefftz.expressions.symbolic import rational_functions

    recorder = _Recorder(problem.field)
    center, scale = (recorder.to_sympy(recorder.convert(a)) for a in (cells.center, cells.scale))
    list(replace(problem, scalars=recorder, grading=prolonged or problem.grading).groups(cells))
    smaller = rational_functions(recorder.seen)
    if smaller is None:
        return problem, cells
    scalars = Scalars(as_field(smaller))
    cells = replace(cells, center=scalars.convert(center), scale=scalars.convert(scale))
    return replace(problem, scalars=scalars), cells
