"""Quasi-Trefftz bases for linear PDEs."""

from qtrefftz.equations.operators import Operator
from qtrefftz.errors import AccuracyWarning, CellError, ParseError
from qtrefftz.expressions.coefficients import per_cell, taylor
from qtrefftz.meshes import Mesh
from qtrefftz.results.basis import Basis
from qtrefftz.results.composed import PlaneWaves
from qtrefftz.results.files import load
from qtrefftz.results.functions import Functions
from qtrefftz.results.polynomials import Polynomials
from qtrefftz.spaces.ansatz import Ansatz
from qtrefftz.spaces.basis import basis, basis_chunks
from qtrefftz.spaces.conditions import impose
from qtrefftz.spaces.conformance import check_ansatz
from qtrefftz.spaces.exact import monomial_solutions, polynomial_solution, trefftz_basis
from qtrefftz.spaces.sampled import sampled
from qtrefftz.spaces.waves import plane_wave_chunks, plane_waves

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Ansatz",
    "Basis",
    "CellError",
    "Functions",
    "Mesh",
    "Operator",
    "ParseError",
    "PlaneWaves",
    "Polynomials",
    "basis",
    "basis_chunks",
    "check_ansatz",
    "impose",
    "load",
    "monomial_solutions",
    "per_cell",
    "plane_wave_chunks",
    "plane_waves",
    "polynomial_solution",
    "sampled",
    "taylor",
    "trefftz_basis",
]
