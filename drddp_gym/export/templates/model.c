/* The model's dynamics, costs and constraints, and their derivatives, as CasADi writes them. */
#include <float.h>

#include "${name}_internal.h"

$functions
