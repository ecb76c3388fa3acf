"""Numbers in a model that can be replaced with nothing compiled again, such as a network's."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import casadi
import numpy as np

from drddp_gym import checks
from drddp_gym.checks import Array
from drddp_gym.problem.threads import SYMBOLIC


class _Traces(threading.local):
    def __init__(self) -> None:
        self.open: list[tuple[Any, dict[Weights, Any]]] = []  # SX or MX, and the symbols given out


_traces = _Traces()


@contextmanager
def symbolic_weights(kind: Any) -> Iterator[dict["Weights", Any]]:
    """Inside, weights are symbols of this ``kind``. Yields those that are asked for."""
    _traces.open.append((kind, {}))
    try:
        yield _traces.open[-1][1]
    finally:
        _traces.open.pop()


class Weights:
    """A vector for a ``Problem``'s functions to use. Assign to ``values``, and they follow.

    Attributes:
        followers: the problems that use it.
    """

    def __init__(self, values: Any) -> None:
        self.followers: weakref.WeakSet[Any] = weakref.WeakSet()
        self._values = np.zeros(np.size(values))
        self.values = values

    @property
    def values(self) -> Array:
        """(n,), read-only. New ones must be as many."""
        return self._values

    @values.setter
    def values(self, values: Any) -> None:
        with SYMBOLIC:
            self._values = checks.array("weights", np.ravel(values), self._values.shape).copy()
            self._values.flags.writeable = False
            for problem in list(self.followers):
                problem.follow_weights()

    def vector(self) -> Any:
        """(n, 1): a symbol while a problem traces its functions, and else the present values."""
        if not _traces.open:
            return casadi.DM(self._values)
        kind, symbols = _traces.open[-1]
        return symbols.setdefault(self, kind.sym("weights", self._values.size))

    def __reduce__(self) -> tuple[Any, ...]:
        return Weights, (self._values,)


class Weighted(casadi.Function):
    """A function at the values that its weights had when it was made.

    Called within a trace, it hands its weights on to the function being traced.

    Attributes:
        symbolic: the same function, with each of ``weights`` as a further input.
    """

    def __init__(self, symbolic: casadi.Function, weights: tuple[Weights, ...]) -> None:
        with SYMBOLIC:
            count = symbolic.n_in() - len(weights)
            inputs, names = symbolic.mx_in()[:count], symbolic.name_in()[:count]
            # Not inlined, or a weight of zero would drop an input that the next values use.
            sealed = casadi.Function(
                "sealed", (every := symbolic.mx_in()), symbolic.call(every), {"never_inline": True}
            )
            result = sealed(*inputs, *(part.values for part in weights))
            super().__init__(symbolic.name(), inputs, [result], names, ["out"])
        self.symbolic, self.weights = symbolic, weights

    def refreshed(self) -> "Weighted":
        return Weighted(self.symbolic, self.weights)

    def __call__(self, *inputs: Any, **named: Any) -> Any:
        if not _traces.open:
            return super().__call__(*inputs, **named)
        vectors = [part.vector() for part in self.weights]
        if not named:
            return inline(self.symbolic, *inputs, *vectors)
        names = self.symbolic.name_in()[self.n_in() :]
        return self.symbolic(**named, **dict(zip(names, vectors, strict=True)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Weighted, (self.symbolic, self.weights)

    __copy__ = __deepcopy__ = None  # CasADi's would forget the weights


def inline(function: casadi.Function, *inputs: Any) -> Any:
    """``function(*inputs)``. A call of an MX function is differentiated in weights and all."""
    matrices = function.is_a("MXFunction") and any(isinstance(x, casadi.MX) for x in inputs)
    return function.call(list(inputs), matrices, False)[0]


def with_weights_in_p(function: casadi.Function, weights: list[Weights], kind: Any) -> Any:
    """``function``, whose last input p has the values of all the ``weights`` appended."""
    *sizes, own = map(function.numel_in, range(function.n_in()))
    ends = np.cumsum([0, own, *(part.values.size for part in weights)]).tolist()
    inputs = [kind.sym("v", size) for size in (*sizes, ends[-1])]
    p, *vectors = casadi.vertsplit(inputs[-1], ends)
    used = [vectors[weights.index(part)] for part in getattr(function, "weights", ())]
    result = inline(getattr(function, "symbolic", function), *inputs[:-1], p, *used)
    return casadi.Function(function.name(), inputs, [result], function.name_in(), ["out"])
