"""Start a run from an earlier one, less its first steps. Where that runs out, its end repeats."""

from drddp_gym.checks import Array
from drddp_gym.ddp.jit.decorators import kernel, routine
from drddp_gym.ddp.records import (
    AT_END,
    AT_START,
    ON_THE_WAY,
    WEIGHT,
    Duals,
    Earlier,
    Iterate,
    Model,
    Work,
)

RELAXATION = 0.7  # of the hard limits' weights from one step to the next, or they would only grow


@routine
def take_over(model: Model, work: Work, earlier: Earlier, shift: int) -> None:
    """Fill in ``work``, which is all zeros. An adversary that one side lacks is left out."""
    path, old = work.iterate.path, earlier.iterate.path
    size = min(path.shape[1], old.shape[1])
    for t in range(len(path)):
        _copy(path[t], old[min(t + shift, len(old) - 1)], size)
    take_laws(work.iterate, earlier.iterate, shift)
    _take_duals(model, work.duals, earlier.duals, shift)
    work.progress[0] = earlier.progress[0]


@routine
def take_laws(new: Iterate, old: Iterate, shift: int) -> None:
    nu, nw = new.law.shape[1], new.response.shape[1]
    for t in range(len(new.law) - 1):
        source = min(t + shift, len(old.law) - 1)
        for a in range(nu):
            _copy(new.law[t, a], old.law[source, a], new.law.shape[2])
        for a in range(nw):
            for j in range(new.response.shape[2]):
                new.response[t, a, j] = old.response[source, a, j] if old.response.size else 0.0


@kernel
def _take_duals(model: Model, new: Duals, old: Duals, shift: int) -> None:
    """A terminal limit stays at the end. The others move, and repeat their last step."""
    rows, horizon, end = model.rows, len(new.multipliers) - 1, len(old.multipliers) - 1
    for i in range(len(new.weights)):
        new.weights[i] = rows[WEIGHT, i]
    for i in range(len(old.weights)):
        last = end - 1 if rows[AT_START, i] else end  # a limit on the control has no step T
        priced = False
        for t in range(horizon + 1):
            if rows[AT_END if t == horizon else ON_THE_WAY if t else AT_START, i]:
                source = end if t == horizon else min(t + shift, last)
                new.multipliers[t, i] = old.multipliers[source, i]
                priced |= old.multipliers[source, i] != 0
        new.sizes[i] = old.sizes[i]
        if priced and not rows[WEIGHT, i]:
            new.weights[i] = old.weights[i] * (RELAXATION if shift else 1.0)


@kernel
def _copy(target: Array, source: Array, size: int) -> None:
    for j in range(size):
        target[j] = source[j]
