"""Arithmetic on a block of numbers in vector registers, for numba.

Numba unrolls a loop this short into scalar code, which is several times slower.
"""

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

BLOCK = 16
_REGISTERS = ir.VectorType(ir.DoubleType(), BLOCK)


class Block(types.Type):
    """The type of `BLOCK` floats."""

    def __init__(self):
        super().__init__("Block")


@register_model(Block)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager, kind):
        super().__init__(manager, kind, _REGISTERS)


def _pointer(context, builder, signature, arguments):
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _REGISTERS.as_pointer()), [arguments[1]])


@intrinsic
def load(_, array, row):
    """Return ``array[row]``, from a contiguous array of shape (rows, BLOCK)."""

    def code(context, builder, signature, arguments):
        return builder.load(_pointer(context, builder, signature, arguments), align=8)

    return Block()(array, types.intp), code


@intrinsic
def store(_, array, row, block):
    """Set ``array[row]`` to a block."""

    def code(context, builder, signature, arguments):
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, block), code


@intrinsic
def filled(_, value):
    """Return a block of one value."""

    def code(context, builder, signature, arguments):
        first = builder.insert_element(_REGISTERS(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), BLOCK)(None))

    return Block()(types.float64), code


@intrinsic
def multiply_add(_, first, second, third):
    """Return ``first * second + third``."""

    def code(context, builder, signature, arguments):
        product = builder.fmul(*arguments[:2], flags=["fast"])
        return builder.fadd(product, arguments[2], flags=["fast"])

    return Block()(first, second, third), code
