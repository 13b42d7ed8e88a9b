"""Teaches Numba to compute with a row of `LANES` numbers at once, in vector registers.

Code that uses this reads as NumPy code on the rows of an array, and runs as such where Numba's
compiler is switched off. Numba's own loops of this length stay scalar, or keep sums in memory.
"""

import operator
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

from graded.arrays import Array
from graded.batch.compilation import can_compile

LANES = 16 if can_compile() else 256
_FUSED, _SIGN_BIT = ["contract"], -(2**63)


def by_rows(slots: Array) -> Array:
    """Index a contiguous array (slots, LANES) by whole rows. The caller keeps the array alive."""
    return slots


class Vector(types.Type):
    """One row. A complex lane is a pair of doubles."""

    def __init__(self, is_complex: bool) -> None:
        self.is_complex, self.doubles = is_complex, range(LANES * (1 + is_complex))
        self.machine = ir.VectorType(ir.DoubleType(), len(self.doubles))
        super().__init__(f"Vector({is_complex})")

    def unify(self, _: object, other: types.Type) -> "Vector | None":
        return _common(self, other)


class Rows(types.Type):
    """The address of the first row."""

    def __init__(self, row: Vector) -> None:
        self.row, self.machine = row, row.machine.as_pointer()
        super().__init__(f"Rows({row})")


@register_model(Vector)
@register_model(Rows)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: object, kind: Vector | Rows) -> None:
        super().__init__(manager, kind, kind.machine)


def _common(*kinds: types.Type | None) -> Vector | None:
    vectors = [kind.is_complex for kind in kinds if isinstance(kind, Vector)]
    return Vector(any(vectors)) if vectors else None


def _pick(builder: ir.IRBuilder, values: ir.Value, doubles: Sequence[int]) -> ir.Value:
    """Shuffle a vector. The positions past its end hold zeros."""
    mask = ir.VectorType(ir.IntType(32), len(doubles))(list(doubles))
    return builder.shuffle_vector(values, values.type(None), mask)


