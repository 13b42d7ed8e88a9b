"""What `BlockTriangular.hypotheses` reports."""

from collections.abc import Hashable
from dataclasses import dataclass


@dataclass(frozen=True)
class Hypotheses:
    """Which hypotheses of the three theorems an operator T = T* + R meets.

    T* preserves the grades (1a) and R raises them (2) in every `BlockTriangular`, whose
    constructor names the grades at which a matrix fails that. The one in doubt is 1b: T* is onto.

    Attributes:
        deficient_grades: The grades whose diagonal block is not onto, each with the codimension
            of its range.
        onto: Whether T is onto, which it can be even though T* is not.

    >>> print(Hypotheses({1: 2}, onto=False))
    1a. the diagonal preserves the grades: holds
    1b. the diagonal is onto: fails at grade 1 (rank short by 2)
    2.  the remainder raises the grades: holds
    The operator is not onto.
    """

    deficient_grades: dict[Hashable, int]
    onto: bool

    @property
    def diagonal_onto(self) -> bool:
        """Whether T* is onto, so that the theorems apply as they stand.

        >>> Hypotheses({1: 2}, onto=True).diagonal_onto
        False
        """
        return not self.deficient_grades

    def __str__(self) -> str:
        failures = ", ".join(
            f"grade {label!r} (rank short by {count})"
            for label, count in self.deficient_grades.items()
        )
        return (
            "1a. the diagonal preserves the grades: holds\n"
            f"1b. the diagonal is onto: {f'fails at {failures}' if failures else 'holds'}\n"
            "2.  the remainder raises the grades: holds\n"
            f"The operator is {'onto' if self.onto else 'not onto'}."
        )
