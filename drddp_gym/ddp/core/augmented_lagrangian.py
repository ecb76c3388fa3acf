"""The price of each limit, by the augmented Lagrangian method.

A limit g ≤ 0 with multiplier y and weight ρ costs (max(y + ρg, 0)² − y²) / 2ρ; an equality has no
max. A soft limit keeps y = 0 and ρ = twice its weight. For a hard one, whenever the path has
settled, y becomes the price's slope, and ρ grows if the breach is not shrinking fast. See Howell,
Jackson and Manchester, "ALTRO: a fast solver for constrained trajectory optimization".
"""

import math
from typing import NamedTuple

from drddp_gym.checks import Array
from drddp_gym.ddp.jit.decorators import kernel, routine
from drddp_gym.ddp.records import (
    AT_END,
    AT_START,
    EQUALITY,
    OFFSET,
    ON_THE_WAY,
    WEIGHT,
    Duals,
    Model,
)
from drddp_gym.problem.limits import FEASIBLE

NEAR = 0.3  # a small breach, as a share of the limit's largest |g| along the path
NEARLY_KEPT = 0.01  # a negligible one, likewise
FIRM = 100.0  # times the first weights, for a start whose side of each limit is to be respected
SWITCHED_OFF = 1e9  # so much room stands for no limit at that step, and says nothing of its scale
SHRINKAGE = 0.03  # by which each round should cut the breach
MAX_GROWTH = 10.0
STUCK = 0.9  # a round that leaves this share of the breach has made no headway
STUCK_GROWTH = 100.0
PRESSED = 1e6  # a limit that holds out against this multiple of its first weight may be hopeless
HURRIED_GROWTH, MAX_HURRIED = 3.0, 1e3

# The rows of ``Model.history``: a negligible residual, the first weight, and two rounds' residuals.
_NEGLIGIBLE, _FIRST, _BEFORE, _NOW = range(4)


class Survey(NamedTuple):
    """How far the hard limits and their multipliers are from a solution."""

    violation: float
    met: bool  # whether every residual, max(g, −y/ρ), is negligible
    stuck: bool  # whether the largest has not shrunk since the last round
    pressed: bool  # whether its limit has been pressed hard
    exposure: float  # Σ|slope·g|, the error that the residuals leave in the cost
    gain: float  # how much moving the multipliers would raise the prices


@kernel
def _slope(model: Model, duals: Duals, t: int, i: int, value: float) -> float:
    slope = duals.multipliers[t, i] + duals.weights[i] * value
    return slope if slope > 0 or model.rows[EQUALITY, i] else 0.0


@kernel
def _price(model: Model, duals: Duals, t: int, i: int, value: float) -> float:
    y, weight = duals.multipliers[t, i], duals.weights[i]
    if y + weight * value <= 0 and not model.rows[EQUALITY, i]:
        return -y * y / (2 * weight) if y else 0.0
    return value * (y + weight * value / 2)


@kernel
def finish_values(model: Model, duals: Duals, t: int, values: Array) -> float:
    """Add the offsets to what the model gave at step t, and return the price."""
    when = AT_START if t == 0 else AT_END if t == len(duals.values) - 1 else ON_THE_WAY
    price = 0.0
    for i in range(len(duals.weights)):
        values[i] = values[i] + model.rows[OFFSET, i] if model.rows[when, i] else 0.0
        price += _price(model, duals, t, i, values[i])
    return price


@kernel
def set_prices(model: Model, duals: Duals, t: int, caution: float) -> None:
    for i in range(len(duals.weights)):
        value, weight = duals.values[t, i], duals.weights[i]
        slope = model.prices[0, i] = _slope(model, duals, t, i, value)
        if slope or model.rows[EQUALITY, i]:
            model.prices[1, i] = weight
        elif caution and value and not model.rows[WEIGHT, i]:
            room = value + duals.multipliers[t, i] / weight
            model.prices[1, i] = min(weight, caution / room**2)
        else:
            model.prices[1, i] = 0.0


@routine
def total_price(model: Model, duals: Duals) -> float:
    price = 0.0
    for t in range(len(duals.values)):
        for i in range(len(duals.weights)):
            price += _price(model, duals, t, i, duals.values[t, i])
    return price


@routine
def stop_at_limits(
    model: Model, duals: Duals, trial: Array, alpha: float, slope: float, curvature: float
) -> float:
    """The best step, given the limits that came into play on a ``trial`` with a step of ``alpha``.

    It ends just inside them, where the next sweep sees them. Halving would stop short, for ever.
    Each g is taken to be linear in the step, and Newton's method finds the least predicted cost.
    """
    first, best = model.nx + model.nu, alpha
    for _ in range(20):
        rise, bend = slope + best * curvature, curvature
        for t in range(len(trial)):
            for i in range(len(duals.weights)):
                value, weight = duals.values[t, i], duals.weights[i]
                rate = (trial[t, first + i] - value) / alpha
                price = duals.multipliers[t, i] + weight * value
                if price <= 0 < price + weight * rate * best and not model.rows[EQUALITY, i]:
                    rise += (price + weight * rate * best) * rate
                    bend += weight * rate * rate
        if rise <= -1e-2 * slope:
            break
        best -= rise / bend
    return best


