"""Python's statements, and one function made of them.

A variable has one C type, which must hold all that is ever assigned to it. So a function is
translated again until no variable's type, nor that of its result, has had to be widened.
"""

import ast
import inspect
import textwrap
from collections import Counter
from functools import cache
from typing import Any

from drddp_gym.export.translator import arrays
from drddp_gym.export.translator.arithmetic import bare, binary, convert, negation
from drddp_gym.export.translator.body import names_in
from drddp_gym.export.translator.expressions import Expressions, symbol
from drddp_gym.export.translator.values import (
    Array,
    Known,
    Leaf,
    Number,
    Tuple,
    Untranslatable,
    Value,
    constant,
    expect,
    join,
    loosened,
    type_of,
    varying,
)

RESULT = "return"  # its type is kept among the variables'


@cache
def parse(function: Any) -> tuple[ast.FunctionDef, Counter[str]]:
    """Its syntax tree, and how often each local name is given a value."""
    tree: Any = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    if function.__closure__ or tree.args.vararg or tree.args.kwarg:
        raise Untranslatable(f"{function.__name__}, which is a closure or has starred parameters")
    return tree, Counter(inspect.signature(function).parameters.keys()) + _names(tree, ast.Store)


def _names(tree: ast.AST, context: type) -> Counter[str]:
    found = (node for node in ast.walk(tree) if isinstance(node, ast.Name))
    return Counter(node.id for node in found if isinstance(node.ctx, context))


