"""Which laws apply to which operator."""

from collections.abc import Sequence
from typing import Any

from graded.operators.stacked import OperatorBatch
from graded.testing import algebra_laws, choice_laws, identities, sweep_laws
from graded.testing.batch_laws import check_batch
from graded.testing.operator_laws import LAWS_OF_METHODS, check_linear, check_triangular
from graded.testing.subject import Subject


def check_operator(operator: Any, scalars: Sequence[Any] = ()) -> None:
    """Raise an `AssertionError` that names a law which the operator breaks, with a small example.

    This works inside a Hypothesis test as well as outside.

    Args:
        operator: Anything with `field`, `domain`, `codomain` and ``@`` on a matrix of columns.
            The other methods of `BlockTriangular` are checked if it has them. A `BlockTriangular`
            must also make the choices that the manual describes. It may be a batch.
        scalars: More elements to test linearity with.

    >>> from graded import BlockTriangular
    >>> check_operator(BlockTriangular({(0, 0): lambda x: 2 * x}, [2], [2], float))
    >>> try:
    ...     check_operator(BlockTriangular({(0, 0): abs}, [2], [2], float))
    ... except AssertionError as error:
    ...     print(str(error).splitlines()[0])
    the law 'T is linear' fails
    """
    if isinstance(operator, OperatorBatch):
        check_batch(operator)
        return
    s = check_methods(operator, scalars)
    if not s.is_ours:
        return
    choice_laws.check_parts(s)
    choice_laws.check_stability(s)
    choice_laws.check_remainder(s)
    choice_laws.check_bad_splittings(s)
    choice_laws.check_any_lift(s)
    if theorems := choice_laws.Theorems(s) if s.diagonal_onto else None:
        choice_laws.check_theorems(s, theorems)
    sweep_laws.check_unbounded(s, theorems)
    sweep_laws.check_nonlinear(s, theorems)
    algebra_laws.check_constructors(s)
    algebra_laws.check_bad_blocks(s)
    algebra_laws.check_keys(s)
    algebra_laws.check_algebra(s)
    identities.check_values(s)
    identities.check_theorems(s)
    identities.check_maps(s)


def check_methods(operator: Any, scalars: Sequence[Any] = ()) -> Subject:
    """The laws that hold whoever wrote the operator."""
    s = Subject(operator)
    check_linear(s, scalars)
    check_triangular(s)
    for name, check in LAWS_OF_METHODS.items():
        if hasattr(operator, name):
            check(s)
    return s
