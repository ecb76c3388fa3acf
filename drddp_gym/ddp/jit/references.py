"""Hand kernels a record by reference.

Numba passes a tuple member by member, which for a ``Model`` means hundreds of words at every call
and most of the time to compile. A reference is one pointer, and has the same attributes.
"""

from typing import Any

import numba
import numpy as np
from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, intrinsic, models, register_model, unbox

from drddp_gym.ddp.jit.decorators import entry_point

_ROOM = 512  # words


class _Reference(types.Type):
    def __init__(self, record: Any, constant: bool) -> None:
        self.record, self.constant = record, constant
        super().__init__(f"{'constant ' * constant}&{record.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.record, self.constant


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager[kind.record].get_value_type().as_pointer())


@infer_getattr
class _Members(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        return kind.record[kind.record.fields.index(name)]


@lower_getattr_generic(_Reference)
def _member(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, kind.record.fields.index(name)))
    if kind.constant:  # so that LLVM may lift it out of loops
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        if isinstance(kind.record[kind.record.fields.index(name)], types.Integer):
            # A size. Told that it is not negative, LLVM drops Numba's wrapping of indices.
            value.set_metadata("range", builder.module.add_metadata([*map(value.type, (0, 2**31))]))
    return value


@intrinsic
def refer(typing: Any, record: Any) -> Any:
    """In a kernel: a reference that lasts until the kernel returns."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return cgutils.alloca_once_value(builder, values[0])

    return _Reference(record, False)(record), build


class Pinned:
    """From Python: a reference to ``record``, whose arrays may change but not be replaced."""

    def __init__(self, record: tuple[Any, ...]) -> None:
        self._record, self._words = record, np.zeros(_ROOM, np.int64)
        _pack(record, self._words)
        self._numba_type_ = _Reference(numba.typeof(record), True)
        self.address = self._words.ctypes.data


@entry_point
def _pack(record: Any, words: Any) -> None:
    _store(record, words)


@intrinsic
def _store(typing: Any, record: Any, words: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        assert context.get_abi_sizeof(values[0].type) <= 8 * _ROOM
        data = context.make_array(words)(context, builder, values[1]).data
        builder.store(values[0], builder.bitcast(data, values[0].type.as_pointer()))
        return context.get_dummy_value()

    return types.none(record, words), build


@unbox(_Reference)
def _unbox(kind: _Reference, pinned: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(pinned, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(c.builder.bitcast(pointer, c.context.get_value_type(kind)))
