"""How kernels are compiled, and the pointers with which they walk along rows.

numba's cache watches only the file of a kernel: after an edit here, delete the ``*.nbi`` files.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import numba
import numba.extending
import numpy as np
from numba import types

from hexarray._internals import numba_cgutils as cgutils

# A call inside a kernel leaves out the first parameter, which a type checker cannot know.
intrinsic: Any = numba.extending.intrinsic

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}

# No kernel is called from C, and that entry takes a tenth of the time to compile.
_OPTIONS["no_cfunc_wrapper"] = True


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
    """Mark a function that only kernels call. Unlike ``njit``, it is not compiled per constant."""
    return numba.extending.register_jitable(forceinline=True, **_OPTIONS)(function)


@inlined
def least(a: Any, b: Any) -> Any:
    """The smaller number, or `b` if one is NaN. Unlike `min`, it is one vector instruction."""
    return a if a < b else b


@inlined
def most(a: Any, b: Any) -> Any:
    """The larger number, or `b` if one is NaN."""
    return a if a > b else b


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
    """A pointer to the cells at `address`, of the type of a number, or of an array or pointer."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return types.CPointer(getattr(like, "dtype", like))(types.intp, like), generate


def _kind(argument: Any) -> tuple[Any, int | None]:
    if not isinstance(argument, np.ndarray):
        return type(argument), None
    if not has_dense_rows(argument):
        raise ValueError(f"a kernel needs contiguous rows, not the strides {argument.strides}")
    return argument.dtype, argument.ndim


def _numba_type(scalar: Any, ndim: int | None) -> Any:
    element = numba.from_dtype(np.dtype(scalar))
    return element if ndim is None else types.Array(element, ndim, "A")
