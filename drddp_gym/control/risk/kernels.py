"""The compiled calls of one step: follow the plant, measure each row's spread, and back off."""

from typing import Any, NamedTuple

import numba
import numpy as np

from drddp_gym.checks import Array
from drddp_gym.control.risk import adaptation, calibration, filter_noise, jacobians, propagation
from drddp_gym.control.risk.calibration import Calibration
from drddp_gym.control.risk.jacobians import Linear
from drddp_gym.control.risk.propagation import Noise, Rows, Spread
from drddp_gym.control.risk.room import make_room
from drddp_gym.ddp.jit.decorators import entry_point
from drddp_gym.ddp.jit.references import Pinned


class Kernels(NamedTuple):
    follow: Any
    measure: Any
    back_off: Any


def compiled(*pinned: Pinned, filtered: bool) -> Kernels:
    """The entry points without Numba's check of types: every array must be contiguous floats."""
    linear, noise, source, rows, seen, spread = pinned
    vector, table, stack = (np.zeros((1,) * axes) for axes in (1, 2, 3))
    task, earlier = (vector, table, table), (table, stack, table, table, 0)

    def entry(function: Any, *arguments: Any) -> Any:
        return function.compile(tuple(map(numba.typeof, arguments)))

    return Kernels(
        entry(filter_noise.follow_filter, noise, source, True)
        if filtered
        else entry(adaptation.follow_states, linear, noise, source, *task, True),
        entry(_measure, linear, noise, rows, seen, spread, True, True, *task, *earlier),
        entry(_back_off, linear, rows, spread, 0.0, table, table),
    )


@entry_point
def _measure(
    linear: Linear,
    noise: Noise,
    rows: Rows,
    seen: Calibration,
    spread: Spread,
    follows: bool,
    replans: bool,
    x0: Array,
    means: Array,
    parameters: Array,
    trajectory: Array,
    law: Array,
    values: Array,
    root: Array,
    shift: int,
) -> None:
    """Each row's spread and quantile. ``follows`` is whether ``x0`` is the outcome of a step."""
    jacobians.follow_plan(linear, trajectory, law, root, shift)
    jacobians.linearise(linear, x0, means, parameters, jacobians.STRIDE if replans else 1)
    if follows:
        calibration.count_violations(linear, noise, rows, seen)
    if len(values) and values.shape[1] == len(rows.levels):
        calibration.follow_sag(rows, spread.reach, values, shift)
    calibration.set_quantiles(rows, seen, noise.average[0].freedom)
    propagation.propagate(linear, noise, rows, len(means), replans, spread)


@entry_point
def _back_off(
    linear: Linear, rows: Rows, spread: Spread, radius: float, previous: Array, out: Array
) -> bool:
    calibration.assemble(linear, spread, rows, radius, out)
    calibration.hold_if_close(rows, previous, radius, out)
    return make_room(linear, rows, spread, out)
