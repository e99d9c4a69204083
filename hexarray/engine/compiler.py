"""How kernels are compiled, and the few machine-level operations that they share.

numba's cache watches only the file of a kernel: after an edit here, delete the ``*.nbi`` files.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import numba
import numba.extending
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

#: The bytes that `weighted_sum` computes at once: enough registers to hide an addition's latency.
BLOCK_BYTES = 256

# A call inside a kernel leaves out the first parameter, which a type checker cannot know.
intrinsic: Any = numba.extending.intrinsic

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use, once for each set of dtypes, and keep the code on disk.

    Array arguments may be read-only or views, as long as their last axis is contiguous.
    """

    @cache
    def compiled(kinds: tuple[Any, ...]) -> Callable[..., Any]:
        try:
            dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
        except RuntimeError:  # no folder is writable
            dispatcher = numba.njit(**_OPTIONS)(function)
        return dispatcher.compile(tuple(_numba_type(*kind) for kind in kinds))

    @wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled(tuple(map(_kind, arguments)))(*arguments)

    return call


def inlined(function: Callable[..., Any]) -> Any:
    """Mark a function that only kernels call."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def has_dense_rows(values: np.ndarray) -> bool:
    """Whether a kernel can take this array as it is."""
    dense = values.shape[-1] <= 1 or values.strides[-1] == values.itemsize or not values.size
    return dense and values.flags.aligned


@intrinsic
def row(context: Any, array: Any, index: Any) -> Any:
    """A pointer to one row of a 2-D argument of the kernel.

    A pointer has no negative indices to wrap round, so loops over it vectorise. It does not keep
    an array alive: never take it from one that the kernel allocated. Booleans read as bytes.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        fields = context.make_array(array)(context, builder, arguments[0])
        distance = builder.mul(builder.extract_value(fields.strides, 0), arguments[1])
        first_byte = builder.bitcast(fields.data, cgutils.voidptr_t)
        return builder.bitcast(builder.gep(first_byte, [distance]), fields.data.type)

    element = types.uint8 if array.dtype == types.boolean else array.dtype
    return types.CPointer(element)(array, types.intp), generate


@intrinsic
def shifted(context: Any, cells: Any, count: Any) -> Any:
    """The pointer `count` cells further on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return cells(cells, types.intp), generate


@intrinsic
def at_address(context: Any, address: Any, like: Any) -> Any:
    """A pointer to the cells at `address`, which have the dtype of the array or pointer `like`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return types.CPointer(like.dtype)(types.intp, like), generate


@intrinsic
def weighted_sum(context: Any, out: Any, cells: Any, offsets: Any, weights: Any, taps: Any) -> Any:
    """``out[i] = sum(weights[t] * cells[offsets[t] + i] for t in range(taps))`` for one block.

    The sums stay in vector registers through all taps, which no loop that the compiler
    vectorises by itself achieves. On bytes, which are masks, the sum is a logical or.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out_at, cells_at, offsets_at, weights_at, count = arguments
        lanes = BLOCK_BYTES * 8 // out.dtype.bitwidth
        block = ir.VectorType(context.get_data_type(out.dtype), lanes)
        total = cgutils.alloca_once_value(builder, block(None))
        with cgutils.for_range(builder, count) as tap:
            start = builder.gep(cells_at, [builder.load(builder.gep(offsets_at, [tap.index]))])
            values = builder.load(builder.bitcast(start, block.as_pointer()), align=1)
            if isinstance(out.dtype, types.Float):
                weight = builder.load(builder.gep(weights_at, [tap.index]))
                first_lane = builder.insert_element(block(None), weight, cgutils.int32_t(0))
                everywhere = ir.VectorType(cgutils.int32_t, lanes)(None)
                weights = builder.shuffle_vector(first_lane, first_lane, everywhere)
                term = builder.fmul(values, weights, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
            else:
                builder.store(builder.or_(builder.load(total), values), total)
        builder.store(builder.load(total), builder.bitcast(out_at, block.as_pointer()), align=1)

    return types.void(out, cells, offsets, weights, types.intp), generate


def _kind(argument: Any) -> tuple[Any, int | None]:
    if not isinstance(argument, np.ndarray):
        return type(argument), None
    if not has_dense_rows(argument):
        raise ValueError(f"a kernel needs contiguous rows, not the strides {argument.strides}")
    return argument.dtype, argument.ndim


def _numba_type(scalar: Any, ndim: int | None) -> Any:
    element = numba.from_dtype(np.dtype(scalar))
    return element if ndim is None else types.Array(element, ndim, "A")
