/* Matches the backends at the pool file's addresses to the pool's members. */
#include "fs/base/clock.h"
#include "fs/store/roster/private.h"
#include "fs/store/scan/scan.h"

#include <errno.h>
#include <string.h>

#define SURVEY_MS 4000

struct endpoint *endpoint_add(struct roster *roster, struct backend *backend)
{
	struct endpoint *endpoint = memory_new(1, sizeof(*endpoint));
	struct endpoint **link = &roster->endpoints;

	endpoint->link = link_open(
		backend, roster->options->manual       ? LINK_UNTHREADED
			 : roster->options->first_come ? LINK_FIRST_COME
						       : LINK_READERS_FIRST);
	while (*link)
		link = &(*link)->next;
	*link = endpoint;
	return endpoint;
}

void endpoints_retire(struct roster *roster, const char *address)
{
	assert(mutex_is_held(&roster->membership_lock));
	for (struct endpoint *endpoint = roster->endpoints; endpoint;
	     endpoint = endpoint->next)
		if (strcmp(link_address(endpoint->link), address) == 0) {
			mutex_lock(roster->lock);

			int place = roster_place(roster, endpoint->link);

			if (place >= 0)
				roster_fail(roster, place, TROUBLE_ABSENT,
					    false, CAUSE_NO_LABEL);
			mutex_unlock(roster->lock);
			endpoint->retired = true;
			link_close(endpoint->link);
		}
}

static void set_address(struct roster *roster, int place, const char *address)
{
	free(roster->label->members[place].address);
	roster->label->members[place].address = memory_string(address);
}

void survey_attach(struct roster *roster, const struct call *call, int place)
{
	const struct label_scan *scan = scan_of(call);
	struct label_member *entry = &roster->label->members[place];
	struct member *member = &roster->members[place];

	assert(mutex_is_held(roster->lock));
	FOR_BITS (i, roster->known)
		if (roster->members[i].link == call->link) {
			roster->members[i].link = NULL;
			roster->members[i].readable = false;
		}
	member->link = call->link;
	member->next_copy = scan->older_copy;
	member->generation = scan->label ? scan->label->generation : 0;
	member->space = call->space;
	member->has_ballast = false;
	member->returns++;
	member->breaks = call->space.breaks;
	member->moved = strcmp(entry->address, link_address(call->link)) != 0;
	/* It may lack writes that it once had. */
	member->unlisted |= member->generation < entry->generation;
	entry->unswept |= member->unlisted;
	entry->stored = member->generation;
	entry->stored_era = scan->label ? scan->label->era : 0;
	set_address(roster, place, link_address(call->link));
	if (scan->bad_copy) {
		member->checksum_errors++;
		roster->bad_metadata |= roster->options->read_only;
		log_warning("%s: a copy of its label is damaged",
			    entry->address);
	}

	int rc = scan->unwritable;
	const char *cause = rc ? cause_of(&call->feedback, rc) : "";

	/* To a reader, a backend that it may only read is there. */
	if (roster->options->read_only && blame_of(rc) == BLAME_CALLER) {
		error_format(&roster->denied, "%s cannot be written: %s",
			     entry->address, cause);
		rc = 0;
	}
	roster_set(roster, place, rc ? trouble_of(rc) : TROUBLE_NONE, true,
		   rc ? cause : "");
}

int survey_check_refusals(const struct batch *batch, struct error *error)
{
	const struct call *first = NULL;

	for (const struct call *c = batch_calls(batch); c; c = c->next) {
		const struct label_scan *scan = scan_of(c);
		const char *address = link_address(c->link);

		if (c->rc == -EBUSY)
			return error_set(error, c->rc,
					 "the pool is in use by %s",
					 scan->label && !scan->label->clean &&
							 scan->label->holder[0]
						 ? scan->label->holder
						 : "another process");
		if (c->rc == -EPROTONOSUPPORT)
			return error_set(error, c->rc, "%s has %s", address,
					 scan->unsupported.text);
		if (blame_of(c->rc) == BLAME_HOST)
			return error_set(error, c->rc,
					 "cannot open %s, as this host is at a "
					 "limit: %s",
					 address, call_cause(c));
		if (c->rc)
			continue;
		if (first && memcmp(scan_of(first)->pool, scan->pool,
				    POOL_ID_BYTES) != 0)
			return error_set(error, -EINVAL,
					 "%s and %s belong to different pools",
					 link_address(first->link), address);
		first = c;
	}
	return 0;
}

/* Of several copies of one member, the newest counts. */
static const struct call *find_member(const struct batch *batch, uint32_t id)
{
	const struct call *best = NULL;

	for (const struct call *c = batch_calls(batch); c; c = c->next)
		if (!c->rc && scan_of(c)->member == id &&
		    (!best ||
		     label_is_newer(scan_of(c)->label, scan_of(best)->label)))
			best = c;
	return best;
}

static bool is_named(const struct roster *roster, const char *address)
{
	FOR_BITS (i, roster->known)
		if (strcmp(roster->label->members[i].address, address) == 0)
			return true;
	return false;
}

static bool is_listed(const struct batch *batch, const char *address)
{
	for (const struct call *c = batch_calls(batch); c; c = c->next)
		if (strcmp(link_address(c->link), address) == 0)
			return true;
	return false;
}

