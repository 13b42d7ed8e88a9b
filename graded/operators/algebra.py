"""The operations that make operators from operators."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Integral
from typing import Any, Self, overload

import numpy as np

from graded.arrays import Array
from graded.blocks import read
from graded.entries import Entries, product, summed
from graded.operators.operands import common_field, require_same, same_field
from graded.operators.structure import BlockStructure, Columns
from graded.spaces import Element


class Algebra(BlockStructure):
    """The part of `BlockTriangular` that combines operators."""

    @cached_property
    def T(self) -> Self:
        """The dual, whose matrix is the transpose. It reverses the order of the grades.

        >>> from graded import BlockTriangular
        >>> BlockTriangular.from_matrix([[1, 0], [2, 3]], [1, 1], [1, 1]).T.domain.labels
        (1, 0)
        """
        domain, codomain = (s._relisted(s.labels[::-1]) for s in (self.codomain, self.domain))
        return self._derived(self._entries.transposed(), domain, codomain, [self])

    def __eq__(self, other: object) -> bool:
        """Whether the field, the spaces and all entries are the same, to the last digit."""
        if not isinstance(other, Algebra):
            return NotImplemented
        if (self.domain, self.codomain) != (other.domain, other.codomain):
            return False
        if not same_field(self.field, other.field):
            return False
        with np.errstate(over="ignore"):
            return not len(self._plus(other._entries._replace(values=-other._entries.values)).rows)

    def __hash__(self) -> int:
        return hash((self.domain, self.codomain))

    # NumPy's scalars then leave `scalar * T` to `__rmul__`.
    __array_ufunc__ = None

    def _plus(self, other: Entries) -> Entries:
        return summed(self._work, self.shape, [self._entries[2:], other[2:]])

    def __add__(self, other: "Algebra") -> Self:
        """The sum of two operators between the same spaces. `sum` starts from the integer 0."""
        if isinstance(other, Integral) and other == 0:
            return self
        if not isinstance(other, Algebra):
            return NotImplemented
        common_field([self.field, other.field], "add")
        require_same(self.domain, other.domain, "cannot add: the domains differ")
        require_same(self.codomain, other.codomain, "cannot add: the codomains differ")
        return self._derived(self._plus(other._entries), self.domain, self.codomain, [self, other])

    def __radd__(self, zero: int) -> Self:
        return self if isinstance(zero, Integral) and zero == 0 else NotImplemented

    def __sub__(self, other: "Algebra") -> Self:
        return self + -other if isinstance(other, Algebra) else NotImplemented

    def __neg__(self) -> Self:
        return self * -1

    def __mul__(self, scalar: object) -> Self:
        """The multiple by an element of the field."""
        return self._times(self._scalar(scalar))

    __rmul__ = __mul__

    def __truediv__(self, scalar: object) -> Self:
        divisor = self._scalar(scalar)
        if not self._work.magnitude(divisor).all():
            raise ZeroDivisionError(f"cannot divide by {scalar}, which is 0 in {self.field}")
        with np.errstate(over="ignore"):
            return self._times(self._work.reciprocal(divisor))

    def _scalar(self, scalar: object) -> Array:
        if hasattr(scalar, "codomain"):
            raise TypeError("* and / take a scalar; @ composes operators")
        factor = read(self._work, [scalar], "the scalar")
        if factor.shape != (1,):
            raise TypeError("* multiplies an operator by a scalar; @ applies it to an array")
        return factor

    def _times(self, factor: Array) -> Self:
        _, shape, rows, columns, values = self._entries
        with np.errstate(over="ignore"):
            scaled = summed(self._work, shape, [(rows, columns, factor * values)])
        return self._derived(scaled, self.domain, self.codomain, [self])

    @overload
    def __matmul__(self, x: "Algebra") -> Self: ...
    @overload
    def __matmul__(self, x: Mapping[Any, object]) -> Element: ...
    @overload
    def __matmul__(self, x: Columns) -> Array: ...
    def __matmul__(self, x: Any) -> Self | Element | Array:
        """The image of x: a dict, or of shape (dim A,) or (dim A, n). Or a composition."""
        if isinstance(x, Algebra):
            common_field([self.field, x.field], "compose")
            complaint = "cannot compose: the left domain is not the right codomain"
            require_same(self.domain, x.codomain, complaint)
            entries = product(self._entries, x._entries, self.domain._places[0])
            return self._derived(entries, x.domain, self.codomain, [self, x])
        if hasattr(x, "codomain"):
            return NotImplemented
        return self._like(x, self._system.apply(self._read(x, self.domain, "x")), self.codomain)

    def _power(self, exponent: int) -> Self:
        """By repeated squaring."""
        ones = Entries.identity(self._work, self.domain.dimension)
        power = self._derived(ones, self.domain, self.domain, [self])
        for bit in f"{exponent:b}":
            power = power @ power @ self if bit == "1" else power @ power
        return power

    @property
    def dtype(self) -> np.dtype[Any]:
        """That of its arrays. With `matvec` and `rmatvec`, it serves SciPy's `aslinearoperator`.

        >>> from graded import identity
        >>> identity([2], complex).dtype
        dtype('complex128')
        """
        return self.field.zeros((0,)).dtype

    def matvec(self, x: Array) -> Array:
        """T x. A real operator also takes complex vectors here.

        >>> from graded import identity
        >>> identity([2], float).matvec([1j, 2])
        array([0.+1.j, 2.+0.j])
        """
        if self.field.backend is float and np.iscomplexobj(x):
            return self @ np.real(x) + 1j * (self @ np.imag(x))
        return self @ x

    def rmatvec(self, y: Array) -> Array:
        """The conjugate transpose of T, applied to y.

        >>> from graded import identity
        >>> (1j * identity([1], complex)).rmatvec([1]).imag
        array([-1.])
        """
        return np.conj(self.T.matvec(np.conj(y)))
