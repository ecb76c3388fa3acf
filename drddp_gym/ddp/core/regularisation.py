"""What the iteration does while the quadratic model has no saddle point, or cannot be trusted.

- The *Gauss-Newton* Hessian leaves out the curvature of the dynamics and the constraints.
- *Damping* is added to Q_uu, as in the Levenberg-Marquardt method.
- V′_xx is *convexified* where only very heavy damping would do.
- The *adversary's damping* multiplies λ in Q_dd, but not in Q_d.
- The *barrier* gives a hard constraint a log barrier's curvature before it is active, so that steps
  slow down as they near it.

None of these moves a stationary point, and only a backward pass with none can show convergence.
"""

import math
from typing import Any

from drddp_gym.checks import Array
from drddp_gym.ddp.core.workspace import NOT_CONCAVE, NOT_CONVEX, Model, Settings
from drddp_gym.ddp.jit.decorators import kernel, routine

# Damping is in units of the cost per step, so that scaling the costs changes nothing.
FIRST_DAMPING = 0.3
SLIGHT_DAMPING = 3e-3  # below this, try without
HEAVY_DAMPING = 10.0
MAX_DAMPING = 1e14
DAMPING_FACTOR = 3.0
# Two dampings stand for ones that can hide no improvement worth having: just enough to factorise a
# singular Q_uu, and that with ``VALLEY`` on each bounded control.
LEAST_DAMPING, NEGLIGIBLE_DAMPING = 5e-10, 1e-9
VALLEY = 1e-5  # among equal optima, the multipliers' last error leaves a slight negative curvature
# Damping takes away the feedback, and an unstable plant then magnifies any negative curvature,
# which calls for yet more. Past this much, V′_xx is made convex instead.
CONVEXIFY_FROM = 300.0
MAX_ADVERSARY_DAMPING = 100.0
FIRST_BARRIER = 0.1  # in units of the last expected improvement per step; it grows to 1
SHORT_STEP = 0.1
TINY_STEP = 0.01  # needs damping, even if it was a constraint that cut it short
POOR_PREDICTION, BAD_PREDICTION = 0.1, 0.3
NEARLY_THERE = 1e-2  # improvement over the cost scale, below which the exact Hessian is worth a try
GAUSS_NEWTON_STEPS = 3  # after the exact Hessian has failed


@kernel
def damp_controls(model: Model, Quu: Array, damping: float, unit: float) -> None:
    for a in range(model.nu if damping else 0):
        if damping > NEGLIGIBLE_DAMPING:
            Quu[a, a] += damping * unit / model.typical[a] ** 2
        else:  # relative, so that it is negligible in any units
            bounded = model.upper[a] - model.lower[a] <= 2 * model.typical[a]
            least = VALLEY if bounded and damping > LEAST_DAMPING else 1e-15
            Quu[a, a] += 1e-7 * abs(Quu[a, a]) + least * unit / model.typical[a] ** 2


@routine
def convexify(V: Array, schur: Array) -> None:
    """Add to V_xx's diagonal what Gill and Murray's modified Cholesky factorisation asks for."""
    n = len(V)
    for i in range(1, n):
        for j in range(1, i + 1):
            schur[i, j] = V[i, j]
    for j in range(1, n):
        pivot = abs(schur[j, j])
        for i in range(j + 1, n):
            if V[i, i]:
                pivot = max(pivot, schur[i, j] ** 2 / (abs(schur[i, i]) + 0.1 * abs(V[i, i])))
        V[j, j] += pivot - schur[j, j]
        for i in range(j + 1, n if pivot else 0):
            for k in range(j + 1, i + 1):
                schur[i, k] -= schur[i, j] * schur[k, j] / pivot


@kernel
def is_on(now: Any) -> bool:
    damped = now.damping > NEGLIGIBLE_DAMPING or now.adversary_damping != 1
    return bool(damped or now.barrier or not now.exact)


@kernel
def is_slight(now: Any) -> bool:
    """Whether the expected improvement is still a fair guide to the real one."""
    return bool(now.damping <= DAMPING_FACTOR * SLIGHT_DAMPING and now.barrier <= FIRST_BARRIER)


@kernel
def drop(now: Any) -> None:
    """Switch it all off, so that the next backward pass can verify convergence."""
    if now.damping > NEGLIGIBLE_DAMPING:
        now.next_damping = now.damping
    now.damping, now.barrier, now.adversary_damping = 0.0, 0.0, 1.0
    now.exact = now.verifying = True


