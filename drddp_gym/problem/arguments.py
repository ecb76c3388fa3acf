"""Which arguments a user's function gets.

With no parameters, p is an empty vector, and CasADi lets that swallow whatever it meets: x − p is
empty too, and its sum of squares is 0. So p must not reach an argument that means something else.
"""

import dis
import inspect
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import casadi

from drddp_gym.checks import InputError

_OPERATORS = ("add", "sub", "mul", "truediv", "pow")
_NAMES_OF_P = ("p", "par", "param", "params", "parameter", "parameters", "ref", "reference")
_VARIABLES = {*dis.haslocal, *dis.hasfree}


def argument_count(name: str, function: Callable[..., Any], inputs: dict[str, int]) -> int:
    """How many of ``inputs`` to pass. A function that needs no p may leave it out."""
    counts = [len(inputs), len(inputs) - 1]
    if isinstance(function, casadi.Function):
        sizes = [function.numel_in(i) for i in range(function.n_in())]
        if len(sizes) in counts and sizes == list(inputs.values())[: len(sizes)]:
            return len(sizes)
        raise InputError(f"{name} must take inputs of sizes {inputs}, but {function} does not.")
    signature = inspect.signature(function)
    last = _parameter(function, len(inputs))
    if last is not None and last.default is not last.empty and last.default is not None:
        if not inputs["p"]:
            counts.reverse()  # as in ``lambda x, u, limit=limit``
        elif last.name != "p" and isinstance(last.default, int | float):
            warnings.warn(
                f"{name} gets the parameters p in place of its default {last}. To keep that, "
                f"write ({', '.join(inputs)}, {last}).",
                stacklevel=2,
            )
    for count in counts:
        try:
            signature.bind(*range(count))
        except TypeError:
            continue
        if count == len(inputs) or not _mistakes_for_p(function, inputs):
            return count
    raise InputError(
        f"{name} must take the arguments ({', '.join(inputs)}), not {signature}. p is optional."
    )


def _mistakes_for_p(function: Callable[..., Any], inputs: dict[str, int]) -> bool:
    """Whether a function that is one argument short seems to lack another one than p."""
    *_, other, _ = inputs
    last = _parameter(function, len(inputs) - 1)
    if not inputs["p"] or last is None or last.name == other:
        return False
    return last.name in _NAMES_OF_P or (not inputs[other] and _reads(function, last.name))


def call(name: str, function: Callable[..., Any], symbols: list[Any], letters: list[str]) -> Any:
    """``function(*symbols)``, unless it takes p for the control, or computes with an empty one."""
    if len(symbols) < len(letters) or isinstance(function, casadi.Function):
        return function(*symbols)
    *others, p = symbols
    last = _parameter(function, len(symbols))
    if last is not None and last.name == "u" and "u" not in letters:
        if _reads(function, "u"):
            raise InputError(
                f"{name} is a function of ({', '.join(letters)}), so it cannot use the control u. "
                "If it needs the last control, keep that in the state."
            )
    elif not p.numel():
        if last is not None and last.name == "w" and "w" not in letters and _reads(function, "w"):
            raise InputError(
                f"{name} is a function of ({', '.join(letters)}), so it cannot use the disturbance "
                "w. Only the dynamics can; if it needs w, keep that in the state."
            )
        p = _empty_type(casadi.SX if isinstance(p, casadi.SX) else casadi.MX, name)(p)
    return function(*others, p)


def _parameter(function: Callable[..., Any], place: int) -> inspect.Parameter | None:
    """The one that the argument number ``place``, from 1, would fill."""
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    return named[place - 1] if len(named) >= place else None


def _reads(function: Callable[..., Any], variable: str) -> bool:
    if not hasattr(function, "__code__"):
        return False
    # From Python 3.13, one instruction may load two variables.
    loads = (i.argval for i in dis.get_instructions(function) if i.opcode in _VARIABLES)
    return any(variable in (value if isinstance(value, tuple) else (value,)) for value in loads)


@cache
def _empty_type(kind: Any, name: str) -> Any:
    """An SX or MX that refuses arithmetic with any symbol that it would swallow."""

    def guarded(operator: str) -> Callable[[Any, Any], Any]:
        def apply(self: Any, other: Any) -> Any:
            if isinstance(other, kind) and other.numel():
                raise InputError(
                    f"{name} computes with the parameters p, but the problem has none. Set "
                    "parameter_dim."
                )
            result = getattr(kind, operator)(self, other)
            return type(self)(result) if isinstance(result, kind) else result

        return apply

    operators = [f"__{side}{operator}__" for operator in _OPERATORS for side in ("", "r")]
    return type(kind.__name__, (kind,), {operator: guarded(operator) for operator in operators})
