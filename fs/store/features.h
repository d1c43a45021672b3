/*
 * What a pool may hold that release 0.1 cannot read. A feature is written to
 * the labels before its first use, and stays.
 */
#pragma once

#include "fs/store/store.h"

enum store_feature {
	FEATURE_SNAPSHOTS,
	FEATURE_CLONES,
	FEATURE_COMPRESSION,
	FEATURE_ENCRYPTION, /* only from store_create() */
	FEATURE_COUNT,
};

extern const char *const feature_names[FEATURE_COUNT];

/* A bit for each that the pool has. It may be called inside a change. */
unsigned store_features(struct store *store);
/* Outside a change. Returns once the labels have it. */
int store_require(struct store *store, enum store_feature feature);

enum store_cloning {
	/*
	 * Unless release 0.1 has made or written the pool and can still open
	 * it: anybody's cp would then close the owner's way back.
	 */
	CLONING_DEFAULT,
	CLONING_YES,
	CLONING_NO,
};

/* Whether copies are to share data. The store does not keep the wish. */
void store_set_cloning(struct store *store, enum store_cloning cloning);
bool store_clones(struct store *store);
