"""Inner loops, as vector instructions that LLVM fits to any processor.

numba's cache watches only the file of a kernel: after an edit here, delete the ``*.nbi`` files.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types

from hexarray._internals import numba_cgutils as cgutils
from hexarray.engine.compiler import intrinsic

#: The bytes of a cache line, and of what `line_copy` writes.
LINE_BYTES = 64

#: The bytes that `weighted_sums` computes at once: enough registers to hide an addition's latency.
BLOCK_BYTES = 4 * LINE_BYTES

#: What `eight_bytes` gives for eight cells that are true.
ONES = 0x0101010101010101


@intrinsic
def cell_bytes(context: Any, array: Any) -> Any:
    """An array's ``itemsize``, as a constant that loops can be unrolled by."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.intp_t(array.dtype.bitwidth // 8)

    return types.intp(array), generate


@intrinsic
def eight_bytes(context: Any, marks: Any, index: Any) -> Any:
    """The eight bytes from ``marks[index]`` on, as one integer."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.gep(arguments[0], [arguments[1]])
        return builder.load(builder.bitcast(first, ir.IntType(64).as_pointer()), align=1)

    return types.int64(marks, types.intp), generate


def line_copy(stride: int, zero_gaps: bool = True) -> Any:
    """Make the operation ``out[i] = cells[stride * i]``, with 0 for NaN, on one line of `out`."""

    @intrinsic
    def operation(context: Any, out: Any, cells: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            element, lanes = context.get_data_type(out.dtype), LINE_BYTES * 8 // out.dtype.bitwidth
            line = ir.VectorType(element, lanes)
            # The second load ends on the last cell that is used, which may end the array.
            ends = (
                builder.gep(arguments[1], [cgutils.intp_t(n)])
                for n in (0, (stride - 1) * (lanes - 1))
            )
            halves = [
                builder.load(builder.bitcast(end, line.as_pointer()), align=1) for end in ends
            ]
            picks = [stride * i + (stride * i >= lanes) for i in range(lanes)]
            values = builder.shuffle_vector(*halves, ir.VectorType(cgutils.int32_t, lanes)(picks))
            if zero_gaps:
                values = builder.select(
                    builder.fcmp_ordered("ord", values, values), values, line(None)
                )
            builder.store(values, builder.bitcast(arguments[0], line.as_pointer()), align=1)

        return types.void(out, cells), generate

    return operation


@intrinsic
def clear_line(context: Any, out: Any) -> Any:
    """Write a line of zeros."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        line = ir.VectorType(ir.IntType(8), LINE_BYTES)
        builder.store(line(None), builder.bitcast(arguments[0], line.as_pointer()), align=1)

    return types.void(out), generate


@intrinsic
def interleave_lines(context: Any, out: Any, even: Any, odd: Any) -> Any:
    """Write two lines of `out`, whose cells come from a line of `even` and of `odd` in turn."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element, lanes = context.get_data_type(out.dtype), LINE_BYTES * 8 // out.dtype.bitwidth
        line, both = ir.VectorType(element, lanes), ir.VectorType(element, 2 * lanes)
        lines = [
            builder.load(builder.bitcast(one, line.as_pointer()), align=1) for one in arguments[1:]
        ]
        picks = [i // 2 + i % 2 * lanes for i in range(2 * lanes)]
        values = builder.shuffle_vector(*lines, ir.VectorType(cgutils.int32_t, 2 * lanes)(picks))
        builder.store(values, builder.bitcast(arguments[0], both.as_pointer()), align=1)

    return types.void(out, even, odd), generate


@intrinsic
def blank_line(context: Any, cells: Any, marks: Any, gap: Any) -> Any:
    """Write `gap` in those cells of one line whose byte in `marks` is zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        element, lanes = context.get_data_type(cells.dtype), LINE_BYTES * 8 // cells.dtype.bitwidth
        line, mask = ir.VectorType(element, lanes), ir.VectorType(ir.IntType(8), lanes)
        kept = builder.load(builder.bitcast(arguments[1], mask.as_pointer()), align=1)
        pointer = builder.bitcast(arguments[0], line.as_pointer())
        gaps = builder.insert_element(line(None), arguments[2], cgutils.int32_t(0))
        gaps = builder.shuffle_vector(gaps, gaps, ir.VectorType(cgutils.int32_t, lanes)(None))
        is_kept = builder.icmp_unsigned("!=", kept, mask(None))
        bits = builder.bitcast(is_kept, ir.IntType(lanes))
        with builder.if_then(builder.icmp_unsigned("!=", bits, bits.type(-1))):
            values = builder.select(is_kept, builder.load(pointer, align=1), gaps)
            builder.store(values, pointer, align=1)

    return types.void(cells, marks, cells.dtype), generate


