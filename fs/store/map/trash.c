/*
 * Gives space back. An object is removed only once the change that made it
 * useless is durable. The list is not stored: after a crash, or on a member
 * that was away, a sweep finds what was left.
 */
#include "fs/store/map/private.h"

#include <stdio.h>
#include <string.h>

/* Few enough calls to leave each backend threads for reads and the journal. */
#define NAMES_A_CALL 4
#define NAMES_A_MEMBER 32

struct trash_item {
	uint32_t member;
	uint64_t change; /* that must be durable first */
	char name[BACKEND_NAME_MAX];
};

void trash_add(struct map *map, uint32_t member, const char *name)
{
	bool changing = map->pending.len > 0;
	struct trash_item item = { .member = member,
				   .change = map->changes + changing };

	assert(mutex_is_held(map->lock));
	snprintf(item.name, sizeof(item.name), "%s", name);
	if (member && !roster_is_broken(map->roster))
		write_bytes(&map->trash, &item, sizeof(item));
	space_note_trash(map->roster, true);
	/* Counted here too, in case the running change is the last one. */
	map->changes = item.change;
}

void trash_shard(struct map *map, const struct segment *segment,
		 unsigned position)
{
	char name[BACKEND_NAME_MAX];

	assert(mutex_is_held(map->lock));
	shard_name(segment->id, position, segment->shards[position].tag, name);
	trash_add(map, segment->shards[position].member, name);
}

void trash_unused_shard(struct map *map, const struct segment *segment,
			unsigned position)
{
	struct trash_item item = { .member = segment->shards[position].member };

	assert(mutex_is_held(map->lock));
	shard_name(segment->id, position, segment->shards[position].tag,
		   item.name);
	write_bytes(&map->trash, &item, sizeof(item));
}

void trash_forget(struct map *map, uint32_t member)
{
	struct trash_item *items = (struct trash_item *)map->trash.data;

	assert(mutex_is_held(map->lock));
	for (size_t i = 0; i < map->trash.len / sizeof(*items); i++)
		if (items[i].member == member)
			items[i].member = 0;
}

int trash_take_due(struct map *map, uint64_t durable, struct batch *batch)
{
	struct trash_item *items = (struct trash_item *)map->trash.data;
	size_t count = map->trash.len / sizeof(*items), kept = 0, i;
	unsigned names[MEMBERS_MAX] = { 0 };
	struct call *calls[MEMBERS_MAX] = { 0 };
	int taken = 0;

	assert(mutex_is_held(map->lock));
	assert(durable <= map->durable_changes);
	for (i = 0; i < count; i++) {
		int place =
			label_find(roster_label(map->roster), items[i].member);

		if (items[i].change > durable ||
		    roster_is_fenced(map->roster)) {
			items[kept++] = items[i];
			continue;
		}
		if (place < 0 || !(roster_online(map->roster) & BIT(place)))
			continue;
		if (names[place] == NAMES_A_MEMBER)
			break;
		if (names[place]++ % NAMES_A_CALL == 0) {
			calls[place] = batch_add(
				batch, roster_link(map->roster, place),
				call_remove, "");
			calls[place]->index = (unsigned)place;
		}
		write_bytes(&calls[place]->items, items[i].name,
			    BACKEND_NAME_MAX);
		taken++;
	}
	if (i < count)
		memmove(items + kept, items + i, (count - i) * sizeof(*items));
	map->trash.len = (kept + count - i) * sizeof(*items);
	return taken;
}

size_t trash_count(const struct map *map)
{
	return map->trash.len / sizeof(struct trash_item);
}
