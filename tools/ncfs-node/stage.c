#include "tools/ncfs-node/stage.h"

#include "fs/base/clock.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

struct stages {
	pthread_mutex_t lock;
	struct stage *open; /* lock */
};

struct stages *stages_new(void)
{
	struct stages *stages = memory_new(1, sizeof(*stages));

	pthread_mutex_init(&stages->lock, NULL);
	return stages;
}

void stages_free(struct stages *stages)
{
	pthread_mutex_destroy(&stages->lock);
	free(stages);
}

struct stage *stage_open(struct stages *stages, const char *name,
			 const uint8_t *digest, const struct shard *shard)
{
	struct stage *stage = memory_new(1, sizeof(*stage));

	stage->shard = *shard;
	stage->buffer = buffer_new(shard->bytes);
	stage->stages = stages;
	stage->users = 1;
	pthread_cond_init(&stage->changed, NULL);
	if (digest) {
		snprintf(stage->name, sizeof(stage->name), "%s", name);
		memcpy(stage->digest, digest, DIGEST_BYTES);
	}
	pthread_mutex_lock(&stages->lock);
	stage->next = stages->open;
	stages->open = stage;
	pthread_mutex_unlock(&stages->lock);
	return stage;
}

void stage_advance(struct stage *stage, uint32_t filled)
{
	pthread_mutex_lock(&stage->stages->lock);
	stage->filled = filled;
	pthread_mutex_unlock(&stage->stages->lock);
	pthread_cond_broadcast(&stage->changed);
}

void stage_close(struct stage *stage)
{
	struct stage **place = &stage->stages->open;

	pthread_mutex_lock(&stage->stages->lock);
	while (*place != stage)
		place = &(*place)->next;
	*place = stage->next;
	stage->closed = true;
	pthread_cond_broadcast(&stage->changed);
	pthread_mutex_unlock(&stage->stages->lock);
	stage_drop(stage);
}

struct stage *stage_find(struct stages *stages, const char *name,
			 const uint8_t *digest)
{
	pthread_mutex_lock(&stages->lock);

	struct stage *stage = stages->open;

	while (stage && (strcmp(stage->name, name) != 0 ||
			 memcmp(stage->digest, digest, DIGEST_BYTES) != 0))
		stage = stage->next;
	if (stage)
		stage->users++;
	pthread_mutex_unlock(&stages->lock);
	return stage;
}

int stage_await(struct stage *stage, uint32_t filled, unsigned patience_ms)
{
	pthread_mutex_t *lock = &stage->stages->lock;
	uint64_t deadline_ms = clock_ms() + patience_ms;

	pthread_mutex_lock(lock);
	while (stage->filled < filled && !stage->closed &&
	       clock_wait(&stage->changed, lock, deadline_ms))
		;

	int rc = stage->filled < filled ? -EIO : 0;

	pthread_mutex_unlock(lock);
	return rc;
}

void stage_drop(struct stage *stage)
{
	pthread_mutex_lock(&stage->stages->lock);

	bool last = !--stage->users;

	pthread_mutex_unlock(&stage->stages->lock);
	if (!last)
		return;
	pthread_cond_destroy(&stage->changed);
	buffer_drop(stage->buffer);
	free(stage);
}
