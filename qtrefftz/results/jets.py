"""The Taylor polynomials of any functions about their centres."""

import numpy as np

from qtrefftz.arrays import Array
from qtrefftz.results.composition import factorials
from qtrefftz.results.functions import Functions
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.series.scalars import scalars_for


def taylor_table(functions: Functions, like: Polynomials) -> Array:
    """Their coefficients (cells, monomials, functions) in the scaled monomials of `like`."""
    if isinstance(functions, Polynomials):
        return functions._table
    field, dimension = functions.field, len(functions.variables)
    center, scale = (a.reshape(-1, 1, dimension) for a in (functions.center, functions.scale))
    exponents, rows = np.unique(like.exponents, axis=0, return_inverse=True)
    values = functions._values(center, list(map(tuple, exponents.tolist())))
    table = values[rows.ravel(), like.components, :, 0].swapaxes(0, 1)
    weights = field.reciprocal(scalars_for(field).convert(factorials(like.exponents)))
    for axis in range(dimension):
        weights = weights * scale[..., axis] ** like.exponents[:, axis]
    return table * weights[..., None]
