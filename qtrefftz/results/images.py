"""The true L φ away from the centre, where a basis only makes its Taylor polynomial vanish."""

from dataclasses import replace

import numpy as np

from graded import as_field
from qtrefftz.arrays import Reals
from qtrefftz.constraints.problem import Problem
from qtrefftz.results.functions import Functions
from qtrefftz.series.cells import Cells
from qtrefftz.series.pointwise import values_at
from qtrefftz.series.scalars import scalars_for

# What is left of a sum of a few dozen terms that cancel.
_ROUNDING = 1e-14


def largest_images(problem: Problem, cell: Cells, functions: Functions, points: Reals) -> Reals:
    """max |L φ| over the points, by equation and function; 0 where it is only rounding error.

    The functions are in doubles, about the centre of the one cell.
    """
    roots = [node for equation in problem.equations for node in equation.values()]
    cell = replace(cell, center=functions.center[None], scale=functions.scale[None])
    offsets = ((points - functions.center) / functions.scale).T[..., None]
    values = values_at(roots, problem.variables, cell, offsets, scalars_for(as_field(complex)))
    coefficients = dict(zip(roots, values, strict=True))
    shape = len(points), len(functions.unknowns), functions._count
    largest = []
    for equation in problem.equations:
        terms = [
            coefficients[node]
            * functions.evaluate(points, term.orders).reshape(shape)[:, term.unknown]
            for term, node in equation.items()
        ]
        image, size = np.abs(np.sum(terms, axis=0)).max(axis=0), np.abs(terms).max(axis=(0, 1))
        largest.append(np.where(image > _ROUNDING * size, image, 0))
    return np.array(largest)
