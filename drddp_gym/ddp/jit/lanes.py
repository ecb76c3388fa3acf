"""Several floats at a time, for kernels. LLVM maps them to the widest instructions at hand."""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

LANES = 4  # rows are padded to a multiple of this
_INT = ir.IntType(32)


def padded(count: int) -> int:
    return -(-count // LANES) * LANES


class _Lanes(types.Type):
    """Vectors of eight and four. LLVM would take one whose length is no power of two apart."""

    def __init__(self, count: int) -> None:
        sizes = [min(count - start, 8) for start in range(0, count, 8)]
        self.parts = ir.LiteralStructType([ir.VectorType(ir.DoubleType(), n) for n in sizes])
        super().__init__(f"lanes{count}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.parts)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(data, [context.cast(builder, values[1], signature.args[1], types.intp)])


def _addresses(context: Any, builder: Any, signature: Any, values: Any) -> Iterator[Any]:
    first = _address(context, builder, signature, values)
    for index, vector in enumerate(signature.args[2].parts):
        yield builder.bitcast(builder.gep(first, [_INT(8 * index)]), vector.as_pointer())


@intrinsic(prefer_literal=True)
def zeros(typing: Any, count: Any) -> Any:
    """``count`` must be a constant. A kernel that takes lanes is compiled for each count."""
    kind = _Lanes(count.literal_value)
    return kind(count), lambda *_: ir.Constant(kind.parts, None)


@intrinsic
def load(typing: Any, array: Any, offset: Any, like: Any) -> Any:
    """The floats from ``offset`` on, counted from the array's first whatever its shape."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = _addresses(context, builder, signature, values)
        return cgutils.pack_struct(builder, [builder.load(place, align=8) for place in places])

    return like(array, offset, like), build


@intrinsic
def entry(typing: Any, array: Any, offset: Any) -> Any:
    """One float, found in the same way."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values))

    return types.float64(array, offset), build


@intrinsic
def store(typing: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for index, place in enumerate(_addresses(context, builder, signature, values)):
            builder.store(builder.extract_value(values[2], index), place, align=8)
        return context.get_dummy_value()

    return types.none(array, offset, lanes), build


@intrinsic
def add_scaled(typing: Any, total: Any, factor: Any, lanes: Any) -> Any:
    """``total + factor * lanes``"""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        results = []
        for index, vector in enumerate(lanes.parts):
            first = builder.insert_element(ir.Constant(vector, None), values[1], _INT(0))
            mask = ir.Constant(ir.VectorType(_INT, vector.count), None)
            kind, name = ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{vector.count}f64"
            fma = cgutils.get_or_insert_function(builder.module, kind, name)
            others = [builder.extract_value(values[k], index) for k in (2, 0)]
            every = builder.shuffle_vector(first, first, mask)
            results.append(builder.call(fma, [every, *others]))
        return cgutils.pack_struct(builder, results)

    return lanes(lanes, types.float64, lanes), build
