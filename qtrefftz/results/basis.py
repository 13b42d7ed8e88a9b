"""A basis of a quasi-Trefftz space, with a record of how it was found."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from qtrefftz.arrays import Array
from qtrefftz.constraints.residual import residuals
from qtrefftz.results.polynomials import Polynomials

_RECORDS = "shift", "pivot", "orthogonal", "error_estimate"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Basis(Polynomials):
    """A basis of a quasi-Trefftz space: the columns of `coefficients`, as in `Polynomials`.

    On a batch, each of these attributes has a leading cell axis.

    Attributes:
        particular: The coefficients (n_monomials,) of a solution with the source, or None.
        shift: The equation holds up to `degree - shift`. A system has one for each equation.
        pivot: The derivative that substitution solved for; all -1 if none. None in a system.
        orthogonal: Whether orthogonal factorisations took the place of substitution.
        error_estimate: Roughly, a bound on the sine of the largest angle to the exact space.

    >>> import qtrefftz as qt
    >>> B = qt.basis(qt.Operator.parse("u_xx + u_yy = 2"), degree=3)
    >>> B.coefficients.shape, B.shift, B.pivot
    ((10, 7), 2, (2, 0))
    """

    particular: Array | None
    shift: Any
    pivot: Any
    orthogonal: Any
    error_estimate: Any

    _BY_CELL: ClassVar[tuple[str, ...]] = (*Polynomials._BY_CELL, "particular", *_RECORDS)
    _ELEMENTS: ClassVar[tuple[str, ...]] = "coefficients", "particular"

    def __post_init__(self) -> None:
        if not self._is_batch:
            for name in _RECORDS:
                object.__setattr__(self, name, python_values(getattr(self, name)))

    @property
    def _particular(self) -> Polynomials | None:
        return None if self.particular is None else self._with(self.particular)

    def residual(self) -> Any:
        """The largest Taylor coefficient of L u - f that should vanish, over all functions.

        It is relative to the sizes of the equation's terms and of u, and is 0 in an exact field.

        >>> import qtrefftz as qt
        >>> qt.basis(qt.Operator.parse("u_xx + exp(x)*u_yy"), degree=5).residual() < 1e-14
        True
        """
        problem, cells = self._require_origin()
        residual = residuals(problem, cells, self._with_particular()._table)
        return residual if self._is_batch else float(residual[0])

    def _mixed(self, weights: Array, shift: Array | None = None) -> Polynomials:
        if shift is None:
            return super()._mixed(weights)
        particular = self._mixed(shift).coefficients
        if self.particular is not None:
            particular = particular + self.particular
        return replace(self, particular=particular)._mixed(weights)

    def _contents(self) -> dict[str, Any]:
        return super()._contents() | {"kind": "basis"}

    def _with_particular(self) -> Polynomials:
        if self.particular is None:
            return super()._with_particular()
        return self._with(np.concatenate([self.coefficients, self.particular[..., None]], axis=-1))


def python_values(record: Any) -> Any:
    """The record of one centre as Python values."""
    values = np.asarray(record).tolist()
    return tuple(values) if isinstance(values, list) else values
