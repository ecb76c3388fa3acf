"""C that evaluates one function at several steps at once, in vector instructions."""

import math

import casadi

from drddp_gym.ddp.jit.lanes import LANES
from drddp_gym.problem.tracing import SYMBOLIC

# Arithmetic works on whole vectors. All else is done lane by lane.
_WHOLE = {"ADD": "{0}+{1}", "SUB": "{0}-{1}", "MUL": "{0}*{1}", "DIV": "{0}/{1}"}
_WHOLE |= {"NEG": "-{0}", "SQ": "{0}*{0}", "TWICE": "{0}+{0}", "INV": "1.0/{0}"}
_FUNCTIONS = "sin", "cos", "exp", "log"  # which glibc has for vectors; see ``_HEAD``
_WHOLE |= {name.upper(): f"WHOLE({name},{{0}})" for name in _FUNCTIONS}
_UNARY = "sqrt log1p expm1 tan asin acos atan sinh cosh tanh asinh acosh atanh erf fabs floor ceil"
_EACH = {name.upper(): name + "({0})" for name in _UNARY.split()}
_BINARY = "pow atan2 hypot fmin fmax fmod remainder copysign"
_EACH |= {name.upper(): name + "({0},{1})" for name in _BINARY.split()}
_EACH |= {"LT": "{0}<{1}", "LE": "{0}<={1}", "EQ": "{0}=={1}", "NE": "{0}!={1}"}
_EACH |= {"NOT": "!{0}", "AND": "{0}&&{1}", "OR": "{0}||{1}", "IF_ELSE_ZERO": "{0}?{1}:0"}
_EACH |= {"CONSTPOW": _EACH["POW"], "SIGN": "{0}<0?-1:{0}>0?1:{0}"}
_NAMES = {getattr(casadi, f"OP_{name}"): name for name in _WHOLE | _EACH}
_HEAD = """#include <math.h>
typedef double lanes __attribute__((vector_size(32)));
#if defined(VECTOR_MATH) && defined(__AVX2__) && __GLIBC__ == 2 && __GLIBC_MINOR__ >= 22
lanes _ZGVdN4v_sin(lanes), _ZGVdN4v_cos(lanes), _ZGVdN4v_exp(lanes), _ZGVdN4v_log(lanes);
#define WHOLE(f, a) _ZGVdN4v_##f(a)
#else
#define WHOLE(f, a) (lanes){f(a[0]), f(a[1]), f(a[2]), f(a[3])}
#endif"""


def mapped(function: casadi.Function) -> casadi.Function:
    """The SX function for ``LANES`` steps: its inputs and output hold one after another."""
    with SYMBOLIC:
        return function.map(LANES).expand(function.name())


def source(function: casadi.Function) -> str | None:
    """``mapped(function)`` in GNU C, with CasADi's signature; ``None`` if it cannot be done."""
    body = statements(function)
    head = f"CASADI_SYMBOL_EXPORT int {function.name()}"
    parameters = "(const double** arg, double** res, void* iw, void* w, int mem) {"
    return body and "\n".join([_HEAD, head, parameters, body, "return 0;}\n"])


def statements(function: casadi.Function) -> str | None:
    """Its body, from ``arg`` to ``res``. It needs the type ``lanes`` and the macro ``WHOLE``."""
    lines, lanes = [], range(LANES)
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        read, written = function.instruction_input(k), function.instruction_output(k)
        name, operands = _NAMES.get(operation), [f"a{register}" for register in read]
        if operation == casadi.OP_OUTPUT:
            size = function.nnz_out(0)
            lines += [f"out[{written[1] + size * lane}]=a{read[0]}[{lane}];" for lane in lanes]
            continue
        if name in _WHOLE:
            lines.append(f"a{written[0]}={_WHOLE[name].format(*operands)};")
            continue
        if operation == casadi.OP_INPUT:
            size = function.nnz_in(read[0])
            parts = [f"arg[{read[0]}][{read[1] + size * lane}]" for lane in lanes]
        elif operation == casadi.OP_CONST:
            parts = [_literal(function.instruction_constant(k))] * LANES
        elif name:
            parts = [_EACH[name].format(*(f"{a}[{lane}]" for a in operands)) for lane in lanes]
        else:
            return None
        lines.append(f"a{written[0]}=(lanes){{{','.join(parts)}}};")
    registers = "".join(f"lanes a{register};" for register in range(function.sz_w()))
    return "\n".join([f"double* restrict out=res[0];{registers}", *lines])


def _literal(value: float) -> str:
    return value.hex() if math.isfinite(value) else str(value).upper().replace("INF", "INFINITY")
