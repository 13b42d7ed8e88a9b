"""The innermost loop: one step of a program, for `LANES` members of a batch side by side."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

LANES = 16


def run_step(slots: Any, target: Any, factor: Any, pairs: Any, start: Any, stop: Any) -> None:
    left, right = pairs[start:stop].T
    slots[target] = slots[factor] * (slots[left] * slots[right]).sum(axis=0)


@overload(run_step, inline="always", strict=False)
def _compiled_step(*_: Any) -> Any:
    def step(slots, target, factor, pairs, start, stop):  # type: ignore[no-untyped-def]
        _vector_step(slots, target, factor, pairs, start, stop)

    return step


@intrinsic
def _vector_step(
    _: Any, slots: Any, target: Any, factor: Any, pairs: Any, start: Any, stop: Any
) -> Any:
    """`run_step` on vector registers. Numba's own loops keep the running sum in memory."""
    is_complex = isinstance(slots.dtype, types.Complex)
    size = LANES * (1 + is_complex)
    vector, index = ir.VectorType(ir.DoubleType(), size), ir.IntType(64)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = context.make_array(slots)(context, builder, arguments[0]).data
        rows = builder.bitcast(rows, vector.as_pointer())
        table = context.make_array(pairs)(context, builder, arguments[3]).data

        def slot(number: Any) -> Any:
            return builder.gep(rows, [builder.zext(number, index)])

        def operand(pair: Any, side: int) -> Any:
            position = builder.add(builder.add(pair, pair), index(side))
            return builder.load(slot(builder.load(builder.gep(table, [position]))), align=8)

        def shuffled(values: Any, lanes: list[int]) -> Any:
            mask = ir.Constant(ir.VectorType(ir.IntType(32), size), lanes)
            return builder.shuffle_vector(values, values, mask)

        def multiply(left: Any, right: Any) -> Any:
            if not is_complex:
                return builder.fmul(left, right, flags=["contract"])
            real = shuffled(right, [lane & ~1 for lane in range(size)])
            imaginary = shuffled(right, [lane | 1 for lane in range(size)])
            swapped = shuffled(left, [lane ^ 1 for lane in range(size)])
            rotated = builder.fmul(swapped, vector([-1.0, 1.0] * LANES))
            return builder.fadd(builder.fmul(left, real), builder.fmul(rotated, imaginary))

        total = cgutils.alloca_once_value(builder, vector([0.0] * size))
        first, last = (builder.zext(bound, index) for bound in arguments[4:])
        with cgutils.for_range(builder, last, start=first) as loop:
            product = multiply(operand(loop.index, 0), operand(loop.index, 1))
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        scaled = multiply(builder.load(total), builder.load(slot(arguments[2]), align=8))
        builder.store(scaled, slot(arguments[1]), align=8)
        return context.get_dummy_value()

    return types.void(slots, target, factor, pairs, start, stop), generate
