#include "tools/pool/narrate.h"

#include "tools/common/human.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

void words_add(struct error *words, const char *word)
{
	if (!word)
		return;

	char *quoted = shell_quote_text(word);

	error_format(words, "%s %s", words->text, quoted);
	free(quoted);
}

static const char *name_of(const struct pool_request *request)
{
	if (request->kind == REQUEST_RECOMPRESS)
		return request_names[REQUEST_CONVERT];
	return request->kind == REQUEST_CALL_OFF ? "replace --cancel"
						 : request_names[request->kind];
}

void narrate_start(struct task *task)
{
	const struct pool_request *request = task->request;
	struct error words = { "" };

	for (size_t i = 0; i < request->backends.count; i++)
		words_add(&words, request->backends.items[i]);
	words_add(&words, request->old.address);
	words_add(&words, request->layout ? "--layout" : NULL);
	words_add(&words, request->layout);
	words_add(&words, request->compress ? "--compress" : NULL);
	words_add(&words, request->compress);
	for (size_t i = 0; i < request->replacement_count; i++) {
		words_add(&words, "--replace");
		words_add(&words, request->replacements[i].old.address);
		words_add(&words, request->replacements[i].new);
	}
	history_add(task->pool->history, "ncfs %s%s", name_of(request),
		    words.text);
	history_save(task->pool->history);
	task->narrated = true;
}

void narrate_repair(struct history *history, const char *who,
		    const struct repair_progress *work)
{
	history_add(history,
		    "%s is done: %" PRIu64 " %s rebuilt, %s written in %s", who,
		    work->segments,
		    plural(work->segments, "segment", "segments"),
		    human_bytes(work->bytes_written).text,
		    human_seconds(work->seconds).text);
}

void narrate_spare(struct history *history, const char *old, const char *spare)
{
	char *from = shell_quote(old), *to = shell_quote(spare);

	history_add(history, "the spare %s takes the place of %s", to, from);
	free(from);
	free(to);
}

void narrate_end(const struct task *task)
{
	const struct pool_result *result = &task->result;
	struct history *history = task->pool->history;
	const char *name = name_of(task->request);

	if (!task->narrated)
		return;
	if (task->rc == -ECANCELED)
		history_add(history, "%s was %s", name,
			    task->preempted ? "cancelled" : "interrupted");
	else if (task->rc)
		history_add(history, "%s has failed: %s", name,
			    task->error.text);
	else if (result->scrubbed)
		history_add(history,
			    "scrub is done: %s checked, blocks healed: %" PRIu64
			    ", files lost: %" PRIu64,
			    human_bytes(result->scrub.bytes_checked).text,
			    result->scrub.blocks_healed,
			    result->scrub.files_lost);
	else if (result->repair.total.segments)
		narrate_repair(history, name, &result->repair.total);
	else
		history_add(history, "%s is done", name);
	history_save(history);
}