@intrinsic
def prefetch(context: Any, cells: Any) -> Any:
    """Ask for the cache line at a pointer, which may be any address, ahead of its use."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        options = [cgutils.int32_t(n) for n in (0, 2, 1)]  # to read, into the second cache, data
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(arguments[0], cgutils.voidptr_t), *options])

    return types.void(cells), generate


def weighted_sums(count: int, block_bytes: int = BLOCK_BYTES) -> Any:
    """Make the operation that computes one block of each of `count` sums over the same taps.

    It sets ``out[n * stride + i]`` to the sum of ``weights[t * count + n] * cells[offsets[t] + i]``
    over ``t < taps``. The sums stay in vector registers through all taps and share each load,
    which no loop that the compiler vectorises by itself achieves. Bytes are masks, with "and" for
    the product and "or" for the sum.
    """

    @intrinsic
    def operation(
        context: Any, out: Any, stride: Any, cells: Any, offsets: Any, weights: Any, taps: Any
    ) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            # Without AVX-512 the registers hold only a part of the block for several sums.
            is_roomy = count == 1 or "+avx512f" in context.codegen().magic_tuple()[2]
            size = out.dtype.bitwidth // 8
            lanes = (block_bytes if is_roomy else LINE_BYTES) // size
            vector = ir.VectorType(context.get_data_type(out.dtype), lanes)
            for first in range(0, block_bytes // size, lanes):
                _emit_sums(builder, vector, count, first, *arguments)

        return types.void(out, types.intp, cells, offsets, weights, types.intp), generate

    return operation


def _emit_sums(builder: Any, vector: Any, count: int, first: int, *arguments: Any) -> None:
    out, stride, cells, offsets, weights, taps = arguments
    number = cgutils.intp_t

    def vector_at(pointer: Any, index: Any) -> Any:
        cell = builder.gep(pointer, [builder.add(index, number(first))])
        return builder.bitcast(cell, vector.as_pointer())

    totals = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(count)]
    with cgutils.for_range(builder, taps) as tap:
        offset = builder.load(builder.gep(offsets, [tap.index]))
        values = builder.load(vector_at(cells, offset), align=1)
        tap_weights = builder.gep(weights, [builder.mul(tap.index, number(count))])
        for n, total in enumerate(totals):
            weight = builder.load(builder.gep(tap_weights, [number(n)]))
            weight = builder.insert_element(vector(None), weight, cgutils.int32_t(0))
            lane_zero = ir.VectorType(cgutils.int32_t, vector.count)(None)
            weight = builder.shuffle_vector(weight, weight, lane_zero)
            if isinstance(vector.element, ir.IntType):
                result = builder.or_(builder.load(total), builder.and_(values, weight))
            else:
                term = builder.fmul(values, weight, flags=["contract"])
                result = builder.fadd(builder.load(total), term, flags=["contract"])
            builder.store(result, total)
    for n, total in enumerate(totals):
        builder.store(builder.load(total), vector_at(out, builder.mul(stride, number(n))), align=1)
