"""Quasi-Trefftz bases for linear PDEs."""

from qtrefftz.ansatz import Ansatz
from qtrefftz.bases import Basis
from qtrefftz.build import basis
from qtrefftz.chunks import basis_chunks
from qtrefftz.conformance import check_ansatz
from qtrefftz.errors import AccuracyWarning, CellError, ParseError
from qtrefftz.exact import monomial_solutions, polynomial_solution, trefftz_basis
from qtrefftz.expressions.coefficients import per_cell, taylor
from qtrefftz.files import load
from qtrefftz.meshes import Mesh
from qtrefftz.operators import Operator
from qtrefftz.polynomials import Polynomials
from qtrefftz.waves import PlaneWaves, plane_waves

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Ansatz",
    "Basis",
    "CellError",
    "Mesh",
    "Operator",
    "ParseError",
    "PlaneWaves",
    "Polynomials",
    "basis",
    "basis_chunks",
    "check_ansatz",
    "load",
    "monomial_solutions",
    "per_cell",
    "plane_waves",
    "polynomial_solution",
    "taylor",
    "trefftz_basis",
]
