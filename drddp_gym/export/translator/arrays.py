"""NumPy's indexing, as arithmetic on pointers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from drddp_gym.export.translator.arithmetic import bare, binary, convert
from drddp_gym.export.translator.values import (
    Array,
    Number,
    Pointer,
    Untranslatable,
    constant,
    expect,
    kind_of,
)


class Slice(NamedTuple):
    start: Any = None
    stop: Any = None


def contiguous(data: Pointer, shape: Sequence[Any]) -> Array:
    """An array in row order. Each size is an ``int`` or a ``Number``."""
    sizes = tuple(size if isinstance(size, Number) else constant(size) for size in shape)
    strides = [constant(1)]
    for size in reversed(sizes):
        strides.insert(0, binary("*", size, strides[0]))
    return Array(data, sizes, tuple(strides[1:]))


def integer(value: Any) -> Number:
    if expect(value, Number).kind is not int:
        raise Untranslatable(f"a {value.kind.__name__} in place of an integer")
    return value


def subscript(array: Array, indices: Sequence[Any]) -> Array | Number:
    """``array[indices]``: a view, a record, or a number."""
    if len(indices) > len(array.shape):
        raise Untranslatable("more indices than the array has axes")
    offset, shape, strides = constant(0), [], []
    for axis, (size, stride) in enumerate(zip(array.shape, array.strides, strict=True)):
        index = indices[axis] if axis < len(indices) else Slice()
        if isinstance(index, Slice):
            first = constant(0) if index.start is None else _clipped(index.start, size)
            length = binary("-", size if index.stop is None else _clipped(index.stop, size), first)
            if None not in index:
                length = binary("max", length, constant(0))
            shape.append(replace(length, natural=True))
            strides.append(stride)
        else:
            first = _wrapped(index, size)
        offset = binary("+", offset, binary("*", first, stride))
    data = array.data
    if not (shape or data.dtype.names):
        return item(data, offset)
    if offset.value != 0:
        fixed = data.fixed and offset.fixed
        data = replace(data, code=f"({data.code} + {offset.code})", fixed=fixed)
    return Array(data, tuple(shape), tuple(strides))


def item(data: Pointer, offset: Any) -> Number:
    """The number at ``offset`` from ``data``. Its code can be assigned to, unless it is narrow."""
    code = f"{data.code}[{bare(integer(offset).code)}]"
    kind = kind_of(data.dtype)
    if kind is int and data.dtype.itemsize < 8:
        code = f"((long){code})"
    return Number(code, kind, data.dtype.kind in "bu")


def member(record: Array, name: str) -> Number:
    if record.shape or name not in (record.data.dtype.names or ()):
        raise Untranslatable(f"the attribute {name!r} of an array")
    kind = kind_of(record.data.dtype[name])
    return Number(f"{record.data.code}->{name}", kind, kind is bool)


def attribute(array: Array, name: str) -> Any:
    if name == "size" and array.shape:
        size = constant(1)
        for length in array.shape:
            size = binary("*", size, length)
        return size
    return member(array, name)


def _wrapped(index: Any, size: Number) -> Number:
    """A negative index counts from the end."""
    if integer(index).natural:
        return index
    if index.fixed:
        return binary("+", size, index)
    return Number(f"py_wrap({bare(index.code)}, {bare(size.code)})", int, True)


def _clipped(index: Any, size: Number) -> Number:
    first = convert(_wrapped(index, size), int)
    return binary("min", first if index.natural else binary("max", first, constant(0)), size)
