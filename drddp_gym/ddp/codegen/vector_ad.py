"""Derivatives of a large model, as sums of rows.

The derivative of a function along a direction v is linear in v. So every step in computing it is a
sum Σ cᵢ·tᵢ of earlier steps, with coefficients c that depend on the point but not on v. Generated C
computes only the coefficients, at about the cost of the function itself. The sums are kept as data,
and ``linalg`` runs them for all directions at once: each t is a row, and the arithmetic is vector
instructions. The code to compile then grows with the model, not with the model times its states.
"""

from collections import Counter, defaultdict
from typing import Any, NamedTuple

import casadi
import numpy as np

from drddp_gym.checks import Array

# A linear form: each row's constant factor, and its symbolic one, where None stands for 1.
Form = dict[int, tuple[float, Any]]

MAX_SCALED_TERMS = 3  # a longer sum is cheaper to store than to scale term by term
STORE_COST, PRODUCT_COST = 1.0, 0.2  # of storing a row, and of one more coefficient, in terms
_SIGNS = {casadi.OP_ADD: (1, 1), casadi.OP_SUB: (1, -1), casadi.OP_NEG: (-1,)}
_SIGNS[casadi.OP_TWICE] = (2,)


class Recording(NamedTuple):
    """Rows below ``inputs`` are the unit directions, and sum k makes row ``inputs + k``."""

    inputs: int
    outputs: int  # the last this many sums are the results
    sums: list[Form]


def record(linear: Any, direction: Any, symbols: list[Any]) -> Recording | None:
    """The sums that give ``linear``, an SX vector that is linear in ``direction``.

    ``symbols`` are all that it depends on besides. ``None`` if the direction enters a call.
    """
    inputs = [direction, *symbols]
    function = casadi.Function("tangent", inputs, [casadi.densify(linear)], {"cse": True})
    steps, results = _read(function, inputs)
    if any(operation == casadi.OP_CALL for operation, _, _ in steps.values()):
        return None
    uses = Counter(index for _, operands, _ in steps.values() for index in operands)
    uses.update(results)
    size = direction.numel()
    forms: dict[int, Form] = {-1 - row: {row: (1.0, None)} for row in range(size)}
    sums: list[Form] = []

    def store(form: Form) -> Form:
        sums.append(form)
        return {size + len(sums) - 1: (1.0, None)}

    for index, (operation, operands, scalar) in steps.items():
        parts = [forms[operand] for operand in operands]
        if operation in _SIGNS:
            form = _add(parts, _SIGNS[operation])
        else:
            long = len(parts[0]) > MAX_SCALED_TERMS and not scalar.is_constant()
            form = _scale(store(parts[0]) if long else parts[0], operation, scalar)
        forms[index] = store(form) if uses[index] > 1 and len(form) > 1 else form
    sums.extend({} if index is None else forms[index] for index in results)
    recording = Recording(size, len(results), sums)
    # Merging would multiply a branch's zero into the other branch's NaN.
    branches = any(operation == casadi.OP_IF_ELSE_ZERO for operation, _, _ in steps.values())
    return recording if branches else _shorten(recording)


def _shorten(recording: Recording) -> Recording:
    """Write a sum into those that use it, wherever that leaves less to do."""
    size, outputs, sums = recording
    forms = dict(enumerate(sums, size))
    users: dict[int, list[int]] = defaultdict(list)
    for user, form in forms.items():
        for row in form:
            users[row].append(user)
    for row in range(size, size + len(sums) - outputs):
        form, later = forms[row], [forms[user] for user in users[row]]
        added = sum(len(form.keys() - other.keys()) - 1 for other in later)
        products = len(form) * sum(other[row][1] is not None for other in later)
        if added + PRODUCT_COST * products > len(form) + STORE_COST:
            continue
        del forms[row]
        for user in users[row]:
            factor, symbol = forms[user].pop(row)
            scaled = form if symbol is None else _scale(form, casadi.OP_MUL, symbol)
            forms[user] = _add([forms[user], scaled], (1, factor))
    places = {row: k for k, row in enumerate([*range(size), *forms])}
    sums = [{places[row]: term for row, term in form.items()} for form in forms.values()]
    return Recording(size, outputs, sums)


def from_jacobian(jacobian: Any) -> Recording:
    """The same for any matrix expression, with a term for each non-zero."""
    sums: list[Form] = [{} for _ in range(jacobian.size1())]
    entries = casadi.vertsplit(jacobian.nz[:]) if jacobian.nnz() else []
    for row, column, entry in zip(*jacobian.sparsity().get_triplet(), entries, strict=True):
        sums[row][column] = (1.0, entry)
    return Recording(jacobian.size2(), len(sums), sums)


