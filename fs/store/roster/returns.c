/* Looks in on the members, and takes back those that are fit to return. */
#include "fs/base/clock.h"
#include "fs/store/format/frame.h"
#include "fs/store/roster/private.h"
#include "fs/store/scan/scan.h"

#include <errno.h>
#include <string.h>

#define BACKOFF_MS_MIN 1000
#define BACKOFF_MS_MAX 600000
/* For one that was only slow, or whose server was busy. */
#define BACKOFF_MS_MILD 30000
/* Looking is cheap, so a backend that is plainly absent is asked this often. */
#define ABSENT_PROBE_MS 2000

static unsigned patience_ms(const struct roster *roster)
{
	return MIN(PATIENCE_MS, roster->options->deadline_ms);
}

struct tail {
	uint64_t journal;
	unsigned frames; /* that start at `at` or right after: up to two */
};

static int count_frames(struct backend *backend, struct call *call)
{
	struct tail *tail = call->data;
	uint8_t header[FRAME_HEADER_BYTES];
	struct backend_range range = { call->at, sizeof(header), header };

	for (uint64_t number; tail->frames < 2; tail->frames++) {
		int rc = backend->ops->read(backend, call->name, &range, 1);
		size_t len =
			rc ? 0 : frame_length(header, tail->journal, &number);

		if (!len)
			return rc == -ENOENT || rc == -EIO ? 0 : rc;
		range.at += len;
	}
	return 0;
}

static bool is_open_journal(const struct label *label, uint64_t id)
{
	const struct label_journal *last =
		&label->journals[MAX(label->journal_count, 1) - 1];

	return label->journal_count && last->id == id && !last->last;
}

/*
 * One frame past the end may have been in flight at the crash. A second proves
 * that the first was synced, and that the copies which the pool read had lost
 * it without a trace.
 */
int returns_check_journal(struct roster *roster, struct call *found)
{
	mutex_lock(roster->lock);

	int place = label_find(roster->label, scan_of(found)->member);
	const struct label_member entry = roster->label->members[MAX(place, 0)];
	const struct label *own = scan_of(found)->label;
	bool settled = place < 0 || !own ||
		       !is_open_journal(own, entry.end_journal) ||
		       is_open_journal(roster->label, entry.end_journal);

	mutex_unlock(roster->lock);
	if (settled)
		return 0;

	struct batch *batch = batch_new();
	struct call *call = batch_add(batch, found->link, count_frames, "");
	struct tail *tail = memory_new(1, sizeof(*tail));

	tail->journal = entry.end_journal;
	journal_name(tail->journal, call->name);
	call->at = entry.end_at;
	call->data = tail;
	call->free_data = free;
	batch_run(batch, roster->options->deadline_ms);

	unsigned frames = call->rc ? 0 : tail->frames;
	int rc = frames > 1 ? -EMLINK : call->rc;

	if (frames)
		log_message(frames > 1 ? LOG_LEVEL_ERROR : LOG_LEVEL_WARNING,
			    "%s has more of the journal than the pool found "
			    "after its crash: %s",
			    link_address(found->link),
			    frames > 1 ? "synced changes are missing from the "
					 "tree, and it is left as it is"
				       : "one frame, whose changes are lost "
					 "if they had been synced");
	batch_drop(batch);
	return rc;
}

/* Writes its own label over its older copy, which needs no room. */
static int try_writing(struct roster *roster, struct call *found)
{
	const struct label_scan *scan = scan_of(found);
	struct writer bytes = { 0 };

	if (scan->label)
		label_encode(scan->label, roster->options->keyring, &bytes);
	else
		write_u64(&bytes, 0);

	struct buffer *buffer = buffer_copy(bytes.data, bytes.len);
	struct batch *batch = batch_new();
	struct call *call = batch_add(batch, found->link, call_put, "");

	label_name(scan->pool, scan->member, scan->older_copy, call->name);
	call_add_part(&call->items, buffer->data, buffer->size);
	batch_keep(batch, buffer);
	buffer_drop(buffer);
	free(bytes.data);
	batch_run(batch, patience_ms(roster));

	int rc = call->rc == -ENOSPC ? 0 : call->rc;

	if (rc && rc != -ETIMEDOUT)
		memcpy(found->feedback.reason, call->feedback.reason,
		       REASON_BYTES_MAX);
	batch_drop(batch);
	return rc;
}

/* The place of the member that a call found fit to be read again, or -1. */
static int vet(struct roster *roster, struct call *call)
{
	struct label_scan *scan = scan_of(call);

	if (roster->options->keyring)
		scan_authenticate(call, roster->options->keyring);
	if (call->rc)
		return -1;
	mutex_lock(roster->lock);

	int place = label_find(roster->label, scan->member);
	bool active = roster->active && !roster->fenced;

	/* Until it writes, the pool may be the copy, and this the original. */
	if (place >= 0 && roster->online & BIT(place))
		place = -1;
	else if (history_is_apart(roster->label, scan) ||
		 (scan->label && label_is_encrypted(scan->label) !=
					 label_is_encrypted(roster->label)) ||
		 (!active && history_is_denied(roster->label, scan)))
		call->rc = -EMLINK;
	mutex_unlock(roster->lock);
	if (place >= 0 && !call->rc)
		call->rc = returns_check_journal(roster, call);
	if (place >= 0 && !call->rc && active && !scan->unwritable) {
		int rc = try_writing(roster, call);

		if (rc == -ETIMEDOUT || rc == -ENOTCONN)
			call->rc = rc;
		else
			scan->unwritable = rc;
	}
	return call->rc ? -1 : place;
}