@lower_cast(types.Float, Vector)
@lower_cast(Vector, Vector)
def _widen(
    _: BaseContext, builder: ir.IRBuilder, source: types.Type, target: Vector, value: ir.Value
) -> ir.Value:
    if not isinstance(source, Vector):
        first = builder.insert_element(Vector(False).machine(None), value, ir.IntType(32)(0))
        value = _pick(builder, first, [0] * LANES)
    if not target.is_complex:
        return value
    return _pick(builder, value, [LANES if k % 2 else k // 2 for k in target.doubles])


def _call(builder: ir.IRBuilder, name: str, *values: ir.Value) -> ir.Value:
    kind = values[0].type
    name, module = f"llvm.{name}.v{kind.count}f64", builder.module
    signature = ir.FunctionType(kind, [kind] * len(values))
    return builder.call(module.globals.get(name) or ir.Function(module, signature, name), values)


def _add(builder: ir.IRBuilder, _: Vector, left: ir.Value, right: ir.Value) -> ir.Value:
    return builder.fadd(left, right, flags=_FUSED)


def _subtract(builder: ir.IRBuilder, _: Vector, left: ir.Value, right: ir.Value) -> ir.Value:
    return builder.fsub(left, right, flags=_FUSED)


def _multiply(builder: ir.IRBuilder, kind: Vector, left: ir.Value, right: ir.Value) -> ir.Value:
    if not kind.is_complex:
        return builder.fmul(left, right, flags=_FUSED)
    real = _pick(builder, right, [k & ~1 for k in kind.doubles])
    imaginary = _pick(builder, right, [k | 1 for k in kind.doubles])
    swapped = _pick(builder, left, [k ^ 1 for k in kind.doubles])
    crossed = builder.fmul(swapped, _conjugate(builder, kind, imaginary), flags=_FUSED)
    return builder.fsub(builder.fmul(left, real, flags=_FUSED), crossed, flags=_FUSED)


def _conjugate(builder: ir.IRBuilder, kind: Vector, value: ir.Value) -> ir.Value:
    if not kind.is_complex:
        return value
    bits = ir.VectorType(ir.IntType(64), len(kind.doubles))
    flipped = builder.xor(builder.bitcast(value, bits), bits([0, _SIGN_BIT] * LANES))
    return builder.bitcast(flipped, kind.machine)


def _real(builder: ir.IRBuilder, kind: Vector, value: ir.Value) -> ir.Value:
    return _pick(builder, value, kind.doubles[:: 1 + kind.is_complex])


def _magnitude(builder: ir.IRBuilder, kind: Vector, value: ir.Value) -> ir.Value:
    value = _call(builder, "fabs", value)
    if not kind.is_complex:
        return value
    parts = [_pick(builder, value, kind.doubles[part::2]) for part in (0, 1)]
    # Dividing by this first keeps the squares from overflowing or vanishing.
    size = builder.fadd(builder.fadd(*parts), parts[0].type([np.finfo(float).tiny] * LANES))
    squares = (builder.fmul(*[builder.fdiv(part, size)] * 2) for part in parts)
    return builder.fmul(size, _call(builder, "sqrt", builder.fadd(*squares)))


def _maximum(builder: ir.IRBuilder, _: Vector, left: ir.Value, right: ir.Value) -> ir.Value:
    """As in NumPy, a NaN wins."""
    is_nan, is_larger = (
        builder.fcmp_unordered("!=", left, left),
        builder.fcmp_ordered(">", left, right),
    )
    return builder.select(builder.or_(is_nan, is_larger), left, right)


def _define(
    function: object, emit: Callable[..., ir.Value], arity: int, is_real: bool = False
) -> None:
    def result(left: types.Type, right: types.Type | None = None) -> Vector | None:
        return (kind := _common(left, right)) and Vector(kind.is_complex and not is_real)

    def lower(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> ir.Value:
        kind, typed = _common(*signature.args), zip(values, signature.args, strict=True)
        return emit(builder, kind, *(context.cast(builder, *pair, kind) for pair in typed))

    type_callable(function)(lambda _: result)
    for kinds in [(Vector,)] if arity == 1 else [(Vector, Vector), *_MIXED]:
        lower_builtin(function, *kinds)(lower)


_MIXED = (Vector, types.Float), (types.Float, Vector)
_define(operator.add, _add, 2)
_define(operator.iadd, _add, 2)
_define(operator.sub, _subtract, 2)
_define(operator.isub, _subtract, 2)
_define(operator.mul, _multiply, 2)
_define(np.conj, _conjugate, 1)
_define(np.real, _real, 1, is_real=True)
_define(abs, _magnitude, 1, is_real=True)
# These three are for real rows only.
_define(operator.truediv, lambda builder, _, *values: builder.fdiv(*values), 2)
_define(np.sqrt, lambda builder, _, value: _call(builder, "sqrt", value), 1)
_define(np.maximum, _maximum, 2)

type_callable(by_rows)(lambda _: lambda slots: Rows(Vector(slots.dtype == types.complex128)))
type_callable(operator.getitem)(lambda _: lambda rows, slot: getattr(rows, "row", None))
type_callable(operator.setitem)(
    lambda _: lambda rows, slot, value: types.void if isinstance(rows, Rows) else None
)


@lower_builtin(by_rows, types.Array)
def _first_row(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.bitcast(array.data, signature.return_type.machine)


@lower_builtin(operator.getitem, Rows, types.Integer)
@lower_builtin(operator.setitem, Rows, types.Integer, types.Any)
def _access(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    rows, slot, *stored = signature.args
    address = builder.gep(values[0], [context.cast(builder, values[1], slot, types.intp)])
    if not stored:
        return builder.load(address, align=8)
    builder.store(context.cast(builder, values[2], *stored, rows.row), address, align=8)
    return context.get_dummy_value()
