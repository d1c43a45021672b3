/*
 * What recovery knows of the reads. It keeps two temperatures for each segment:
 * one of all its reads, which orders a repair, and one of those that come back
 * to it (visits.h), which picks its layout and is kept only while there is a
 * hot one. Every call is safe from any thread.
 */
#pragma once

#include "recovery/tracker.h"

struct heat;

/* Loads what was saved. */
struct heat *heat_new(struct store *store);
void heat_free(struct heat *heat);
/* Returns how many records that took. */
uint64_t heat_save(struct heat *heat);

/* As struct store_observer has them. */
void heat_note_read(struct heat *heat, const struct store_read_event *event);
void heat_note_move(struct heat *heat, uint64_t from, uint64_t to, double part);
void heat_forget(struct heat *heat, uint64_t segment);

struct tracker *heat_of_reads(struct heat *heat);
struct tracker *heat_of_visits(struct heat *heat);

/* As the last several reads that met a loss all found the backends. */
bool heat_is_seekless(const struct heat *heat);
