/*
 * Chooses the segments that have the hot layout, and moves them there and back.
 * One thread at a time.
 *
 * Segments rank by their visits for each byte. One is promoted if it stands
 * well clear of the pool's mean, and stays until it has fallen to half of the
 * mean, or one half as hot again needs its place in the share. So nothing
 * swings to and fro, and a pass over all files, which warms all alike, moves
 * nothing.
 */
#pragma once

#include "recovery/heat.h"
#include "recovery/recovery.h"

struct tiers;

struct tiers *tiers_new(struct store *store, struct heat *heat);
void tiers_free(struct tiers *tiers);

/* Whether enough has changed since the last plan for another. It is quick. */
bool tiers_are_stale(struct tiers *tiers);
/* Replaces the moves to be made. -ENOTCONN: the pool is not steady. */
int tiers_plan(struct tiers *tiers);
/* Makes the next move. 1: it did, or tried. 0: none is left. Or an error. */
int tiers_move(struct tiers *tiers, struct retier_report *report);