def _read(function: casadi.Function, inputs: list[Any]) -> tuple[dict[int, Any], list[int | None]]:
    """The instructions that depend on the direction, and the one that gives each output.

    Each is its operation, its operands that depend on the direction, and the other one if any.
    Entry i of the direction counts as instruction −1 − i.
    """
    expressions = function.instructions_sx()
    writer: dict[int, int] = {}  # for each register, the instruction that last wrote it
    given: dict[int, Any] = {}
    steps: dict[int, Any] = {}
    results: list[int | None] = [None] * function.nnz_out(0)
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        sources, target = function.instruction_input(k), function.instruction_output(k)
        if operation == casadi.OP_OUTPUT:
            if writer[sources[0]] < 0 or writer[sources[0]] in steps:
                results[target[1]] = writer[sources[0]]
            continue
        if operation == casadi.OP_INPUT:
            given[k] = inputs[sources[0]].nz[sources[1]]
            writer[target[0]] = k if sources[0] else -1 - sources[1]
            continue
        operands = [writer[register] for register in sources]
        linear = [i for i in operands if i < 0 or i in steps]
        if operation == casadi.OP_CALL and not linear:  # each output counts as an instruction
            for index, register in enumerate(target):
                writer[register] = function.n_instructions() + len(given)
                given[writer[register]] = expressions[k].get_output(index)
            continue
        writer |= dict.fromkeys(target, k)
        if linear:
            rest = (given[i] if i in given else expressions[i] for i in operands if i not in linear)
            steps[k] = operation, linear, next(rest, None)
    return steps, results


def _add(parts: list[Form], signs: tuple[float, ...]) -> Form:
    total: Form = {}
    for part, sign in zip(parts, signs, strict=True):
        for row, (factor, symbol) in part.items():
            factor *= sign
            if row in total:
                other_factor, other = total[row]
                if symbol is other:
                    factor += other_factor
                else:
                    ratio = other_factor / factor
                    symbol = _or_one(symbol) + ratio * _or_one(other)
            total[row] = factor, symbol
    return {row: term for row, term in total.items() if term[0]}


def _scale(form: Form, operation: int, scalar: Any) -> Form:
    if operation == casadi.OP_IF_ELSE_ZERO:
        return {row: (f, casadi.if_else(scalar, _or_one(s), 0)) for row, (f, s) in form.items()}
    if operation not in (casadi.OP_MUL, casadi.OP_DIV):
        raise NotImplementedError(f"CasADi's operation {operation} is not linear.")
    scalar = 1 / scalar if operation == casadi.OP_DIV else scalar
    if scalar.is_constant():
        value = float(scalar)
        return {row: (factor * value, s) for row, (factor, s) in form.items() if factor * value}
    return {row: (f, scalar if s is None else s * scalar) for row, (f, s) in form.items()}


def _or_one(symbol: Any) -> Any:
    return casadi.SX(1) if symbol is None else symbol


class Layout(NamedTuple):
    """A recording with a place for every row. Its first three fields are those of a ``Tape``."""

    sums: np.ndarray
    terms: np.ndarray
    factors: Array
    coefficients: list[Any]  # what the function must return, after ``first`` other numbers
    rows: int


def lay_out(
    recording: Recording, targets: list[int], units: int, spare: int, width: int, first: int
) -> Layout:
    """Put the results in rows ``targets``, given unit directions from row ``units``.

    Other sums go from row ``spare`` on, and reuse rows, so that all stays in the fastest cache.
    """
    size, outputs, sums = recording
    last_use = {row: k for k, form in enumerate(sums) for row in form}
    places = {row: units + row for row in range(size)}
    free: list[int] = []
    indices: dict[Any, int] = {id(None): first}
    coefficients: list[Any] = [1.0]
    heads, terms, factors = [], [], []
    for k, form in enumerate(sums):
        for row, (factor, symbol) in form.items():
            key = symbol.element_hash() if isinstance(symbol, casadi.SX) else id(symbol)
            if key not in indices:
                indices[key] = first + len(coefficients)
                coefficients.append(symbol)
            terms.append((places[row] * width, indices[key]))
            factors.append(factor)
            if row >= size and last_use[row] == k:
                free.append(places[row])
        if k >= len(sums) - outputs:
            place = targets[k - len(sums)]
        elif free:
            place = free.pop()
        else:
            place, spare = spare, spare + 1
        places[size + k] = place
        heads.append((place * width, len(terms)))
    tables = (np.array(table, np.uint32).reshape(-1, 2) for table in (heads, terms))
    return Layout(next(tables), next(tables), np.array(factors, float), coefficients, spare)