class Function(Expressions):
    """One pass over ``function``, which widens ``types``: those of its variables, by name."""

    def __init__(
        self, program: Any, function: Any, arguments: tuple[Value, ...], types: dict[str, Any]
    ) -> None:
        self._tree, self._bindings = parse(function)
        super().__init__(program, function.__globals__, set(self._bindings))
        self._function, self._types, self._broken = function, types, False
        self.scope = {name: self.body.declare(name, kind) for name, kind in types.items()}
        self.parameters = []
        for name, kind in zip(inspect.signature(function).parameters, arguments, strict=True):
            changes = self._bindings[name] > 1
            self.parameters.append(self.body.declare(name + "_given" * changes + "'", kind))
            if changes:
                self._assign([ast.Name(name)], self.parameters[-1])
            else:
                self.scope[name] = self.parameters[-1]
        if self._block(self._tree.body):
            self._return(Known(None))

    def _block(self, statements: list[ast.stmt]) -> bool:
        """Whether the end of the block may be reached."""
        for statement in statements:
            try:
                if not self._statement(statement):
                    return False
            except Untranslatable as error:
                if not hasattr(error, "__notes__"):
                    code = self._function.__code__
                    line = code.co_firstlineno + statement.lineno - 1
                    error.add_note(f"in {code.co_filename}, line {line}")
                raise
        return True

    def _statement(self, node: ast.stmt) -> bool:
        match node:
            case ast.Pass() | ast.Expr(ast.Constant()):
                pass
            case ast.Expr():
                self.value(node.value)
            case ast.Assign():
                self._assign(node.targets, self.value(node.value))
            case ast.AnnAssign() if node.value:
                self._assign([node.target], self.value(node.value))
            case ast.AugAssign():
                new = binary(symbol(node.op), *self.values([node.target, node.value]))
                self._assign([node.target], new)
            case ast.If():
                return self._if(node)
            case ast.While(orelse=[]):
                return self._while(node)
            case ast.For(ast.Name(), orelse=[]):
                self._for(node)
            case ast.Break() | ast.Continue():
                self._broken |= isinstance(node, ast.Break)
                self.body.write(type(node).__name__.lower())
                return False
            case ast.Return():
                self._return(self.value(node.value) if node.value else Known(None))
                return False
            case _:
                raise Untranslatable(f"this {type(node).__name__} statement")
        return True

    def _widen(self, name: str, value: Value) -> Any:
        kind = self._types[name] = join(self._types.get(name, value), value)
        return kind

    def _return(self, value: Value) -> None:
        kind = self._widen(RESULT, value)
        codes = [bare(leaf.code) for _, leaf in varying(kind, value)]
        if len(codes) > 1:
            codes = [f"({self.program.result_type(kind)}){{{', '.join(codes)}}}"]
        self.body.write(" ".join(["return", *codes]))

    def _assign(self, targets: list[ast.expr], value: Value) -> None:
        """All of ``value`` is read before any target is written."""
        pairs = [pair for target in targets for pair in self._places(target, value)]
        changed: set[str] = set()
        stored = False
        for k, (place, leaf) in enumerate(pairs):
            reads_memory = any(mark in leaf.code for mark in ("[", "->", "__", "*"))
            if names_in(leaf.code) & changed or (stored and reads_memory):
                pairs[k] = place, self.body.keep(leaf)
            changed.add(place.code)
            stored |= place.code not in self.body.variables
        for place, leaf in pairs:
            if place.code in self.body.variables:
                self.body.assign(place, leaf)
            else:
                self.body.write(f"{place.code} = {bare(leaf.code)}")

    def _places(self, target: ast.expr, value: Any) -> list[tuple[Leaf, Leaf]]:
        """Each C variable or place in memory to be written, and what with."""
        match target:
            case ast.Name(name):
                value = loosened(value) if self._bindings[name] > 1 else value
                self.scope[name] = self.body.declare(name, self._widen(name, value))
                return list(varying(self.scope[name], value))
            case ast.Tuple(parts) if len(parts) == len(expect(value, Tuple).items):
                items = zip(parts, value.items, strict=True)
                return [pair for part, item in items for pair in self._places(part, item)]
            case ast.Attribute() | ast.Subscript():
                with self.body.aside() as lines:
                    whole, place = expect(self.value(target.value), Array), self.value(target)
                if any(line.acts for line in lines):
                    raise Untranslatable("a branch or a side effect within the target")
                self.body.lines += lines
                self.note_write(whole.data)
                if isinstance(place, Number) and not place.code.startswith("((long)"):
                    return [(place, convert(value, place.kind))]
                if _is_record(place) and _is_record(value) and place.data.dtype == value.data.dtype:
                    return [(Leaf(f"*{place.data.code}"), Leaf(f"*{value.data.code}"))]
        raise Untranslatable(f"this assignment to {ast.unparse(target)}")

    def _if(self, node: ast.If) -> bool:
        test = self.test(node.test)
        if test.fixed:
            return self._block(node.body if test.value else node.orelse)
        self.body.write(f"if ({bare(test.code)}) {{")
        reached = self._block(node.body)
        if node.orelse:
            self.body.write("} else {")
        reached |= self._block(node.orelse)
        self.body.write("}")
        return reached

    def _while(self, node: ast.While) -> bool:
        with self.body.aside() as lines:
            test = self.test(node.test)
        if lines:
            self.body.write("while (true) {")
            self.body.lines += lines
            self.body.write(f"if ({bare(negation(test).code)}) break")
        elif test.fixed and not test.value:
            return True
        else:
            self.body.write(f"while ({bare(test.code)}) {{")
        return self._loop_body(node) or bool(lines) or not test.fixed

    def _loop_body(self, node: ast.For | ast.While) -> bool:
        """Whether it has a ``break``."""
        outer, self._broken = self._broken, False
        self._block(node.body)
        self.body.write("}")
        broken, self._broken = self._broken, outer
        return broken

    def _for(self, node: Any) -> None:
        name, source = node.target.id, node.iter
        array = None
        if isinstance(source, ast.Call) and self.value(source.func) == Known(range):
            limits = [arrays.integer(limit) for limit in self.values(source.args)]
        else:
            array = self.body.keep(expect(self.value(source), Array))
            limits = [array.shape[0]]
        limits = [constant(0), *limits] if len(limits) == 1 else limits
        start, stop, step = [*limits, constant(1)][:3]
        if not (step.fixed and step.value):
            raise Untranslatable("a range whose step varies")
        if start.fixed and stop.fixed and not range(start.value, stop.value, step.value):
            return
        rises, stop = step.value > 0, self.body.keep(stop)
        natural = start.natural if rises else stop.natural or stop.value == -1
        alone = array is None and _only_counts(self._function, name)
        counter = Number(self.body.name(name + "'" if alone else self.body.fresh()), int, natural)
        test = f"{counter.code} {'<' if rises else '>'} {stop.code}"
        advance = f"{counter.code} += {step.value}"
        self.body.write(f"for (long {counter.code} = {bare(start.code)}; {test}; {advance}) {{")
        if alone:
            self.scope[name] = counter
        else:
            self._assign([node.target], arrays.subscript(array, [counter]) if array else counter)
        self._loop_body(node)


@cache
def _only_counts(function: Any, name: str) -> bool:
    """Whether ``name`` is used within ``range`` loops over it alone, and not changed there."""
    tree, bindings = parse(function)
    loops = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.For)
        and isinstance(node.iter, ast.Call)
        and getattr(node.target, "id", "") == name
    ]
    bodies = [ast.Module(loop.body, []) for loop in loops]
    inside = sum(_names(body, ast.Load)[name] for body in bodies)
    return (
        len(loops) == bindings[name]
        and inside == _names(tree, ast.Load)[name]
        and not any(_names(body, ast.Store)[name] for body in bodies)
    )


def _is_record(value: Any) -> bool:
    return isinstance(value, Array) and not value.shape


def translate(program: Any, function: Any, arguments: tuple[Value, ...]) -> tuple[Function, Value]:
    """``function`` for arguments of these types, and the type of its result."""
    types: dict[str, Any] = {}
    while True:
        before = dict(types)
        translated = Function(program, function, arguments, types)
        if types == before:
            return translated, type_of(types.get(RESULT, Known(None)))