/* Keeps the cause of an absence up to date. */
static bool note_absence(struct roster *roster, const struct call *call)
{
	enum member_trouble trouble = trouble_of(call->rc);
	bool news = false;

	assert(mutex_is_held(roster->lock));
	FOR_BITS (i, roster->known & ~roster->online) {
		const struct member *member = &roster->members[i];
		const char *address = roster->label->members[i].address;

		/* Whether it is more than slow is for the deadline to say. */
		if (strcmp(address, link_address(call->link)) != 0 ||
		    call->rc == -ETIMEDOUT || trouble == TROUBLE_HOST)
			continue;
		if (trouble == TROUBLE_APART && member->trouble != trouble)
			log_error("%s was written apart from this pool, and is "
				  "not used",
				  address);
		news |= member->trouble != trouble || member->readable;
		roster_set(roster, (int)i, trouble, false, call_cause(call));
		roster_update(roster);
	}
	return news;
}

/* One that keeps failing is left alone for longer each time. */
static void back_off(struct endpoint *endpoint, const struct member *member)
{
	bool mild = member->trouble == TROUBLE_SLOW ||
		    member->trouble == TROUBLE_SERVER;

	if (clock_ms() - member->down_since_ms > BACKOFF_MS_MAX)
		endpoint->backoff_ms = 0;
	endpoint->backoff_ms =
		MIN(MAX(2 * endpoint->backoff_ms, BACKOFF_MS_MIN),
		    mild ? BACKOFF_MS_MILD : BACKOFF_MS_MAX);
	endpoint->next_probe_ms = clock_ms() + endpoint->backoff_ms;
}

/* Returns whether anything changed. */
static bool take_back(struct roster *roster, struct endpoint *endpoint,
		      const struct call *call, int place)
{
	assert(mutex_is_held(roster->lock));
	endpoint->next_probe_ms = clock_ms() + ABSENT_PROBE_MS;
	if (place < 0) {
		if (!call->rc || call->rc == -EMLINK)
			endpoint->next_probe_ms += BACKOFF_MS_MAX;
		return call->rc && note_absence(roster, call);
	}

	const struct member *member = &roster->members[place];
	const struct member before = *member;
	int unwritable = scan_of(call)->unwritable;

	if (unwritable && before.readable &&
	    before.trouble == trouble_of(unwritable))
		return false;
	survey_attach(roster, call, place);
	if (!member->trouble) {
		back_off(endpoint, &before);
		roster->label->members[place].unswept = true;
		roster->relabel = true;
		log_info("%s is back", link_address(endpoint->link));
	}
	roster_update(roster);
	return true;
}

static bool is_in_use(const struct roster *roster,
		      const struct endpoint *endpoint)
{
	FOR_BITS (i, roster->online)
		if (roster->members[i].link == endpoint->link)
			return true;
	return false;
}

void returns_take(struct roster *roster, bool all)
{
	struct batch *batch = batch_new();
	bool news = false;

	mutex_lock(&roster->membership_lock);
	mutex_lock(roster->lock);
	/* A write that was left behind must land before any later one. */
	for (struct endpoint *endpoint = roster->endpoints; endpoint;
	     endpoint = endpoint->next)
		if (roster->online != roster->known && !endpoint->retired &&
		    !is_in_use(roster, endpoint) &&
		    !link_late_since_ms(endpoint->link) &&
		    (all || clock_ms() >= endpoint->next_probe_ms))
			scan_add(batch, endpoint->link, roster->pool);
	mutex_unlock(roster->lock);
	batch_run(batch, patience_ms(roster));
	for (struct call *call = batch_calls(batch); call; call = call->next) {
		int place = vet(roster, call);

		mutex_lock(roster->lock);
		for (struct endpoint *endpoint = roster->endpoints; endpoint;
		     endpoint = endpoint->next)
			if (endpoint->link == call->link)
				news |= take_back(roster, endpoint, call,
						  place);
		mutex_unlock(roster->lock);
	}
	mutex_unlock(&roster->membership_lock);
	batch_drop(batch);
	if (news) {
		pthread_cond_broadcast(&roster->wake);
		notify_members_changed(roster);
	}
}

static int find_label(struct backend *backend, struct call *call)
{
	uint8_t pool[POOL_ID_BYTES];
	uint32_t member;

	/* A call for its space follows, and unlike a listing wakes no disk. */
	if (backend->ops->space_needs_anchor)
		return 0;

	int rc = scan_identify(backend, pool, &member);

	return rc == -ENOENT || (!rc && member != call->at) ? -ENOTCONN : rc;
}

void roster_probe(struct roster *roster)
{
	struct batch *batch = batch_new();

	mutex_lock(roster->lock);
	FOR_BITS (i, roster->online)
		if (!link_late_since_ms(roster->members[i].link))
			roster_call(roster, batch, BIT(i), find_label, "");
	for (struct call *call = batch_calls(batch); call; call = call->next)
		call->at = roster->label->members[call->index].id;
	mutex_unlock(roster->lock);
	batch_run(batch, patience_ms(roster));
	mutex_lock(roster->lock);
	roster_note_reads(roster, batch);
	mutex_unlock(roster->lock);
	batch_drop(batch);
	returns_take(roster, true);
	space_refresh(roster, 0);
}
