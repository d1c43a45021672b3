#include "fs/mount/writers.h"

struct opens {
	uint64_t ino;
	int64_t count;
};

static uint64_t key_of(const struct hash_table *table, const void *slot)
{
	(void)table;
	return ((const struct opens *)slot)->ino;
}

void writers_init(struct writers *writers)
{
	static const struct hash_kind kind = { sizeof(struct opens), key_of,
					       NULL };

	pthread_mutex_init(&writers->lock, NULL);
	hash_table_init(&writers->table, &kind);
}

void writers_clear(struct writers *writers)
{
	hash_table_clear(&writers->table);
}

void writers_count(struct writers *writers, uint64_t ino, int change)
{
	pthread_mutex_lock(&writers->lock);

	struct opens *opens = hash_table_add(&writers->table, ino);

	opens->ino = ino;
	opens->count += change;
	if (opens->count <= 0)
		hash_table_remove(&writers->table, opens);
	pthread_mutex_unlock(&writers->lock);
}

bool writers_have(struct writers *writers, uint64_t ino)
{
	pthread_mutex_lock(&writers->lock);

	bool found = hash_table_find(&writers->table, ino);

	pthread_mutex_unlock(&writers->lock);
	return found;
}

void writers_list(struct writers *writers,
		  void (*each)(void *context, uint64_t ino), void *context)
{
	pthread_mutex_lock(&writers->lock);
	for (size_t i = 0; i < hash_table_size(&writers->table); i++) {
		const struct opens *opens = hash_table_slot(&writers->table, i);

		if (opens->ino)
			each(context, opens->ino);
	}
	pthread_mutex_unlock(&writers->lock);
}
