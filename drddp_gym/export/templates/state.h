/* The layout of ${name}_state. Include $name.h, not this. Only `report` is for you to read. */
#ifndef ${NAME}_STATE_H
#define ${NAME}_STATE_H

#include <stdbool.h>
#include <stdint.h>

$structs

#endif
