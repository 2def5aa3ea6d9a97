"""Vectors of `LANES` real numbers for compiled loops, which become the processor's own.

Left to itself, the compiler does not vectorise a butterfly well: it cannot see that the rows which
it mixes never overlap. LLVM splits these vectors to suit any processor.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

LANES = 16


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a loop that releases the interpreter lock, and keep it on disk if that can be."""
    try:
        return numba.njit(cache=True, nogil=True)(function)
    except RuntimeError:  # numba found no writable folder for its cache
        return numba.njit(nogil=True)(function)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.dtype].get_value_type(), LANES))


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    start = builder.gep(data, [builder.mul(row, row.type(LANES))])
    return builder.bitcast(start, context.get_value_type(_Lanes(kind.dtype)).as_pointer())


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """Return a ``row`` of a C-contiguous array, read as (rows, `LANES`). Nothing is checked."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return (_Lanes(array.dtype)(array, types.intp), build) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Write a row, as `load` reads one."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)
        return context.get_dummy_value()

    return (types.none(array, types.intp, lanes), build) if array.layout == "C" else None


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """Return ``number`` in every lane."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = cgutils.get_null_value(context.get_value_type(signature.return_type))
        for lane in range(LANES):
            lanes = builder.insert_element(lanes, values[0], ir.IntType(32)(lane))
        return lanes

    return _Lanes(number)(number), build


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, first: Any, second: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=["contract"])

        return first(first, second), build

    @overload(operation)
    def choose(first: Any, second: Any) -> Any:
        def call(first: Any, second: Any) -> Any:  # numba wants the same signature.
            return apply(first, second)

        return call if isinstance(first, _Lanes) and first == second else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
