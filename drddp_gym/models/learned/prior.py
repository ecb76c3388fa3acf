"""The user's own equations, whose error is to be learned, and how they are stored."""

from typing import Any

import casadi
import numpy as np

from drddp_gym.checks import Array, InputError
from drddp_gym.models.model import Model
from drddp_gym.problem import Problem
from drddp_gym.problem.tracing import SYMBOLIC, symbol_type

MAX_INSTRUCTIONS = 1_000_000
# CasADi's own serialisation can name a library to load, so a file lists plain arithmetic instead.
# An operation is stored as its place in these lists: add to their ends only.
_UNARY = (
    "ASSIGN NEG EXP LOG SQRT SQ TWICE SIN COS TAN ASIN ACOS ATAN NOT FLOOR CEIL FABS SIGN ERF INV "
    "SINH COSH TANH ASINH ACOSH ATANH ERFINV LOG1P EXPM1"
)
_BINARY = (
    "ADD SUB MUL DIV POW CONSTPOW LT LE EQ NE AND OR FMOD COPYSIGN IF_ELSE_ZERO FMIN FMAX ATAN2 "
    "HYPOT REMAINDER"
)
_OPERATIONS = [
    [getattr(casadi, f"OP_{name}") for name in names.split()]
    for names in ("CONST INPUT OUTPUT", _UNARY, _BINARY)
]
_CODES = {op: (arity, i) for arity, ops in enumerate(_OPERATIONS) for i, op in enumerate(ops)}


class Prior:
    """``function`` is the step (x, u) -> x⁺ with no disturbance."""

    def __init__(self, function: casadi.Function) -> None:
        self.function = function

    def __call__(self, states: Array, controls: Array) -> Array:
        """The next states (n, nx), from (n, nx) and (n, nu)."""
        with SYMBOLIC:
            return self.function(states.T, controls.T).full().T

    @classmethod
    def of(cls, source: Any, state_dim: int, control_dim: int) -> "Prior":
        """From a model or a ``Problem``."""
        if not isinstance(source, Model | Problem):
            raise InputError(f"prior must be a model or a Problem, not {type(source).__name__}.")
        if (source.state_dim, source.control_dim) != (state_dim, control_dim):
            raise InputError(
                f"prior has {source.state_dim} state(s) and {source.control_dim} control(s), but "
                f"the data has {state_dim} and {control_dim}."
            )
        if isinstance(source, Model):
            source = source.problem(lambda x, u: 0, lambda x: 0)
        dynamics = source.with_weights_in_p().dynamics  # a later refit of it must change nothing
        with SYMBOLIC:
            kind = symbol_type(dynamics)
            sizes = {"x": state_dim, "u": control_dim, "p": source.parameter_dim}
            x, u, p = (kind.sym(name, size) for name, size in sizes.items())
            calm, weights = kind.zeros(source.disturbance_dim), kind(source.weights)
            following = dynamics(x, u, calm, casadi.vertcat(p, weights))
            if p.numel() and casadi.depends_on(following, p):
                raise InputError(
                    "The dynamics of prior use the parameters p, which the data does not hold. "
                    "Write their values into it, or log them as states."
                )
            following = dynamics(x, u, calm, casadi.vertcat(kind.zeros(p.numel()), weights))
            return cls(casadi.Function("prior", [x, u], [following]))

    def program(self) -> tuple[np.ndarray, Array] | None:
        """The function as instructions (n, 5) and constants (n,); None if it is not arithmetic.

        An instruction is its kind and its place in ``_OPERATIONS``, then CasADi's outputs and
        inputs of it, which are three at most.
        """
        try:
            with SYMBOLIC:
                function = self.function.expand()
        except RuntimeError:
            return None
        if function.n_instructions() > MAX_INSTRUCTIONS:
            return None
        instructions = np.zeros((function.n_instructions(), 5), np.int32)
        constants = np.zeros(len(instructions))
        for k in range(len(instructions)):
            if (operation := function.instruction_id(k)) not in _CODES:
                return None
            slots = *function.instruction_output(k), *function.instruction_input(k)
            instructions[k, : 2 + len(slots)] = *_CODES[operation], *slots
            if operation == casadi.OP_CONST:
                constants[k] = function.instruction_constant(k)
        return instructions, constants

    @classmethod
    def from_program(
        cls, instructions: np.ndarray, constants: Array, state_dim: int, control_dim: int
    ) -> "Prior":
        """Raises ``ValueError`` or ``LookupError`` if the program is damaged."""
        if len(instructions) > MAX_INSTRUCTIONS or np.any(instructions < 0):
            raise ValueError("not a program")
        with SYMBOLIC:
            x, u = casadi.SX.sym("x", state_dim), casadi.SX.sym("u", control_dim)
            inputs, outputs = [casadi.vertsplit(x), casadi.vertsplit(u)], [0.0] * state_dim
            work: dict[int, Any] = {}
            for (kind, place, a, b, c), value in zip(instructions.tolist(), constants, strict=True):
                operation = _OPERATIONS[kind][place]
                if kind == 2:
                    work[a] = casadi.SX.binary(operation, work[b], work[c])
                elif kind == 1:
                    work[a] = casadi.SX.unary(operation, work[b])
                elif operation == casadi.OP_OUTPUT:
                    outputs[b] = work[c]
                else:
                    work[a] = inputs[b][c] if operation == casadi.OP_INPUT else casadi.SX(value)
            return cls(casadi.Function("prior", [x, u], [casadi.vertcat(*outputs)]))
