/* $name: a receding-horizon controller, exported by drddp-gym $version.
 *
$summary
 *
 *     static ${name}_state state;
 *     ${name}_reset(&state);
 *     for (;;) {
 *       int status = ${name}_step(&state, x, NULL, NULL, u);
 *     }
 *
 * The library is every .c file in this folder. It is C99, and needs only the maths library. It has
 * no heap, no recursion, no global state and no I/O, so any number of controllers can run at once,
 * each with its own state. Arrays are of doubles, by rows.
 */
#ifndef ${NAME}_H
#define ${NAME}_H

#define ${NAME}_NX $nx /* states */
#define ${NAME}_NU $nu /* controls */
#define ${NAME}_NW $nw /* disturbances */
#define ${NAME}_NP $np /* parameters */
#define ${NAME}_HORIZON $horizon
#define ${NAME}_MAX_ITERATIONS $max_iterations /* of one step, over all its attempts */

/* What ${name}_step returns. Whichever it is, u is finite and within its bounds. */
#define ${NAME}_CONVERGED 0 /* neither player can gain more than the tolerance */
#define ${NAME}_ITERATION_LIMIT 1 /* the best plan so far; the next step goes on from it */
#define ${NAME}_PENALTY_TOO_SMALL 2 /* no saddle point at the penalty; solved at report.penalty */
#define ${NAME}_STALLED 3 /* no step helps, yet this is not a solution */
#define ${NAME}_NOT_FINITE 4 /* the model gave NaN or infinity; see report.fell_back */
#define ${NAME}_INFEASIBLE 5 /* the hard constraints cannot be met; the plan violates them least */
/* Errors are negative. Nothing is solved, and the state stays as it was. */
#define ${NAME}_BAD_INPUT (-1) /* x is NULL, or an input has a NaN or an infinity */
#define ${NAME}_NOT_RESET (-2) /* state or u is NULL, or ${name}_reset has not been called */

/* How the last solve went. Read it as state.report. */
typedef struct {
  long iterations;
  double penalty; /* the lambda that its plan is for; infinite with no adversary */
  double cost; /* the stage and terminal costs along that plan */
  double violation; /* its largest violation of a hard constraint, margin included */
  int fell_back; /* whether there was no plan, so that u is the last good plan's feedback law, or
                    with none the admissible control nearest zero */
} ${name}_report;

/* ${name}_state is all of a controller's memory: at most $state_bytes bytes. Make it static, since
 * it may not fit a stack. It holds no pointers, so it can be copied. */
#include "${name}_state.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Start an episode: forget the last plan. Call it before the first step. */
void ${name}_reset(${name}_state *state);

/* Plan from x, and write the first control to u. Call it once for each step of the plant.
 *
 *   x           (NX)
 *   parameters  (HORIZON + 1, NP), from this step on
 *   means       (HORIZON, NW): the disturbances to expect, from this step on
 *   u           (NU)
 *
 * NULL for parameters or for means stands for those given to reset() in Python.
 * $defaults
 */
int ${name}_step(
    ${name}_state *state, const double *x, const double *parameters, const double *means, double *u);

/* A status's name, such as "CONVERGED". */
const char *${name}_status_name(int status);

#ifdef __cplusplus
}
#endif
#endif
