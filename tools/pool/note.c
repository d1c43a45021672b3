#include "tools/pool/note.h"

#include "fs/store/records.h"

struct writer note_read(struct store *store, const char *name)
{
	struct key key = key_of_note(name);
	struct writer note = { 0 };
	struct value value;

	if (store_begin(store, STORE_READ, 0))
		return note;
	if (!record_get(store, &key, &value))
		write_bytes(&note, value.bytes, value.len);
	store_end(store, 0);
	return note;
}

int note_write(struct store *store, const char *name, const void *bytes,
	       size_t len)
{
	struct key key = key_of_note(name);
	int rc = store_begin(store, STORE_CHANGE, 0);

	if (rc)
		return rc;
	if (len)
		record_put(store, &key, bytes, len);
	else
		record_delete(store, &key);
	rc = store_end(store, 0);
	return rc ? rc : store_flush(store);
}
