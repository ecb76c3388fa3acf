"""The trajectory that a run starts from: an earlier run's, less its first steps, or a guess.

Left open loop, an unstable plant falls over, and the nearest optimum is a way of falling. Holding
its state where it is breaks the dynamics instead, and the iteration closes those gaps under
feedback.
"""

import math

from drddp_gym.checks import Array
from drddp_gym.ddp.core.augmented_lagrangian import applies
from drddp_gym.ddp.core.forward_pass import MEASURE_GAPS, Totals, accept, forward_pass
from drddp_gym.ddp.core.workspace import Earlier, Model, Settings, Work
from drddp_gym.ddp.jit.decorators import glue, kernel, routine
from drddp_gym.ddp.records import Duals, Iterate

# How the first trajectory is made.
ROLL_OUT = 0  # simulate the feedback law
KEEP_STATES = 1  # with gaps
HOLD_STATE = 2  # after the steps that were solved for, hold the state where it is, with gaps
ROLL_OUT_IF_STABLE = 3  # if that runs away, hold the state
ROLL_OUT_IF_CHEAP = 4  # if holding the state is far cheaper, do that

RUNAWAY = 100.0  # growth over a trajectory's second half; a power of t up to the sixth stays below
RELAXATION = 0.7  # of the hard rows' weights from one step to the next, or they would only grow


@glue
def first_trajectory(model: Model, work: Work, earlier: Earlier, settings: Settings) -> Totals:
    """Fill in the iterate and the duals, which are zeros, and note whether there are gaps."""
    _shift(model, work, earlier, settings.shift)
    (trajectory, law, _), now, start = work.iterate, work.progress[0], settings.start
    now.gap, now.began = 0.0, ROLL_OUT
    rolled = forward_pass(model, work, MEASURE_GAPS if start == KEEP_STATES else 0.0)
    accept(work)
    if start == KEEP_STATES:
        now.gap, now.began = 1.0, KEEP_STATES
    failed = not math.isfinite(rolled.cost)
    if start in (ROLL_OUT, KEEP_STATES):
        return rolled
    if start == ROLL_OUT_IF_STABLE and not (failed or _runs_away(trajectory, model.nx)):
        return rolled

    for t in range(len(trajectory)):
        for j in range(model.nx):
            trajectory[t, j] = trajectory[min(t, settings.guessed), j]
            for a in range(model.nu):
                law[t, a, 1 + j] = 0.0
    held = forward_pass(model, work, MEASURE_GAPS)
    cheaper = held.cost < rolled.cost
    if start == ROLL_OUT_IF_CHEAP:
        cheaper &= 2 * held.variation < rolled.variation
    if start == HOLD_STATE or cheaper or (failed and math.isfinite(held.cost)):
        now.gap, now.began = 1.0, HOLD_STATE
    else:
        held = forward_pass(model, work, 0.0)
    accept(work)
    return held


@kernel
def _runs_away(trajectory: Array, nx: int) -> bool:
    for j in range(nx):
        early = late = 0.0
        for t in range(len(trajectory)):
            late = max(late, abs(trajectory[t, j] - trajectory[0, j]))
            early = late if 2 * t <= len(trajectory) else early
        if late > RUNAWAY * early > 0:
            return True
    return False


@routine
def _shift(model: Model, work: Work, earlier: Earlier, shift: int) -> None:
    """Where the earlier run ends, its last step repeats. An adversary that it lacks stays idle."""
    new, old = work.iterate.path, earlier.iterate.path
    size = min(new.shape[1], old.shape[1])
    for t in range(len(new)):
        _copy(new[t], old[min(t + shift, len(old) - 1)], size)
    shift_laws(work.iterate, earlier.iterate, shift)
    _shift_duals(model, work.duals, earlier.duals, shift)
    work.progress[0] = earlier.progress[0]


@routine
def shift_laws(new: Iterate, old: Iterate, shift: int) -> None:
    nu, nw = new.law.shape[1], new.response.shape[1]
    for t in range(len(new.law) - 1):
        source = min(t + shift, len(old.law) - 1)
        for a in range(nu):
            _copy(new.law[t, a], old.law[source, a], new.law.shape[2])
        for a in range(nw):
            for j in range(new.response.shape[2]):
                new.response[t, a, j] = old.response[source, a, j] if old.response.size else 0.0


@kernel
def _shift_duals(model: Model, new: Duals, old: Duals, shift: int) -> None:
    """A terminal constraint stays at the end. The others move, and repeat their last step."""
    horizon, end = len(new.multipliers) - 1, len(old.multipliers) - 1
    for i in range(len(new.weights)):
        new.weights[i] = model.constraints[i].soft
    for i in range(len(old.weights)):
        row, active = model.constraints[i], False
        last = end - 1 if row.at_start else end  # a constraint on the control has no step T
        for t in range(horizon + 1):
            if applies(row, t, horizon):
                source = end if t == horizon else min(t + shift, last)
                new.multipliers[t, i] = old.multipliers[source, i]
                active |= old.multipliers[source, i] != 0
        new.sizes[i] = old.sizes[i]
        if active and not row.soft:
            new.weights[i] = old.weights[i] * (RELAXATION if shift else 1.0)


@kernel
def _copy(target: Array, source: Array, size: int) -> None:
    for j in range(size):
        target[j] = source[j]
