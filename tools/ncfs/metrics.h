/* A pool's status in Prometheus's text format. */
#pragma once

#include "tools/common/json.h"

void metrics_print(const json_t *status);
