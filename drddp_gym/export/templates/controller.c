/* The search around the DDP iteration, and the step from one plan to the next.
 *
 * Each part follows the module of drddp_gym that it names, where the reasons are given.
 */
#include "${name}_internal.h"

typedef ${name}_state State;

enum {
  CONVERGED = ${NAME}_CONVERGED,
  ITERATION_LIMIT = ${NAME}_ITERATION_LIMIT,
  PENALTY_TOO_SMALL = ${NAME}_PENALTY_TOO_SMALL,
  STALLED = ${NAME}_STALLED,
  NOT_FINITE = ${NAME}_NOT_FINITE,
  INFEASIBLE = ${NAME}_INFEASIBLE
};

/* This controller's sizes and settings, and the constants of the Python that it follows. */
$constants
#define NZ (NX + NU) /* a row of a nominal trajectory */
#define LENGTH(array) ((long)(sizeof(array) / sizeof *(array)))

$tables

$parts
