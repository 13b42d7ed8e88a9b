"""A basis whose functions are linear in its polynomials, such as w·P."""

from dataclasses import dataclass, replace
from typing import Any

from qtrefftz.arrays import Array
from qtrefftz.results.basis import Basis
from qtrefftz.results.composed import Composed
from qtrefftz.results.functions import Functions
from qtrefftz.results.polynomials import Polynomials

_OF_THE_BASIS = (
    *("coefficients", "exponents", "components"),
    *("shift", "pivot", "orthogonal", "error_estimate"),
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FactoredBasis(Composed):
    """The functions w·P of ``basis(..., factor=w)``, or those of a linear `Ansatz.function`.

    Attributes:
        polynomials: The `Basis` of the P, which solve the equation that is left for them.
        coefficients, exponents, components, shift, pivot, orthogonal, error_estimate: Those of
            `polynomials`.

    >>> import qtrefftz as qt
    >>> B = qt.basis(qt.Operator.parse("u'' - 2*u' + u"), 3, factor="exp(x)")
    >>> B.to_sympy(), B.polynomials.to_sympy()
    ([exp(x), x*exp(x)], [1, x])
    """

    def __getattr__(self, name: str) -> Any:
        if name not in _OF_THE_BASIS:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self.polynomials, name)

    @property
    def particular(self) -> Array | None:
        """The coefficients of the P in `particular_solution`, if there is one."""
        return getattr(self.polynomials, "particular", None)

    @property
    def _particular(self) -> Functions | None:
        particular: Any = self.polynomials._particular
        return particular and self._around(particular)

    def residual(self) -> Any:
        """That of `polynomials`, in their own equation. See `Basis.residual`."""
        basis: Any = replace(self.polynomials, _origin=self._require_origin())
        return basis.residual()

    def _with_particular(self) -> Composed:
        return self._around(self.polynomials._with_particular())

    def _mixed(self, weights: Array, shift: Array | None = None) -> Composed:
        return self._around(self.polynomials._mixed(weights, shift))

    def _around(self, polynomials: Polynomials) -> Composed:
        if isinstance(polynomials, Basis):
            return replace(self, polynomials=polynomials)
        own: Any = {"_rule": self._rule, "_arguments": self._arguments}
        return Composed(**polynomials._frame | own, polynomials=polynomials)

    def _contents(self) -> dict[str, Any]:
        return super()._contents() | {"kind": "factored"}
