"""Make CasADi functions callable from kernels: as generated C, or through CasADi's interpreter.

Kernels hold bare addresses, so each ``Native`` comes with the objects that must outlive it.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from drddp_gym.ddp.core.workspace import Native
from drddp_gym.problem.threads import quiet
from drddp_gym.problem.tracing import Evaluator

_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64)
_unwrap = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def compiled(function: casadi.Function, library: ctypes.CDLL) -> tuple[Native, Any]:
    sizes = function.sz_arg(), function.sz_res(), function.sz_iw(), function.sz_w()
    work = [np.zeros(size + 1, dtype=np.int64) for size in sizes]  # all 8 bytes wide
    entry = address_of(library[function.name()])
    return Native(entry, -1, *(vector.ctypes.data for vector in work)), (library, work)


def interpreted(function: casadi.Function, interruptions: list[Any]) -> tuple[Native, Any]:
    """A failure gives NaN. A ``KeyboardInterrupt`` or the like joins ``interruptions`` too."""
    evaluator = Evaluator(function)
    tables = [
        np.array([(buffer.ctypes.data, buffer.nbytes) for buffer in buffers], np.int64)
        for buffers in (evaluator.inputs, evaluator.outputs)
    ]
    entry, handle = _direct_entry(), 0
    if entry and function.is_a("SXFunction") and not function.find_functions():  # it cannot throw
        handle = _unwrap(evaluator.evaluate.args[0], None)
    else:
        entry = _CALLBACK(_guarded(evaluator, interruptions))
    native = Native(address_of(entry), handle, tables[0].ctypes.data, tables[1].ctypes.data, 0, 0)
    return native, (evaluator, tables, entry)


def address_of(function: Any) -> int:
    # Not ctypes.cast, which ties the function into a reference cycle.
    return ctypes.c_void_p.from_address(ctypes.addressof(function)).value or 0


def _guarded(evaluator: Evaluator, interruptions: list[Any]) -> Callable[[int], None]:
    def call(_: int) -> None:
        try:
            # A trial step may well leave an integrator's domain, and CasADi says so at length.
            with quiet():
                if not interruptions and evaluator.attempt():
                    return
        except BaseException as interruption:  # it cannot pass through the kernel
            interruptions.append(interruption)
        for output in evaluator.outputs:
            output.fill(np.nan)

    return call


@cache
def _direct_entry() -> Any:
    """What ``Function.buffer`` calls, in the library that CasADi's package has already loaded."""
    for name in ("libcasadi.so.*", "libcasadi.so", "libcasadi*.dylib", "libcasadi.dll"):
        for path in Path(casadi.__file__).parent.glob(name):
            return getattr(ctypes.CDLL(str(path)), "_ZN6casadi21_function_buffer_evalEPv", None)
    return None
