"""How kernels are compiled, and how they call native code without returning to Python.

Functions are passed to kernels as addresses, so one compilation serves every model.
"""

import hashlib
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from drddp_gym.ddp.cache import cache_folder, log, scratch_folder, writable

F = TypeVar("F", bound=Callable[..., Any])
_BYTES, _INT = ir.IntType(8).as_pointer(), ir.IntType(32)
_KERNEL_FILES = ("jit", "records", "dense", "boxqp", "sweep", "forward", "loop")

# Kernels allocate nothing, so they run without reference counting, whose atomic operations would
# cost more than the arithmetic of a small model.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
_INNER = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True}


def kernel(function: F) -> F:
    """Compile ``function`` into the kernels that call it."""
    return numba.njit(forceinline=True, **_INNER, **_OPTIONS)(function)


def routine(function: F) -> F:
    """Compile a whole pass once, for kernels to call."""
    return numba.njit(**_INNER, **_OPTIONS)(function)


def entry_point(function: F) -> F:
    """Compile ``function`` for calls from Python, and cache it on disk."""
    # Numba would notice changes to this function's own file only, and not to the kernels it calls.
    source = b"".join(Path(__file__).with_stem(name).read_bytes() for name in _KERNEL_FILES)
    digest = hashlib.sha256(source + f"{numba.__version__}{__file__}".encode()).hexdigest()
    folder = cache_folder() / f"solver-{digest[:16]}"
    if not any(folder.glob("*/*.nbc")):
        log.warning("Compiling the solver, which takes about 15 s. Later runs use the cache.")
    if not writable(folder):
        # Numba will not even read from a folder that it cannot write to.
        stored, folder = folder, scratch_folder() / folder.name
        if stored.is_dir():
            shutil.copytree(stored, folder, copy_function=shutil.copyfile, dirs_exist_ok=True)
            for path in (folder, *folder.iterdir()):
                path.chmod(0o700)
        else:
            log.warning(
                "Cannot write to %s; set DRDDP_CACHE_DIR to keep the result.", stored.parent
            )
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = previous


def _call(builder: Any, address: Any, result: Any, arguments: list[Any]) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, signature.as_pointer()), arguments)


def _pointers(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """A pointer to each member of a tuple: to an array's data, or to a copy of a scalar."""
    pointers = []
    for kind, value in zip(kinds, cgutils.unpack_tuple(builder, values), strict=True):
        if isinstance(kind, types.Array):
            pointer = context.make_array(kind)(context, builder, value).data
        elif isinstance(kind, types.Integer):
            narrow = context.cast(builder, value, kind, types.int32)
            pointer = cgutils.alloca_once_value(builder, narrow)
        else:
            pointer = cgutils.alloca_once_value(builder, value)
        pointers.append(builder.bitcast(pointer, _BYTES))
    return pointers


@intrinsic
def evaluate(typing: Any, function: Any, inputs: Any, outputs: Any) -> Any:
    """Call a ``records.Native`` on tuples of arrays and floats. True if it succeeded."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, handle, *addresses = cgutils.unpack_tuple(builder, values[0])
        work = [builder.inttoptr(place, _BYTES.as_pointer()) for place in addresses]
        for table, kinds, members in zip(work, signature.args[1:], values[1:], strict=False):
            for index, pointer in enumerate(_pointers(context, builder, kinds, members)):
                builder.store(pointer, builder.gep(table, [_INT(index)]))
        status = cgutils.alloca_once(builder, _INT)
        with builder.if_else(builder.icmp_signed("<", handle, handle.type(0))) as branches:
            with branches[0]:  # generated C: f(arg, res, iw, w, mem)
                builder.store(_call(builder, address, _INT, [*work, _INT(0)]), status)
            with branches[1]:  # CasADi's interpreter: casadi_c_eval_id(id, arg, res, iw, w, mem)
                arguments = [builder.trunc(handle, _INT), *work, _INT(0)]
                builder.store(_call(builder, address, _INT, arguments), status)
        return builder.icmp_signed("==", builder.load(status), _INT(0))

    return types.boolean(function, inputs, outputs), build


@intrinsic
def fortran(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a BLAS or LAPACK routine, passing each member of a tuple by reference."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _pointers(context, builder, signature.args[1], values[1])
        _call(builder, values[0], ir.VoidType(), pointers)
        return context.get_dummy_value()

    return types.none(address, arguments), build


@intrinsic
def read_clock(typing: Any, address: Any) -> Any:
    """Call ``double (*)(void)``."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, values[0], ir.DoubleType(), [])

    return types.float64(address), build
