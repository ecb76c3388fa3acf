"""What a Python value is in C: a tree whose leaves are numbers and pointers."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

KINDS = bool, int, float  # each converts to the next
_C_NAMES = {"b1": "bool", "f8": "double", "i8": "long", "i4": "int32_t", "u4": "uint32_t"}


class Untranslatable(NotImplementedError):
    """A kernel uses something for which no C is known."""


@dataclass(frozen=True)
class Leaf:
    """One C expression, which has no side effects."""

    code: str
    fixed: bool = field(default=False, kw_only=True)  # whether it means the same anywhere, any time


@dataclass(frozen=True)
class Number(Leaf):
    kind: type
    natural: bool = False  # whether it cannot be negative, so that as an index it needs no wrapping
    value: Any = field(default=None, compare=False)  # if fixed


@dataclass(frozen=True)
class Pointer(Leaf):
    dtype: np.dtype
    tables: frozenset[str] = frozenset()  # the read-only arrays that it may point into


@dataclass(frozen=True)
class Routine(Leaf):
    """One of the model's functions."""


@dataclass(frozen=True)
class Lanes(Leaf):
    """Four floats. Wider lanes are a tuple of these."""


@dataclass(frozen=True)
class Array:
    """With no axes, it is one record of a structured array."""

    data: Pointer
    shape: tuple[Number, ...]
    strides: tuple[Number, ...]  # in items

    @cached_property
    def fixed(self) -> bool:
        return all(leaf.fixed for leaf in leaves(self))


@dataclass(frozen=True)
class Tuple:
    items: tuple["Value", ...]
    fields: tuple[str, ...] = ()

    @cached_property
    def fixed(self) -> bool:
        return all(item.fixed for item in self.items)


@dataclass(frozen=True)
class Known:
    """``None``, a module, a class or a function."""

    thing: Any
    fixed = True


Value: TypeAlias = Leaf | Array | Tuple | Known


def constant(thing: Any) -> Any:
    if isinstance(thing, tuple):
        return Tuple(tuple(map(constant, thing)), getattr(thing, "_fields", ()))
    if isinstance(thing, np.generic):
        thing = thing.item()
    if type(thing) not in KINDS:
        return Known(thing)
    natural = type(thing) is not float and thing >= 0
    return Number(literal(thing), type(thing), natural, thing, fixed=True)


def literal(number: float) -> str:
    if isinstance(number, bool):
        return str(number).lower()
    if isinstance(number, int) and abs(number) >= 2**31:
        raise Untranslatable(f"the integer {number}, which may not fit a long")
    text = repr(abs(number)).replace("inf", "HUGE_VAL").replace("nan", "NAN")
    return f"(-{text})" if math.copysign(1, number) < 0 else text


def kind_of(dtype: np.dtype) -> type:
    item_type(dtype)
    return {"b": bool, "f": float}.get(dtype.kind, int)


def item_type(dtype: np.dtype) -> str:
    if dtype.str[1:] not in _C_NAMES:
        raise Untranslatable(f"an array of {dtype}")
    return _C_NAMES[dtype.str[1:]]


def rebuild(value: Any, change: Callable[[str, Any], Any], path: str = "") -> Any:
    """``value`` with ``change(path, leaf)`` for each leaf that is not fixed.

    A path reads ``_duals_values``.
    """
    if value.fixed:
        return value
    if isinstance(value, Tuple):
        named = zip(value.fields or range(len(value.items)), value.items, strict=True)
        items = tuple(rebuild(item, change, f"{path}_{name}") for name, item in named)
        return replace(value, items=items)
    if isinstance(value, Array):
        shape, strides = (
            tuple(rebuild(n, change, f"{path}_{word}{k}") for k, n in enumerate(numbers))
            for word, numbers in (("size", value.shape), ("stride", value.strides))
        )
        return Array(rebuild(value.data, change, path), shape, strides)
    return change(path, value)


def leaves(value: Value) -> list[Any]:
    if isinstance(value, Tuple):
        return [leaf for item in value.items for leaf in leaves(item)]
    if isinstance(value, Array):
        return [value.data, *value.shape, *value.strides]
    return [value] if isinstance(value, Leaf) else []


def varying(like: Value, value: Value) -> Iterator[tuple[Any, Any]]:
    """Each leaf of ``like`` that is not fixed, with the one in its place in ``value``."""
    pairs = () if like.fixed else zip(leaves(like), leaves(value), strict=True)
    return (pair for pair in pairs if not pair[0].fixed)


def named(value: Value, name: Callable[[str], str]) -> Any:
    """``value`` with ``name(path)`` as the code of each leaf that is not fixed."""
    return rebuild(value, lambda path, leaf: replace(leaf, code=name(path)))


def type_of(value: Value) -> Any:
    return named(value, lambda _: "")


def loosened(value: Any, kinds: tuple[type, ...] = KINDS) -> Any:
    """``value``, with its numbers of these kinds no longer fixed. An array keeps its shape."""
    if isinstance(value, Tuple):
        return replace(value, items=tuple(loosened(item, kinds) for item in value.items))
    if isinstance(value, Number) and value.kind in kinds:
        return replace(value, fixed=False, value=None)
    return value


def join(a: Any, b: Any) -> Any:
    """The narrowest type that holds both."""
    a, b = type_of(a), type_of(b)
    match a, b:
        case _ if a == b:
            return a
        case Number(), Number():
            return Number("", max(a.kind, b.kind, key=KINDS.index), a.natural and b.natural)
        case Pointer(), Pointer() if a.dtype == b.dtype:
            return Pointer("", a.dtype, a.tables | b.tables)
        case (Routine(), Routine()) | (Lanes(), Lanes()):
            return type(a)("")
        case Array(), Array() if len(a.shape) == len(b.shape):
            shape, strides = map(join, a.shape, b.shape), map(join, a.strides, b.strides)
            return Array(join(a.data, b.data), tuple(shape), tuple(strides))
        case Tuple(), Tuple() if a.fields == b.fields and len(a.items) == len(b.items):
            return Tuple(tuple(map(join, a.items, b.items)), a.fields)
    raise Untranslatable("a value that has two types")


def expect(value: Any, kind: type) -> Any:
    if not isinstance(value, kind):
        found = repr(value.thing) if isinstance(value, Known) else type(value).__name__
        raise Untranslatable(f"{found} in place of a {kind.__name__.lower()}")
    return value
