"""What a ``casadi.Function`` is made of."""

import casadi

_JUMPS = "LT LE EQ NE NOT AND OR IF_ELSE_ZERO SIGN COPYSIGN FLOOR CEIL FMOD REMAINDER ATAN2"
_INDEXING = "FIND LOW GETNONZEROS_PARAM ADDNONZEROS_PARAM SETNONZEROS_PARAM BSPLINE"


def operations(function: casadi.Function) -> set[int | None]:
    """CasADi's codes for its operations and its callees'. ``None`` stands for an opaque callee."""
    found: set[int | None] = set()
    for part in (function, *function.find_functions()):
        if part.class_name() in ("SXFunction", "MXFunction"):
            found.update(map(part.instruction_id, range(part.n_instructions())))
        else:  # such as a table, or a switch
            found.add(None)
    return found


def has_jumps(function: casadi.Function) -> bool:
    """Whether a change in the last digit of some value could change an output by much more."""
    codes = {getattr(casadi, f"OP_{name}", None) for name in f"{_JUMPS} {_INDEXING}".split()}
    return not operations(function).isdisjoint({None, *codes})
