/* Small named records that the commands keep in the pool. */
#pragma once

#include "fs/base/bytes.h"
#include "fs/store/store.h"

#define NOTE_COSTS "costs"	     /* by costs_encode() */
#define NOTE_UNFINISHED "unfinished" /* see reshape.c */

/* Empty if there is none. Free its data. */
struct writer note_read(struct store *store, const char *name);
/* Durably. No bytes delete it. */
int note_write(struct store *store, const char *name, const void *bytes,
	       size_t len);
