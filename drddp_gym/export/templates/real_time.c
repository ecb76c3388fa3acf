/* ddp/strategies/real_time.py: one iteration at each step, for max_iterations = 1. */

static double next_penalty(State *state, const Plan *earlier, Progress *carried) {
  double penalty = earlier->penalty == HUGE_VAL ? PENALTY : larger(earlier->penalty, PENALTY);
  double damping = larger(carried->adversary_damping_used, carried->adversary_damping), rise;
  state->damped_steps = damping > 1 ? at_most(state->damped_steps + 1, MAX_DAMPED_STEPS) : 0;
  if (!state->damped_steps) return larger(penalty / DESCENT, PENALTY);
  if (state->damped_steps < MAX_DAMPED_STEPS && damping <= MAX_CARRIED_DAMPING) return penalty;
  rise = larger(CLIMB, damping / MAX_CARRIED_DAMPING);
  carried->adversary_damping = larger(carried->adversary_damping / rise, 1);
  return penalty * rise;
}

static Plan *take_turn(Search *s, Kept kept, Start start, double penalty, const Progress *carried) {
  State *state = s->state;
  Attack found;
  first_moves(s, &start);
  for (long t = 0; MOVES != 0 && t < HORIZON; t++) {
    const double *change = state->change + at_most(start.shift + t, HORIZON - 1) * ND;
    for (long a = 0; a < ND; a++) state->moves[t * ND + a] += ADVERSARY_STEP * change[a];
  }
  found = attack(s, kept, reply(s, kept, start, carried), penalty, true, 0);
  if (found.share == HUGE_VAL) { /* no saddle here: withdraw, and ask for a larger penalty */
    for (long j = 0; j < MOVES; j++) state->change[j] = -state->moves[j];
    state->damped_steps = MAX_DAMPED_STEPS;
    found.plan->progress.adversary_damping_used = CLIMB;
  }
  if (converged(found.plan) || found.plan->status == PENALTY_TOO_SMALL) {
    if (found.share > s->tolerance) found.plan->status = ITERATION_LIMIT;
  }
  return found.plan;
}

/* `earlier`, if there is one, is among those kept. */
static Plan *advance(Search *s, Kept kept, const Plan *earlier, long shift, Guess guess) {
  Progress carried = earlier && earlier->status != STALLED ? earlier->progress : fresh(false);
  Options options = {.carried = &carried};
  double penalty, size = 0;
  Start start;
  Plan *plan;
  if (!earlier) return run(s, kept, first_start(s, guess), HUGE_VAL, NO_LIMIT, options);
  start = resume(earlier, shift);
  for (long i = 0; i < start.nc; i++) size = larger(size, start.sizes[i]);
  if (CONSTRAINED && start.nc && earlier->violation <= NEARLY_KEPT * size) start.weight_scale = FIRM;
  if (!ADVERSARY || has_gaps(earlier)) {
    return run(s, kept, start, HUGE_VAL, ITERATIONS_PER_PENALTY, options);
  }
  penalty = next_penalty(s->state, earlier, &carried);
  if (CONSTRAINED) {
    plan = take_turn(s, kept, start, penalty, &carried);
  } else {
    plan = run(s, kept, start, penalty, ITERATIONS_PER_PENALTY, options);
  }
  if (converged(plan) && penalty > PENALTY) plan->status = PENALTY_TOO_SMALL;
  return plan;
}
