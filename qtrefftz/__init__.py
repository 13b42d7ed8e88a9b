"""Quasi-Trefftz bases for linear PDEs."""

from qtrefftz.ansatz import Ansatz
from qtrefftz.bases import Basis
from qtrefftz.build import basis
from qtrefftz.errors import AccuracyWarning, CellError, ParseError
from qtrefftz.expressions.coefficients import per_cell, taylor
from qtrefftz.operators import Operator
from qtrefftz.polynomials import Polynomials

__all__ = [
    "AccuracyWarning",
    "Ansatz",
    "Basis",
    "CellError",
    "Operator",
    "ParseError",
    "Polynomials",
    "basis",
    "per_cell",
    "taylor",
]