@routine
def first_weights(model: Model, duals: Duals, unit: float) -> None:
    """Make the present breach of each hard limit, or a small one, cost about ``unit``."""
    for i in range(len(duals.weights)):
        if model.rows[WEIGHT, i]:
            continue
        size = squares = 0.0
        for t in range(len(duals.values)):
            value = duals.values[t, i]
            size = max(size, abs(value) if value > -SWITCHED_OFF else 0.0)
            squares += value * value if value > 0 or model.rows[EQUALITY, i] else 0.0
        # A path that runs along the limit says nothing of its scale. Low weights mend themselves.
        size = duals.sizes[i] = max(size, duals.sizes[i])
        size = size if size > 1e3 * FEASIBLE else 1.0
        fresh = unit / (squares + (NEAR * size) ** 2)
        duals.weights[i] = max(duals.weights[i], fresh)
        model.history[_NEGLIGIBLE, i] = FEASIBLE * min(size, 1.0)
        model.history[_FIRST, i], model.history[_BEFORE, i] = fresh, math.inf


@routine
def rides_a_limit(model: Model, duals: Duals) -> bool:
    """Whether the path about keeps the hard limits and just reaches one, as a solution does."""
    touches = False
    for i in range(len(duals.weights)):
        if model.rows[WEIGHT, i]:
            continue
        for value in duals.values[:, i]:
            breach = abs(value) if model.rows[EQUALITY, i] else value
            if breach > NEARLY_KEPT * duals.sizes[i] + FEASIBLE:
                return False
            touches |= value != 0 and abs(value) < 1e-3 * duals.sizes[i]
    return touches


@routine
def stake(model: Model, duals: Duals) -> float:
    """What a small shift of the limits is worth, which the value's slope hides along one."""
    total = 0.0
    for i in range(len(duals.weights)):
        peak = 0.0
        for multiplier in duals.multipliers[:, i]:
            peak = max(peak, abs(multiplier))
        total += peak * model.history[_NEGLIGIBLE, i] / FEASIBLE / 100
    return total


@kernel
def rescale(model: Model, duals: Duals, factor: float) -> None:
    for i in range(len(duals.weights)):
        if not model.rows[WEIGHT, i]:
            duals.weights[i] *= factor
            model.history[_FIRST, i] *= factor


@routine
def survey(model: Model, duals: Duals) -> Survey:
    violation = exposure = gain = worst = before = 0.0
    met, pressed = True, False
    for i in range(len(duals.weights)):
        if model.rows[WEIGHT, i]:
            continue
        residual = 0.0
        for t in range(len(duals.values)):
            value, y = duals.values[t, i], duals.multipliers[t, i]
            slope = _slope(model, duals, t, i, value)
            if slope or y:
                change = value if slope else -y / duals.weights[i]
                residual = max(residual, abs(change))
                violation = max(violation, abs(value) if model.rows[EQUALITY, i] else value)
                exposure += abs(slope * value)
                gain += duals.weights[i] * change * change
        model.history[_NOW, i] = residual
        if residual > model.history[_NEGLIGIBLE, i]:
            met = False
        if residual > worst:
            pressed = duals.weights[i] >= PRESSED * model.history[_FIRST, i]
        worst, before = max(worst, residual), max(before, model.history[_BEFORE, i])
    return Survey(violation, met, worst > STUCK * before, pressed, exposure, gain)


@kernel
def finished(state: Survey, tolerance: float, scale: float) -> bool:
    return state.met and (state.stuck or state.exposure <= math.sqrt(tolerance) / 10 * scale)


@routine
def violation(model: Model, duals: Duals) -> float:
    """The largest breach of a hard limit."""
    largest = 0.0
    for i in range(len(duals.weights)):
        if not model.rows[WEIGHT, i]:
            for value in duals.values[:, i]:
                largest = max(largest, abs(value) if model.rows[EQUALITY, i] else value)
    return largest


@routine
def update(model: Model, duals: Duals, hurried: bool) -> None:
    """Move the multipliers and weights, after a ``survey``."""
    weights, history = duals.weights, model.history
    for i in range(len(weights)):
        if model.rows[WEIGHT, i]:
            continue
        for t in range(len(duals.values)):
            duals.multipliers[t, i] = _slope(model, duals, t, i, duals.values[t, i])
        now, before = history[_NOW, i], history[_BEFORE, i]
        history[_BEFORE, i] = now
        if now <= history[_NEGLIGIBLE, i] / 10:
            continue
        if hurried:
            most = max(weights[i], MAX_HURRIED * history[_FIRST, i])
            weights[i] = min(HURRIED_GROWTH * weights[i], most)
        elif 0 < before < math.inf:
            weights[i] *= _growth(now / before)
        elif weights[i] < MAX_GROWTH * history[_FIRST, i]:
            weights[i] *= MAX_GROWTH


@kernel
def _growth(ratio: float) -> float:
    """A round cuts the residual by 1 / (1 + ρσ), where σ is how easily the limit gives way."""
    if ratio >= STUCK:
        return STUCK_GROWTH if ratio < 1 / STUCK else MAX_GROWTH
    return min(max(ratio / (1 - ratio) / SHRINKAGE, 1.0), MAX_GROWTH)


@routine
def share_the_breach(model: Model, duals: Duals) -> None:
    """Price the broken limits alike, so that the path with the least Σ breach² is the cheapest."""
    history, weight = model.history, 0.0
    for i in range(len(duals.weights)):
        if not model.rows[WEIGHT, i] and history[_NOW, i] > history[_NEGLIGIBLE, i]:
            weight = max(weight, PRESSED * history[_FIRST, i])
    for i in range(len(duals.weights)):
        if not model.rows[WEIGHT, i] and history[_NOW, i] > history[_NEGLIGIBLE, i]:
            duals.weights[i] = weight
            for t in range(len(duals.values)):
                duals.multipliers[t, i] = 0.0
