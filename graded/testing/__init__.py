"""Hypothesis strategies, and conformance checks for fields and operators."""

try:
    import hypothesis  # noqa: F401
except ImportError as error:
    raise ImportError(
        'graded.testing needs Hypothesis: pip install "qtrefftz[testing]"', name="hypothesis"
    ) from error

from graded.testing.checks import check_operator
from graded.testing.field_laws import check_field
from graded.testing.strategies import arrays, batches, fields, operators, spaces

__all__ = ["arrays", "batches", "check_field", "check_operator", "fields", "operators", "spaces"]
