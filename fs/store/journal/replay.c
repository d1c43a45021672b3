/*
 * Reads the journals back. Copies of one have their frames at the same offsets,
 * so each frame is taken from any copy that has it whole.
 */
#include "fs/store/format/frame.h"
#include "fs/store/journal/private.h"

#include <errno.h>
#include <inttypes.h>

#define WINDOW_BYTES (4 * MIB)

struct copy {
	int place;
	bool unreadable; /* at the last frame tried, so it proves nothing */
	uint64_t size;
	struct buffer *window;
	uint64_t window_at;
};

struct reading {
	struct roster *roster;
	size_t window_bytes;
	uint64_t id;
	char name[BACKEND_NAME_MAX];
	struct copy copies[MEMBERS_MAX];
	unsigned count;
	uint64_t unheard;    /* the holders that cannot be asked */
	uint64_t at, number; /* of the next frame */
	struct writer decrypted;
};

static void reading_start(struct reading *reading, struct roster *roster,
			  const struct label_journal *entry, uint64_t holders)
{
	*reading = (struct reading){ .roster = roster,
				     .window_bytes = WINDOW_BYTES,
				     .id = entry->id,
				     .number = entry->first };
	journal_name(entry->id, reading->name);
	FOR_BITS (i, holders) {
		struct copy *copy = &reading->copies[reading->count];

		copy->place = (int)i;

		int rc =
			object_size(roster, (int)i, reading->name, &copy->size);

		reading->count += rc == 0;
		reading->unheard |= rc && rc != -ENOENT ? BIT(i) : 0;
	}
}

static void reading_end(struct reading *reading)
{
	for (unsigned i = 0; i < reading->count; i++)
		buffer_drop(reading->copies[i].window);
	free(reading->decrypted.data);
}

static const uint8_t *peek(const struct reading *reading, struct copy *copy,
			   uint64_t at, size_t len)
{
	if (at > copy->size || len > copy->size - at)
		return NULL;
	if (!copy->window || at < copy->window_at ||
	    at + len > copy->window_at + copy->window->size) {
		size_t ahead =
			MIN(MAX(len, reading->window_bytes), copy->size - at);

		buffer_drop(copy->window);
		copy->window_at = at;
		/* A bad sector further on must not hide this frame. */
		if (object_read(reading->roster, copy->place, reading->name, at,
				ahead, &copy->window))
			copy->unreadable = object_read(
				reading->roster, copy->place, reading->name, at,
				len, &copy->window);
	}
	return copy->window ? copy->window->data + (at - copy->window_at)
			    : NULL;
}

static const uint8_t *frame_at(struct reading *reading, struct copy *copy,
			       uint64_t at, size_t *len, uint64_t *number)
{
	const uint8_t *bytes = peek(reading, copy, at, FRAME_HEADER_BYTES);

	*len = bytes ? frame_length(bytes, reading->id, number) : 0;
	bytes = *len ? peek(reading, copy, at, *len) : NULL;
	return bytes ? frame_open(roster_keyring(reading->roster), bytes, *len,
				  reading->id, &reading->decrypted)
		     : NULL;
}

static const uint8_t *next_frame(struct reading *reading, size_t *len)
{
	for (unsigned i = 0; i < reading->count; i++) {
		struct copy *copy = &reading->copies[i];
		uint64_t number = 0;

		copy->unreadable = false;

		const uint8_t *frame =
			frame_at(reading, copy, reading->at, len, &number);

		if (frame && number == reading->number) {
			reading->at += *len;
			reading->number++;
			return frame;
		}
	}
	return NULL;
}

/* A torn write is the last thing in a journal; rot may have frames after it. */
static bool has_later_frame(struct reading *reading, struct copy *copy)
{
	for (uint64_t at = reading->at; at + FRAME_HEADER_BYTES <= copy->size;
	     at++) {
		const uint8_t *header =
			peek(reading, copy, at, FRAME_HEADER_BYTES);
		uint64_t number;
		size_t len;

		if (!header)
			return false;
		/* Any one holder could make up a header, and so bar the mount.
		 */
		if (header[0] == FRAME_MAGIC[0] &&
		    frame_length(header, reading->id, &number) &&
		    number > reading->number &&
		    (!roster_keyring(reading->roster) ||
		     frame_at(reading, copy, at, &len, &number)))
			return true;
	}
	return false;
}