static bool is_taken(const struct roster *roster, const char *address)
{
	FOR_BITS (i, roster->readable)
		if (strcmp(roster->label->members[i].address, address) == 0)
			return true;
	return false;
}

/*
 * After disks have moved, a missing member's last address may be out of date,
 * or another's. It then goes by an address that turned out to hold no member.
 */
static void name_missing(struct roster *roster, const struct batch *batch)
{
	FOR_BITS (i, roster_staying(roster) & ~roster->readable) {
		const char *address = roster->label->members[i].address;

		if (is_listed(batch, address) && !is_taken(roster, address))
			continue;
		for (const struct call *c = batch_calls(batch); c; c = c->next)
			if (!is_named(roster, link_address(c->link))) {
				set_address(roster, (int)i,
					    link_address(c->link));
				break;
			}
	}
}

static void explain_unused(struct roster *roster, const struct call *call)
{
	const char *address = link_address(call->link);
	int rc = call->rc;

	if (rc && rc != -ENOENT && rc != -ENOTCONN)
		log_warning("%s is not used: %s", address, call_cause(call));
	else if (!rc && label_find(roster->label, scan_of(call)->member) < 0)
		log_warning("%s is no longer part of the pool", address);
	else if (!rc)
		log_warning("%s is a second copy of another backend, and is "
			    "not used",
			    address);
	FOR_BITS (i, roster->known & ~roster->readable)
		if (strcmp(roster->label->members[i].address, address) == 0)
			roster_set(roster, (int)i,
				   rc ? trouble_of(rc) : TROUBLE_ABSENT, false,
				   rc ? call_cause(call)
				      : "it holds another backend");
}

static void enrol(struct roster *roster, struct batch *batch,
		  const struct call *newest)
{
	struct label *label = scan_of(newest)->label;

	roster->label = label;
	memcpy(roster->pool, label->pool, POOL_ID_BYTES);
	for (struct call *c = batch_calls(batch); c; c = c->next)
		if (!c->rc)
			c->rc = returns_check_journal(roster, c);
	mutex_lock(roster->lock);
	for (int i = 0; i < MEMBERS_MAX; i++) {
		const struct call *call =
			find_member(batch, label->members[i].id);

		roster->members[i].down_since_ms = clock_ms();
		if (call && label->members[i].id)
			survey_attach(roster, call, i);
		else
			roster_set(roster, i, TROUBLE_ABSENT, false,
				   CAUSE_NO_LABEL);
	}
	for (const struct call *c = batch_calls(batch); c; c = c->next)
		if (!c->rc && c != newest && scan_of(c)->label)
			label_absorb(label, scan_of(c)->label);
	scan_of(newest)->label = NULL;
	roster_update(roster);
	name_missing(roster, batch);
	for (const struct call *c = batch_calls(batch); c; c = c->next)
		if (!is_taken(roster, link_address(c->link)))
			explain_unused(roster, c);
	roster->random = roster->options->seed * 0x9e3779b97f4a7c15 +
			 ((uint64_t)label->generation << 32) +
			 roster->online * 0x2545f4914f6cdd1d;
	roster->era = roster_random(roster);
	mutex_unlock(roster->lock);
}

/* What the caller may not see is not lost. */
static int explain_ruin(const struct batch *batch, struct error *error)
{
	const struct call *first = batch_calls(batch);

	for (const struct call *c = first; c; c = c->next)
		if (blame_of(c->rc) == BLAME_CALLER)
			return error_set(error, c->rc, "cannot open %s: %s",
					 link_address(c->link), call_cause(c));
	if (!first)
		return error_set(error, -ENODEV,
				 "no backend of the pool is present: the list "
				 "is empty");
	return error_set(
		error, -ENODEV, "no backend of the pool is present: %s: %s",
		link_address(first->link),
		first->rc ? call_cause(first) : "it has only damaged labels");
}

int survey_open(struct roster *roster, const uint8_t *id, struct error *error)
{
	unsigned deadline_ms = roster->options->deadline_ms;
	unsigned wait_ms = MIN(SURVEY_MS, deadline_ms), count = 0;
	struct batch *batch = batch_new();
	const struct call *newest = NULL;

	for (struct endpoint *endpoint = roster->endpoints; endpoint;
	     endpoint = endpoint->next, count++)
		scan_add(batch, endpoint->link, id);

	/* Disks may be spinning up: wait for those that it must have. */
	unsigned late = batch_wait(batch, wait_ms);

	if (late == count || (2 * late >= count && !roster->options->read_only))
		wait_ms = deadline_ms;
	batch_run(batch, wait_ms);

	int rc = survey_check_refusals(batch, error);

	/* A label that asks for a later release may be a forged one. */
	if (!rc || rc == -EPROTONOSUPPORT) {
		int locked = unlock_labels(batch, roster->options,
					   rc ? NULL : error);

		rc = !locked ? survey_check_refusals(batch, error)
		     : rc    ? rc
			     : locked;
	}
	if (!rc)
		rc = history_elect(batch, roster->options, &newest, error);
	if (!rc && newest)
		rc = unlock_confirm(scan_of(newest)->label, roster->options,
				    error);
	if (!rc && newest)
		enrol(roster, batch, newest);
	else if (!rc)
		rc = explain_ruin(batch, error);
	batch_drop(batch);
	return rc;
}
