"""Quasi-Trefftz bases for linear PDEs."""

from importlib import import_module
from typing import TYPE_CHECKING

from qtrefftz.equations.operators import Operator
from qtrefftz.errors import AccuracyWarning, CellError, ParseError
from qtrefftz.expressions.coefficients import per_cell, taylor

if TYPE_CHECKING:
    from qtrefftz.data.sampled import sampled
    from qtrefftz.meshes import Mesh
    from qtrefftz.results.basis import Basis
    from qtrefftz.results.composed import PlaneWaves
    from qtrefftz.results.files import load
    from qtrefftz.results.functions import Functions
    from qtrefftz.results.polynomials import Polynomials
    from qtrefftz.solving.solve import solve
    from qtrefftz.spaces.ansatz.ansatz import Ansatz
    from qtrefftz.spaces.ansatz.conformance import check_ansatz
    from qtrefftz.spaces.basis import basis, basis_chunks
    from qtrefftz.spaces.exact import monomial_solutions, polynomial_solution, trefftz_basis
    from qtrefftz.spaces.imposed.conditions import impose
    from qtrefftz.spaces.waves.waves import plane_wave_chunks, plane_waves

__version__ = "0.2.0"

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
    "solve",
    "taylor",
    "trefftz_basis",
]

# These load on first use, so that a program pays only for the spaces that it builds.
_DEFERRED = {
    "meshes": "Mesh",
    "results.basis": "Basis",
    "results.composed": "PlaneWaves",
    "results.files": "load",
    "results.functions": "Functions",
    "results.polynomials": "Polynomials",
    "spaces.ansatz.ansatz": "Ansatz",
    "spaces.basis": "basis basis_chunks",
    "spaces.imposed.conditions": "impose",
    "spaces.ansatz.conformance": "check_ansatz",
    "spaces.exact": "monomial_solutions polynomial_solution trefftz_basis",
    "data.sampled": "sampled",
    "solving.solve": "solve",
    "spaces.waves.waves": "plane_wave_chunks plane_waves",
}

if not TYPE_CHECKING:  # A type checker would accept any name.

    def __getattr__(name: str) -> object:
        for module, names in _DEFERRED.items():
            if name in names.split():
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
