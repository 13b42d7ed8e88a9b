"""Hypothesis strategies for PDE operators, and a check for quasi-Trefftz bases from any code."""

try:
    import hypothesis  # noqa: F401
except ImportError as error:
    raise ImportError(
        'qtrefftz.testing needs Hypothesis: pip install "qtrefftz[testing]"', name="hypothesis"
    ) from error

from qtrefftz.testing.bases import check_basis
from qtrefftz.testing.strategies import operators, taylor_coefficients

__all__ = ["check_basis", "operators", "taylor_coefficients"]
