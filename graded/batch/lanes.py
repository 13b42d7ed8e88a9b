"""The innermost loops, on vector registers that hold `LANES` members of a batch side by side.

Numba's own loops of this length stay scalar, or keep a running sum in memory.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16
_INDEX = ir.IntType(64)


class _Slots:
    """Emits code on the rows of an array (slots, LANES). Complex lanes are pairs of doubles."""

    def __init__(self, context: Any, builder: Any, kind: Any, array: Any) -> None:
        self.builder, self.is_complex = builder, isinstance(kind.dtype, types.Complex)
        self.lanes = range(LANES * (1 + self.is_complex))
        self.vector = ir.VectorType(ir.DoubleType(), len(self.lanes))
        data = context.make_array(kind)(context, builder, array).data
        self.rows = builder.bitcast(data, self.vector.as_pointer())

    def _address(self, slot: Any) -> Any:
        return self.builder.gep(self.rows, [self.builder.zext(slot, _INDEX)])

    def load(self, slot: Any) -> Any:
        return self.builder.load(self._address(slot), align=8)

    def store(self, slot: Any, values: Any) -> None:
        self.builder.store(values, self._address(slot), align=8)

    def _pick(self, values: Any, lanes: Any) -> Any:
        mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
        return self.builder.shuffle_vector(values, values, mask)

    def multiply(self, left: Any, right: Any) -> Any:
        builder = self.builder
        if not self.is_complex:
            return builder.fmul(left, right, flags=["contract"])
        real = self._pick(right, [lane & ~1 for lane in self.lanes])
        imaginary = self._pick(right, [lane | 1 for lane in self.lanes])
        swapped = self._pick(left, [lane ^ 1 for lane in self.lanes])
        rotated = builder.fmul(swapped, self.vector([-1.0, 1.0] * LANES))
        return builder.fadd(builder.fmul(left, real), builder.fmul(rotated, imaginary))

    def magnitude(self, values: Any) -> Any:
        builder = self.builder
        if not self.is_complex:
            return self._call("fabs", values)
        real, imaginary = (self._pick(values, self.lanes[part::2]) for part in (0, 1))
        real, imaginary = self._call("fabs", real), self._call("fabs", imaginary)
        # Dividing by this first keeps the squares from overflowing or vanishing.
        size = builder.fadd(builder.fadd(real, imaginary), real.type([1e-300] * LANES))
        real, imaginary = builder.fdiv(real, size), builder.fdiv(imaginary, size)
        squares = builder.fadd(builder.fmul(real, real), builder.fmul(imaginary, imaginary))
        return builder.fmul(size, self._call("sqrt", squares))

    def _call(self, name: str, values: Any) -> Any:
        signature = ir.FunctionType(values.type, [values.type])
        name = f"llvm.{name}.v{values.type.count}f64"
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, [values])


@intrinsic
def run_step(
    _: Any, slots: Any, target: Any, factor: Any, pairs: Any, start: Any, stop: Any
) -> Any:
    """slots[target] = slots[factor] * sum(slots[a] * slots[b] for a, b in pairs[start:stop])"""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        rows = _Slots(context, builder, slots, arguments[0])
        table = context.make_array(pairs)(context, builder, arguments[3]).data
        table = builder.bitcast(table, ir.ArrayType(ir.IntType(32), 2).as_pointer())
        total = cgutils.alloca_once_value(builder, rows.vector([0.0] * len(rows.lanes)))
        first, last = (builder.zext(bound, _INDEX) for bound in arguments[4:])
        with cgutils.for_range(builder, last, start=first) as loop:
            pair = (builder.load(builder.gep(table, [loop.index, _INDEX(side)])) for side in (0, 1))
            product = rows.multiply(*map(rows.load, pair))
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        rows.store(arguments[1], rows.multiply(builder.load(total), rows.load(arguments[2])))
        return context.get_dummy_value()

    return types.void(
        slots, types.uint32, types.uint32, pairs, types.uint32, types.uint32
    ), generate


@intrinsic
def measure(_: Any, slots: Any, sizes: Any, slot: Any) -> Any:
    """sizes[slot] = abs(slots[slot])"""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        rows = _Slots(context, builder, slots, arguments[0])
        magnitudes = rows.magnitude(rows.load(arguments[2]))
        _Slots(context, builder, sizes, arguments[1]).store(arguments[2], magnitudes)
        return context.get_dummy_value()

    return types.void(slots, sizes, types.uint32), generate