static bool is_the_end(struct reading *reading)
{
	bool seen = false;

	for (unsigned i = 0; i < reading->count; i++) {
		seen |= !reading->copies[i].unreadable;
		if (has_later_frame(reading, &reading->copies[i]))
			return false;
	}
	return seen;
}

/* Whether no frame was ever begun where the copy is being read. */
static bool ends_cleanly(struct reading *reading, struct copy *copy)
{
	if (copy->size < reading->at)
		return false;
	for (uint64_t at = reading->at; at < copy->size; at++) {
		const uint8_t *byte = peek(reading, copy, at, 1);

		if (!byte || *byte)
			return false;
	}
	return true;
}

/*
 * A frame is synced once every holder has it, so one copy that ends cleanly
 * shows that the next frame was not. With none, a torn write and rot look
 * alike, and only the holders that were not heard could tell.
 */
static void weigh_end(struct journal *journal, struct reading *reading)
{
	unsigned witnesses = 0;

	journal->end_at = reading->at;
	for (unsigned i = 0; i < reading->count; i++) {
		struct copy *copy = &reading->copies[i];

		witnesses += !copy->unreadable && ends_cleanly(reading, copy);
		reading->unheard |= copy->unreadable ? BIT(copy->place) : 0;
	}
	if (witnesses == 1 && reading->unheard)
		log_warning("the pool was not closed, and only one copy of its "
			    "journal shows where that ends");
	if (witnesses)
		return;
	mutex_lock(journal->lock);
	roster_set_doubted(journal->roster, reading->unheard);
	mutex_unlock(journal->lock);
	log_warning(
		"frame %" PRIu64 " of the journal is torn or damaged in "
		"every copy that is present. The tree is shown as it was "
		"before; unless a power cut tore the frame, the last synced "
		"changes are missing",
		reading->number);
}

int replay_journal(struct journal *journal, const struct label_journal *entry,
		   uint64_t at, replay_fn *each, void *context)
{
	uint64_t first = journal->number;
	struct reading reading;
	int rc = 0;

	reading_start(&reading, journal->roster, entry, entry->holders);
	reading.at = at;
	reading.number = first;
	while (!rc && (!entry->last || reading.number <= entry->last)) {
		struct value frame = { 0 };

		frame.bytes = next_frame(&reading, &frame.len);
		if (!frame.bytes) {
			if (entry->last || reading.number == first ||
			    !(is_the_end(&reading) ||
			      journal->options->degraded))
				rc = -ENODEV;
			else
				weigh_end(journal, &reading);
			break;
		}
		rc = each(context, reading.number - 1, frame);
		if (!entry->last)
			write_bytes(&journal->unsent, frame.bytes, frame.len);
	}
	reading_end(&reading);
	return rc;
}

bool replay_has_frame(struct roster *roster, const struct label_journal *entry,
		      const struct index_place *place)
{
	struct reading reading;
	size_t len;

	reading_start(&reading, roster, entry, entry->holders);
	reading.at = place->at;
	reading.number = place->frame;
	reading.window_bytes = 0;

	bool found = next_frame(&reading, &len);

	reading_end(&reading);
	return found;
}

int replay_visit(struct journal *journal, const struct label_journal *entry,
		 replay_fn *each, void *context)
{
	struct reading reading;
	int rc = 0;

	reading_start(&reading, journal->roster, entry, entry->holders);
	while (!rc && reading.number <= entry->last) {
		uint64_t number = reading.number;
		struct value frame = { 0 };

		frame.bytes = next_frame(&reading, &frame.len);
		rc = frame.bytes ? each(context, number, frame) : -EIO;
	}
	reading_end(&reading);
	return rc;
}

bool replay_check(struct journal *journal, const struct label_journal *entry,
		  int place, uint64_t last, uint64_t *bytes)
{
	struct reading reading;
	size_t len;

	reading_start(&reading, journal->roster, entry, BIT(place));
	while (reading.number <= last && next_frame(&reading, &len))
		*bytes += len;
	reading_end(&reading);
	return reading.number > last;
}
