from collections.abc import Hashable


class NoSolutionError(ValueError):
    """The equations up to and including one grade cannot all be met.

    Attributes:
        grade: The label of that grade.

    >>> print(NoSolutionError(2))
    no solution: the equations of grade 2 cannot be met
    """

    def __init__(self, grade: Hashable, message: str | None = None) -> None:
        default = f"no solution: the equations of grade {grade!r} cannot be met"
        super().__init__(grade, message or default)
        self.grade = grade

    def __str__(self) -> str:
        return self.args[1]
