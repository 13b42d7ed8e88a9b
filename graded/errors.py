"""What graded raises and warns about."""

import warnings
from collections.abc import Hashable
from inspect import currentframe
from itertools import takewhile
from traceback import walk_stack


class NoSolutionError(ValueError):
    """The equations up to and including one grade cannot all be met.

    Attributes:
        grade: The label of that grade.
        member: In a batch, the number of the operator that has no solution; otherwise None.

    >>> print(NoSolutionError(2))
    no solution: the equations of grade 2 cannot be met
    """

    member: int | None = None

    def __init__(self, grade: Hashable, message: str | None = None) -> None:
        default = f"no solution: the equations of grade {grade!r} cannot be met"
        super().__init__(grade, message or default)
        self.grade = grade

    def __str__(self) -> str:
        return self.args[1] + ("" if self.member is None else f" (member {self.member})")


class NotTriangularError(ValueError):
    """An entry lowers the grade."""


class AccuracyWarning(UserWarning):
    """A floating-point result may be wrong: its dimension is in doubt, or it has lost its digits.

    To make it an error:

    >>> from graded import BlockTriangular
    >>> T = BlockTriangular.from_matrix([[1, 2], [1, 2 + 2e-12]], [2], [2])
    >>> with warnings.catch_warnings(action="error", category=AccuracyWarning):
    ...     T.rank()  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    graded.errors.AccuracyWarning: the rank may be higher than 1: ...
    """


def warn_of_rank(rank: int) -> None:
    """Warn at the caller's line, however deep inside the package the doubt arose."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(currentframe()))
    inside = takewhile(lambda name: name.startswith("graded."), modules)
    warnings.warn(
        f"the rank may be higher than {rank}: a pivot is too near its rounding errors to tell; "
        "use more digits or an exact field, or say what is zero with tolerance=",
        AccuracyWarning,
        stacklevel=len(list(inside)) + 1,
    )