@kernel
def begin(now: Any) -> None:
    """Damping that gave the last run a step was for a problem that has since moved."""
    if now.alpha:
        now.damping = min(now.damping, HEAVY_DAMPING)
    now.exact &= not now.gap
    now.last_improvement, now.alpha, now.at_rounding = math.inf, 1.0, False


@kernel
def increase(model: Model, now: Any, settings: Settings, outcome: int) -> bool:
    """After a backward pass. False if it found a saddle point, or if nothing is left to try."""
    real_time, patient = settings.real_time, model.run[0].damped_steps < settings.max_damped_steps
    patient &= now.adversary_damping < MAX_ADVERSARY_DAMPING
    if outcome == NOT_CONCAVE and not (now.exact or real_time):
        now.exact = True
    elif outcome == NOT_CONCAVE and (real_time or patient):
        now.adversary_damping *= 4 if real_time else 2
    elif outcome != NOT_CONVEX:
        return False
    elif now.verifying and now.damping == 0:
        now.damping = LEAST_DAMPING
    elif now.verifying and now.damping == LEAST_DAMPING and model.outer[0].enforcing:
        now.damping = NEGLIGIBLE_DAMPING
    elif now.exact and not now.verifying and (real_time or _prefers_gauss_newton(model, now)):
        now.exact, now.gauss_newton_steps = False, GAUSS_NEWTON_STEPS
    elif now.damping > CONVEXIFY_FROM and not (now.convexified or model.nw):
        now.convexified, now.damping = True, HEAVY_DAMPING
    else:
        _damp(now)
        now.damping *= DAMPING_FACTOR if real_time else 1
    return bool(now.damping <= MAX_DAMPING)


@kernel
def _prefers_gauss_newton(model: Model, now: Any) -> bool:
    """Negative curvature leads out of bad regions, so it is kept while it is mild."""
    mild = not model.outer[0].constrained and now.damping < HEAVY_DAMPING
    return not (mild or model.nw) and now.damping >= now.gauss_newton_above


@kernel
def choose_hessian(model: Model, now: Any, settings: Settings, error: float, share: float) -> None:
    """After a step that improved by this ``share`` of the cost scale, give or take ``error``."""
    now.gauss_newton_steps -= 1
    if not now.exact and not now.gap:
        failed = now.backtracks > 2
        # After a failure, go back to Gauss-Newton only if the exact Hessian needs far more damping.
        now.gauss_newton_above = DAMPING_FACTOR * max(now.damping, FIRST_DAMPING) if failed else 0.0
        now.poor_steps = now.poor_steps + 1 if error > POOR_PREDICTION else 0
        # Rows that become active spoil a prediction too, whichever Hessian made it.
        blamed = now.poor_steps > GAUSS_NEWTON_STEPS or not model.outer[0].constrained
        due = (error > BAD_PREDICTION and blamed) or share < NEARLY_THERE
        last = now.alpha == 1 and not (settings.real_time or model.outer[0].enforcing)
        last &= share * error**2 <= settings.tolerance  # so the next pass is likely to be the test
        now.exact = failed or last or (due and now.gauss_newton_steps <= 0)
    if settings.real_time and error < POOR_PREDICTION and not model.nw:
        now.exact = False  # it costs less, and one step a period is not meant to converge


@kernel
def adapt(model: Model, now: Any, alpha: float, error: float, share: float) -> None:
    """Likewise for the rest, after a step of ``alpha``."""
    now.verifying = False
    if alpha >= 0.5:
        now.adversary_damping = max(now.adversary_damping / 2, 1.0)
    if alpha == 1:
        now.barrier = now.barrier / 2 if now.barrier > FIRST_BARRIER / 30 else 0.0
        now.damping /= DAMPING_FACTOR
        trusted = share < NEARLY_THERE and error < POOR_PREDICTION
        if now.damping and (now.damping < SLIGHT_DAMPING or trusted):
            now.damping, now.next_damping = 0.0, max(now.damping, 2 * NEGLIGIBLE_DAMPING)
    if alpha <= SHORT_STEP and model.outer[0].constrained:
        now.barrier = min(max(FIRST_BARRIER, 4 * now.barrier), 1.0)
    if alpha <= TINY_STEP or (alpha < SHORT_STEP and now.backtracks > 1):
        _damp(now)
        now.damping *= DAMPING_FACTOR if alpha == 0 else 1


@kernel
def _damp(now: Any) -> None:
    grown = DAMPING_FACTOR * now.damping
    started = now.damping > NEGLIGIBLE_DAMPING
    now.damping = grown if started else max(grown, now.next_damping or FIRST_DAMPING)
