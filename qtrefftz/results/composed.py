"""Functions that a rule builds from polynomials, such as exp(P) or a generalized plane wave."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

from graded import as_field
from qtrefftz.arrays import Array, is_double
from qtrefftz.constraints.inference import infer_field
from qtrefftz.constraints.residual import residuals
from qtrefftz.errors import CellError
from qtrefftz.expressions.functions import FUNCTIONS
from qtrefftz.expressions.nodes import Node, multiply
from qtrefftz.results import composition
from qtrefftz.results.functions import Functions
from qtrefftz.results.jets import taylor_table
from qtrefftz.results.polynomials import Polynomials, rounded
from qtrefftz.series import monomials
from qtrefftz.storage.steps import encode

# So many values keep the steps of a rule in the processor's cache.
_CHUNK_VALUES = 2**15


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Composed(Functions):
    """Functions that are built from polynomials, as the `function` of an `Ansatz` says.

    Attributes:
        polynomials: One for each function, before any recombination.

    See `Ansatz.function` for an example, and `Functions` for the other members.
    """

    polynomials: Polynomials
    _rule: Node
    _addend: Array | None = None
    _arguments: tuple[Polynomials, ...] = ()
    _mixing: Array | None = None
    """Weights for the rule's functions, and last for the polynomial `_addend` if there is one."""
    _ends_in_particular: bool = False
    """Whether the last combination is the particular solution, rather than a function."""
    _allows_nan: bool = False

    _BY_CELL: ClassVar[tuple[str, ...]] = (
        *("center", "scale", "polynomials", "_addend", "_arguments", "_mixing"),
    )

    @classmethod
    def _of(cls, polynomials: Polynomials, rule: Node, **members: Any) -> Self:
        result = cls(**polynomials._frame, polynomials=polynomials, _rule=rule, **members)
        return result._in_doubles() if polynomials.field.backend is float else result

    @property
    def degree(self) -> int:
        """The highest total degree among the monomials of `polynomials`."""
        return self.polynomials.degree

    @property
    def particular(self) -> Array | None:
        """The coefficients of a polynomial solution with the source, if there is a source."""
        return self._addend

    @property
    def _is_single(self) -> bool:
        if self._mixing is None:
            return self.polynomials._is_single
        return self._mixing.ndim == self.center.ndim

    @property
    def _weights(self) -> Array:
        """The mixing, with an axis for the combinations."""
        if self._mixing is not None:
            return self._mixing[..., None] if self._is_single else self._mixing
        identity = self.field.identity(self.polynomials._count + (self._addend is not None))
        return np.broadcast_to(identity, (*self.center.shape[:-1], *identity.shape), subok=True)

    @property
    def _unmixed(self) -> Self:
        return replace(self, _mixing=None, _ends_in_particular=False)

    @property
    def _count(self) -> int:
        return self._weights.shape[-1] - self._ends_in_particular

    @property
    def _particular(self) -> Functions | None:
        if not self._ends_in_particular:
            return None
        if self._mixing is None and self._addend is not None:
            return self.polynomials._with(self._addend)
        return replace(self._with_particular(), _mixing=self._weights[..., -1])

    def residual(self) -> Any:
        """The largest Taylor coefficient of L u - f that should vanish, as in `Basis.residual`.

        It is that of the functions before any recombination.

        >>> import qtrefftz as qt
        >>> qt.plane_waves(qt.Operator.parse("u'' + (4 + x)*u"), 5).residual() < 1e-14
        True
        """
        problem, cells = self._require_origin()
        residual = residuals(problem, cells, taylor_table(self._unmixed, self.polynomials))
        return residual if self._is_batch else float(residual[0])

    def _with_particular(self) -> "Composed":
        return replace(self, _ends_in_particular=False, _origin=None)

    def _mixed(self, weights: Array, shift: Array | None = None) -> Functions:
        matmul, old = self.field.matmul, self._weights[..., : self._count]
        if weights.ndim == self.center.ndim:
            return replace(self._with_particular(), _mixing=matmul(old, weights[..., None])[..., 0])
        last = [self._weights[..., -1:]] * self._ends_in_particular
        if shift is not None:
            last = [sum(last, matmul(old, shift[..., None]))]
        mixing = np.concatenate([matmul(old, weights), *last], axis=-1)
        return replace(self, _mixing=mixing, _ends_in_particular=bool(last))

    def _values(self, points: Array, derivatives: Sequence[tuple[int, ...]]) -> Array:
        shape = len(derivatives), len(self.unknowns), *points.shape[:2], self._count
        values = self.field.zeros(shape)
        step = max(_CHUNK_VALUES // max(points.shape[1] * self.polynomials._count, 1), 1)
        for cells in (slice(first, first + step) for first in range(0, len(points), step)):
            part = self if step >= len(points) else self.select(cells)
            part._fill(values[:, :, cells], points[cells], derivatives)
        is_checked = is_double(self.field) and not self._allows_nan
        if is_checked and not np.isfinite(values.view(float)).all():
            reason = "a function or its derivative has a pole, overflows or is not real at a point"
            wrong = np.flatnonzero(~np.isfinite(values).all(axis=(0, 1, 3, 4)))
            raise CellError(reason, wrong if self._is_batch else None)
        return values

    def _fill(self, out: Array, points: Array, derivatives: Sequence[tuple[int, ...]]) -> None:
        count, inputs = self.polynomials._count, (self.polynomials, *self._arguments)
        is_plain = self._mixing is None and self._addend is None
        width = count + (self._addend is not None)
        built = out if is_plain else self.field.zeros((*out.shape[:-1], width))
        found = composition.apply(self._rule, inputs, points, derivatives) if built.size else []
        for target, values in zip(built, found, strict=False):
            if self.field.backend is float and np.iscomplexobj(values):
                values = np.where(values.imag == 0, values.real, np.nan)
            target[..., :count] = values
        if self._addend is not None:
            built[..., count:] = self.polynomials._with(self._addend)._values(points, derivatives)
        if self._mixing is not None:
            with np.errstate(all="ignore"):
                built = self.field.matmul(built, self._weights)
        if not is_plain:
            out[...] = built[..., : self._count]

    def _in_doubles(self, kind: type = float) -> Self:
        tables = {"_addend": self._addend, "_mixing": self._mixing}
        parts = {name: rounded(t, self.field) for name, t in tables.items() if t is not None}
        arguments = [argument._in_doubles() for argument in self._arguments]
        kinds = [infer_field([self._rule], exact=False), *(one.field for one in arguments)]
        if any(map(np.iscomplexobj, parts.values())) or as_field(complex) in kinds:
            kind = complex
        polynomials = self.polynomials._in_doubles(kind)
        members: Any = {
            name: table.astype(polynomials.field.backend) for name, table in parts.items()
        }
        frame = polynomials._frame | members
        if is_double(self.field):
            frame |= {"_origin": self._origin, "_ancestry": self._ancestry}
        return replace(self, **frame, polynomials=polynomials, _arguments=tuple(arguments))

    def _expressions(self) -> list[list[Any]]:
        from qtrefftz.expressions.symbolic import to_sympy
        from qtrefftz.results.display import numbers

        arguments = [argument._expressions() for argument in self._arguments]
        # The user's own symbols go along, for the rule to use where a polynomial lacks them.
        symbols = [symbol for symbol in self._symbols if not isinstance(symbol, str)]
        built = [
            [
                to_sympy(self._rule, [part, *(a[k % len(a)][0] for a in arguments), *symbols])
                for part in function
            ]
            for k, function in enumerate(self.polynomials._expressions())
        ]
        if self._addend is not None:
            built += self.polynomials._with(self._addend)._expressions()
        return [
            [
                sum(
                    weight * part for weight, part in zip(numbers(self, column), parts, strict=True)
                )
                for parts in zip(*built, strict=True)
            ]
            for column in self._weights.T[: self._count]
        ]

    def _contents(self) -> dict[str, Any]:
        contents = {"particular": self.particular, "mixing": self._mixing}
        contents = self.polynomials._contents() | contents
        for number, argument in enumerate(self._arguments, start=1):
            contents |= {
                f"argument{number}": argument.coefficients,
                f"exponents{number}": argument.exponents,
            }
        own = {"rule": encode(self._rule), "ends_in_particular": self._ends_in_particular}
        return contents | own | {"kind": "composed"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True, init=False)
class PlaneWaves(Composed):
    """Q(x) exp(Λ·(x - center)) in amplitude form, or exp(P(x)) in phase form.

    Attributes:
        kind: "amplitude" or "phase".
        wave_vectors: Λ, of shape (n_waves, d) after any cell axis.
        polynomials: Q or P, one for each wave. For a system, Q(center) is the polarisation.

    After `@` or with ``orthonormal=True``, the functions are combinations of these waves. See
    `Functions` for the other members.

    >>> import qtrefftz as qt
    >>> W = qt.plane_waves(qt.Operator.parse("u'' + 4*u"), 3)
    >>> W.kind, W.to_sympy()
    ('amplitude', [exp(2*I*x), exp(-2*I*x)])
    """

    kind: Literal["amplitude", "phase"]
    wave_vectors: Array

    _BY_CELL: ClassVar[tuple[str, ...]] = (*Composed._BY_CELL, "wave_vectors")

    def __init__(
        self,
        kind: Literal["amplitude", "phase"],
        wave_vectors: Array,
        polynomials: Polynomials,
        **members: Any,
    ) -> None:
        if kind not in ("amplitude", "phase"):
            raise ValueError(f"kind must be 'amplitude' or 'phase', not {kind!r}")
        if "_rule" not in members:
            polynomials = (
                polynomials
                if polynomials.field.backend is complex
                else polynomials._in_doubles(complex)
            )
            wave_vectors = np.asarray(wave_vectors, complex)
            members = polynomials._frame | _wave_rule(kind, wave_vectors, polynomials) | members
        Composed.__init__(self, polynomials=polynomials, **members)
        vars(self).update(kind=kind, wave_vectors=wave_vectors)

    def _contents(self) -> dict[str, Any]:
        return super()._contents() | {"kind": self.kind, "wave_vectors": self.wave_vectors}

    def __repr__(self) -> str:
        return super().__repr__().replace(":", f", {self.kind} form:", 1)


def _wave_rule(kind: str, wave_vectors: Array, polynomials: Polynomials) -> dict[str, object]:
    exp, unknown = FUNCTIONS["exp"], composition.unknown
    shape = *polynomials.center.shape[:-1], polynomials._count, len(polynomials.variables)
    if wave_vectors.shape != shape:
        raise ValueError(f"wave_vectors has the shape {wave_vectors.shape}, but needs {shape}")
    if kind == "phase":
        return {"_rule": exp(unknown(0))}
    # Λ·(x - center), in the scaled monomials 1, x, y, ...
    phases = np.zeros((*shape[:-2], shape[-1] + 1, shape[-2]), complex)
    np.multiply(wave_vectors.swapaxes(-1, -2), polynomials.scale[..., None], out=phases[..., 1:, :])
    argument = composition.as_argument(
        polynomials, monomials.exponents((1,) * shape[-1], 1), phases
    )
    return {"_rule": multiply(unknown(0), exp(unknown(1))), "_arguments": (argument,)}
