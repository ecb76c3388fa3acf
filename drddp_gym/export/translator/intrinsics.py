"""The functions that kernels call and that are not kernels: Python's, and those of ``ddp.jit``.

Each is given the function being written, and then its own arguments.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from drddp_gym.ddp.jit import decorators, lanes, references
from drddp_gym.export.translator.arithmetic import bare, binary, convert, negative
from drddp_gym.export.translator.arrays import integer, item
from drddp_gym.export.translator.body import MATHS, MEMORY
from drddp_gym.export.translator.values import (
    Array,
    Known,
    Number,
    Routine,
    Tuple,
    Untranslatable,
    constant,
    expect,
)


def _len(_: Any, value: Any) -> Number:
    if isinstance(value, Tuple):
        return constant(len(value.items))
    if not expect(value, Array).shape:
        raise Untranslatable("len of a record")
    return value.shape[0]


def _abs(_: Any, value: Any) -> Number:
    if expect(value, Number).kind is not float or value.fixed:
        return binary("max", value, negative(value))
    return Number(f"fabs({bare(value.code)})", float)


def _extreme(name: str, _: Any, first: Any, second: Any, *others: Any) -> Number:
    return reduce(partial(binary, name), (second, *others), first)


def _convert(kind: type, _: Any, value: Any) -> Number:
    return convert(value, kind)


def _maths(name: str, kind: type, _: Any, *values: Any) -> Number:
    arguments = ", ".join(bare(convert(value, float).code) for value in values)
    return Number(f"{name}({arguments})", kind, kind is bool)


def _floats(array: Any) -> Any:
    if expect(array, Array).data.dtype != np.float64:
        raise Untranslatable(f"an array of {array.data.dtype} in place of floats")
    return array.data


def _evaluate(function: Any, routine: Any, inputs: Any, outputs: Any) -> Number:
    def address(value: Any) -> str:
        if isinstance(value, Number) and value.kind is float:
            return f"&(double){{{bare(value.code)}}}"
        return bare(_floats(value).code)

    for output in expect(outputs, Tuple).items:
        function.note_write(_floats(output))
    given, wanted = (", ".join(map(address, expect(t, Tuple).items)) for t in (inputs, outputs))
    lists = f"(const double *[]){{{given}}}, (double *[]){{{wanted}}}"
    call = f"{expect(routine, Routine).code}({MEMORY}, {lists})"
    return function.result(call, Number("", bool, True), acts=True)


# Lanes are tuples of floats here, which compilers put back together.
def _zeros(_: Any, count: Any) -> Tuple:
    if not integer(count).fixed:
        raise Untranslatable("a number of lanes that varies")
    return constant((0.0,) * count.value)


def _entry(_: Any, array: Any, offset: Any) -> Number:
    return item(_floats(array), offset)


def _load(function: Any, array: Any, offset: Any, like: Any) -> Tuple:
    first = function.body.keep(offset)
    places = (binary("+", first, constant(k)) for k in range(len(expect(like, Tuple).items)))
    return Tuple(tuple(item(_floats(array), place) for place in places))


def _store(function: Any, array: Any, offset: Any, values: Any) -> Known:
    function.note_write(_floats(array))
    places, values = _load(function, array, offset, values), function.body.keep(values)
    for place, value in zip(places.items, values.items, strict=True):
        function.body.write(f"{expect(place, Number).code} = {bare(value.code)}")
    return Known(None)


def _add_scaled(function: Any, total: Any, factor: Any, values: Any) -> Tuple:
    factor = function.body.keep(factor)
    pairs = zip(expect(total, Tuple).items, expect(values, Tuple).items, strict=True)
    return Tuple(tuple(binary("+", a, binary("*", factor, b)) for a, b in pairs))


INTRINSICS: dict[Any, Callable[..., Any]] = {
    len: _len,
    abs: _abs,
    min: partial(_extreme, "min"),
    max: partial(_extreme, "max"),
    **{kind: partial(_convert, kind) for kind in (bool, int, float)},
    np.uint64: partial(_convert, int),
    **{getattr(math, name): partial(_maths, name, float) for name in MATHS},
    math.isfinite: partial(_maths, "py_isfinite", bool),
    math.isnan: partial(_maths, "py_isnan", bool),
    references.refer: lambda _, record: record,
    decorators.evaluate: _evaluate,
    lanes.zeros: _zeros,
    lanes.entry: _entry,
    lanes.load: _load,
    lanes.store: _store,
    lanes.add_scaled: _add_scaled,
}
