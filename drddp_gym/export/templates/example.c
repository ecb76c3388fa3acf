/* Runs the controller on $steps states that were recorded in Python, and compares the controls.
 * It exits with 0 if they agree. */
#include <math.h>
#include <stdio.h>

#include "../$name.h"

#define STEPS $steps
#define TOLERANCE $tolerance /* as a share of each control's range */

$tables

static ${name}_state state;

int main(void) {
  int failures = 0;
  ${name}_reset(&state);
  for (int t = 0; t < STEPS; t++) {
    double u[${NAME}_NU], worst = 0;
    int status = ${name}_step(&state, recorded_x + t * ${NAME}_NX, NULL, NULL, u);
    int agrees = status == recorded_status[t];
    for (int a = 0; a < ${NAME}_NU; a++) {
      double error = fabs(u[a] - recorded_u[t * ${NAME}_NU + a]) / range[a];
      agrees = agrees && error <= TOLERANCE;
      worst = fmax(worst, error);
    }
    printf("step %2d: %s after %ld iterations, %.1e from Python%s\n", t, ${name}_status_name(status),
           state.report.iterations, worst, agrees ? "" : "  <-- differs");
    failures += !agrees;
  }
  printf("%s: %d of %d steps agree. The state takes %lu bytes.\n", failures ? "FAILED" : "PASSED",
         STEPS - failures, STEPS, (unsigned long)sizeof state);
  return failures != 0;
}
