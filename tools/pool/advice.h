/* What a status means for the data, and which command comes next. */
#pragma once

#include "tools/common/json.h"

/* "all data is readable; the pool survives 1 more loss". Free it. */
char *advice_verdict(const json_t *status);

/* An array of sentences. `pool` is the pool file as the user spelled it. */
json_t *advice_next(const json_t *status, const char *pool);

/* A sentence if backends share a device, or else NULL. Free it. */
char *advice_sharing(unsigned most_on_one_device, unsigned tolerance);

/* Logs the verdict and what comes next, unless there is nothing to do. */
void advice_log(const json_t *status, const char *pool);
