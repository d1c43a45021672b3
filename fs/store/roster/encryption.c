/* What the label of an encrypted pool has besides. */
#include "fs/store/format/envelope.h"
#include "fs/store/roster/private.h"

#include <errno.h>

bool roster_is_keyless(const struct roster *roster)
{
	return roster->features & BIT(FEATURE_ENCRYPTION) &&
	       !roster->options->keyring;
}

void roster_set_summary(struct roster *roster,
			const struct label_summary *summary)
{
	assert(mutex_is_held(roster->lock));
	roster->label->summary = *summary;
}

/* The two rounds of one generation leave the old wrap in neither copy. */
int roster_rewrap(struct roster *roster, const struct rewrap *rewrap)
{
	const struct keyring *keyring = roster->options->keyring;

	mutex_lock(&roster->commit_lock);
	mutex_lock(roster->lock);

	const struct wrap old = roster->label->wrap;
	int rc = keyring && keyring_approves(keyring, &old, rewrap)
			 ? roster->refusal
			 : -EKEYREJECTED;

	if (!rc) {
		roster->label->wrap = rewrap->wrap;
		roster->relabel = true;
		mutex_unlock(roster->lock);
		rc = labels_write(roster);
		mutex_lock(roster->lock);
	}
	if (rc)
		roster->label->wrap = old;
	rc = roster_shortage(roster, rc);
	mutex_unlock(roster->lock);
	mutex_unlock(&roster->commit_lock);
	return rc;
}
