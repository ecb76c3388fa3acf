"""The C functions for a kernel and all that it calls."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from drddp_gym.export.translator.arithmetic import bare
from drddp_gym.export.translator.body import MEMORY, Body, names_in
from drddp_gym.export.translator.statements import translate
from drddp_gym.export.translator.values import (
    Lanes,
    Leaf,
    Number,
    Pointer,
    Routine,
    Tuple,
    Untranslatable,
    Value,
    item_type,
    leaves,
    loosened,
    named,
    type_of,
    varying,
)

_SCALARS = {bool: "bool", int: "long", float: "double"}


@dataclass(frozen=True)
class _Struct(Leaf):
    name: str


class _Compiled(NamedTuple):
    name: str
    needs: list[bool]  # whether it reads the memory, and then each of its arguments' leaves
    returned: Value
    writes: bool


class Program:
    """Translates kernels as they are called.

    Args:
        records: the C name of each structured dtype.
        memory: the C name of the struct that the arrays with fixed addresses are in.

    Attributes:
        written: the supposedly read-only arrays that some kernel writes to.
    """

    def __init__(self, records: dict[np.dtype, str], memory: str) -> None:
        self._records, self._memory = records, memory
        self.written: set[str] = set()
        self._compiled: dict[Any, _Compiled] = {}
        self._under_way: list[Any] = []
        self._texts: dict[str, str] = {}  # of each type and function, after those that it uses
        self._names: dict[str, str] = {}  # by the text, so that equal ones are shared

    def call(self, caller: Any, function: Any, arguments: tuple[Value, ...]) -> Any:
        """Write a call into ``caller``. A fixed float would seldom repay a copy of the function."""
        given = Tuple(
            tuple(loosened(a, (float,)) if isinstance(a, Number) else a for a in arguments)
        )
        key = function, type_of(given)
        if key not in self._compiled:
            self._compiled[key] = self._compile(function, key[1].items)
        name, needs, returned, writes = self._compiled[key]
        codes = [MEMORY, *(bare(leaf.code) for _, leaf in varying(given, given))]
        passed = ", ".join(code for code, needed in zip(codes, needs, strict=True) if needed)
        return caller.result(f"{name}({passed})", returned, writes)

    def _compile(self, function: Any, arguments: tuple[Value, ...]) -> _Compiled:
        if function in self._under_way:
            raise Untranslatable(f"the recursion of {function.__name__}")
        self._under_way.append(function)
        translated, returned = translate(self, function, arguments)
        self._under_way.pop()
        given = [leaf for part in translated.parameters for leaf in leaves(part) if not leaf.fixed]
        body, read = self.finish(translated.body, {leaf.code for leaf in given})
        parameters = {MEMORY: f"{self._memory} *{MEMORY}"}
        parameters |= {leaf.code: self.declaration(leaf) for leaf in given}
        head = ", ".join(text for name, text in parameters.items() if name in read) or "void"
        stem = f"{function.__module__.rpartition('.')[2]}__{function.__name__.lstrip('_')}"
        text = f"static inline {self.result_type(returned)} @({head}) {{\n{body}\n}}"
        needs = [name in read for name in parameters]
        return _Compiled(self._define(stem, text), needs, returned, translated.writes)

    def finish(self, body: Body, given: set[str]) -> tuple[str, set[str]]:
        blank = {_Struct: "{0}", Lanes: "py_zeros()"}
        return body.finish(lambda v: f"{self.declaration(v)} = {blank.get(type(v), 0)}", given)

    def _define(self, stem: str, text: str) -> str:
        """The name of what ``text`` defines, with @ in the name's place."""
        if text not in self._names:
            name = self._names[text] = f"{stem}_{len(self._names)}"
            self._texts[name] = text.replace("@", name)
        return self._names[text]

    def declaration(self, leaf: Leaf) -> str:
        match leaf:
            case Number():
                return f"{_SCALARS[leaf.kind]} {leaf.code}"
            case Pointer():
                item = self._records[leaf.dtype] if leaf.dtype.names else item_type(leaf.dtype)
                return f"{'const ' * bool(leaf.tables)}{item} *{leaf.code}"
            case Lanes():
                return f"py_lanes {leaf.code}"
            case Routine():
                return f"py_routine *{leaf.code}"
        assert isinstance(leaf, _Struct)
        return f"{leaf.name} {leaf.code}"

    def result_type(self, returned: Value) -> str:
        members = [leaf for leaf in leaves(named(returned, "v{}".format)) if not leaf.fixed]
        if len(members) < 2:
            return (
                self.declaration(members[0]).removesuffix(members[0].code).strip()
                if members
                else "void"
            )
        text = " ".join(f"{self.declaration(leaf)};" for leaf in members)
        return self._define("result__of", f"typedef struct {{ {text} }} @;")

    def holder(self, returned: Value, name: str) -> Leaf:
        """A variable that holds a function's result."""
        members = [leaf for leaf in leaves(named(returned, lambda _: name)) if not leaf.fixed]
        return members[0] if len(members) == 1 else _Struct(name, self.result_type(returned))

    def source(self, callers: str) -> str:
        """The types and functions that the text ``callers`` needs."""
        needed, kept = names_in(callers), []
        for name, text in reversed(self._texts.items()):
            if name in needed:
                needed |= names_in(text)
                kept.append(text)
        return "\n\n".join(reversed(kept))
