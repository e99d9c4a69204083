"""Vectors of sixteen doubles as values in kernels, which hold them in registers.

LLVM does not find this for the short rows of small matrices. On a processor with narrower
registers it splits each vector.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from hexarray.engine.compiler import intrinsic

LANES = 16

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes = _Lanes()


def _repeated(builder: Any, value: Any) -> Any:
    """A vector as it is, and a number in every lane."""
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _elementwise(operation: Any, *kinds: Any) -> tuple[Any, Any]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return operation(builder, *(_repeated(builder, one) for one in arguments))

    return _lanes(*(kind if kind == _lanes else types.float64 for kind in kinds)), generate


@intrinsic
def load(context: Any, cells: Any, start: Any) -> Any:
    """The doubles of a pointer, from `start` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), _VECTOR.as_pointer())
        return builder.load(address, align=8)

    return _lanes(cells, types.intp), generate


@intrinsic
def store(context: Any, cells: Any, start: Any, vector: Any) -> Any:
    """The inverse of `load`. A number goes to every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(builder.gep(arguments[0], [arguments[1]]), _VECTOR.as_pointer())
        builder.store(_repeated(builder, arguments[2]), address, align=8)

    return types.void(cells, types.intp, vector), generate


@intrinsic
def times(context: Any, a: Any, b: Any) -> Any:
    """``a * b``, of vectors or numbers."""
    return _elementwise(lambda builder, a, b: builder.fmul(a, b), a, b)


@intrinsic
def plus_product(context: Any, total: Any, a: Any, b: Any) -> Any:
    """``total + a * b``, in one instruction."""

    def operation(builder: Any, total: Any, a: Any, b: Any) -> Any:
        return builder.fadd(total, builder.fmul(a, b, flags=["contract"]), flags=["contract"])

    return _elementwise(operation, total, a, b)


@intrinsic
def minus_product(context: Any, total: Any, a: Any, b: Any) -> Any:
    """``total - a * b``, in one instruction."""

    def operation(builder: Any, total: Any, a: Any, b: Any) -> Any:
        return builder.fsub(total, builder.fmul(a, b, flags=["contract"]), flags=["contract"])

    return _elementwise(operation, total, a, b)


@intrinsic
def at_least(context: Any, a: Any, floor: Any) -> Any:
    """The larger of the two in each lane."""

    def operation(builder: Any, a: Any, floor: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, floor), a, floor)

    return _elementwise(operation, a, floor)
