#include "tools/pool/passphrase.h"

#include "fs/base/bytes.h"
#include "fs/base/memory.h"
#include "fs/base/secret.h"
#include "fs/base/util.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#define CREDENTIAL "ncfs.passphrase"

/* It is read with no stream, whose buffer would keep a copy. */
struct phrase {
	size_t len;
	char bytes[PASSPHRASE_BYTES_MAX +
		   3]; /* a line's end, and one too many */
};

static const int stop_signals[] = { SIGHUP, SIGINT, SIGQUIT, SIGTERM };
static const char *named_file;
static struct keyring *kept;
static struct termios echoing;

void passphrase_name_file(const char *path)
{
	named_file = path;
}

/* To the end of the file, or of the `line`. Returns an errno. */
static int phrase_read(struct phrase *phrase, int fd, bool line)
{
	for (phrase->len = 0; phrase->len < sizeof(phrase->bytes);) {
		ssize_t got =
			read(fd, phrase->bytes + phrase->len,
			     line ? 1 : sizeof(phrase->bytes) - phrase->len);

		if (got < 0 && errno != EINTR)
			return errno;
		phrase->len += (size_t)MAX(got, 0);
		if (!got ||
		    (line && got > 0 && phrase->bytes[phrase->len - 1] == '\n'))
			break;
	}
	if (phrase->len && phrase->bytes[phrase->len - 1] == '\n') {
		phrase->len--;
		phrase->len -=
			phrase->len && phrase->bytes[phrase->len - 1] == '\r';
	}
	return 0;
}

static int from_file(struct phrase *phrase, const char *path,
		     struct error *error)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
	int code = fd < 0 ? errno : phrase_read(phrase, fd, false);

	if (fd >= 0)
		close(fd);
	if (code)
		return error_set(error, -ENOKEY,
				 "cannot read the passphrase from %s: %s", path,
				 strerror(code));
	return 0;
}

static void restore_echo(int number)
{
	tcsetattr(STDIN_FILENO, TCSANOW, &echoing);
	raise(number);
}

static int ask(struct phrase *phrase, const char *prompt, struct error *error)
{
	const struct sigaction action = { .sa_handler = restore_echo,
					  .sa_flags = SA_RESETHAND };
	struct sigaction old[COUNT_OF(stop_signals)];
	struct termios silent = echoing;

	silent.c_lflag = (silent.c_lflag & ~(tcflag_t)ECHO) | ECHONL;
	for (size_t i = 0; i < COUNT_OF(old); i++)
		if (!sigaction(stop_signals[i], NULL, &old[i]) &&
		    old[i].sa_handler != SIG_IGN)
			sigaction(stop_signals[i], &action, NULL);

	int code = tcsetattr(STDIN_FILENO, TCSANOW, &silent) ? errno : 0;

	/* Standard error may be going to a file. */
	if (!code && write(STDIN_FILENO, prompt, strlen(prompt)) < 0)
		fputs(prompt, stderr);
	if (!code)
		code = phrase_read(phrase, STDIN_FILENO, true);
	tcsetattr(STDIN_FILENO, TCSANOW, &echoing);
	for (size_t i = 0; i < COUNT_OF(old); i++)
		sigaction(stop_signals[i], &old[i], NULL);
	if (code)
		return error_set(error, -ENOKEY,
				 "cannot read the passphrase: %s",
				 strerror(code));
	return 0;
}

static int from_terminal(struct phrase *phrase, bool is_new, const char *flag,
			 struct error *error)
{
	if (tcgetattr(STDIN_FILENO, &echoing))
		return error_set(error, -ENOKEY,
				 "%s, and there is no terminal to ask for it: "
				 "give --%s FILE",
				 is_new ? "a new passphrase is needed"
					: "the pool is encrypted, so its "
					  "passphrase is needed",
				 flag);

	int rc = ask(phrase,
		     is_new ? "New passphrase: " : "Passphrase: ", error);

	if (rc || !is_new || !phrase->len)
		return rc;

	struct phrase *again = secret_new(sizeof(*again));

	rc = ask(again, "The same passphrase again: ", error);
	if (!rc && (again->len != phrase->len ||
		    memcmp(again->bytes, phrase->bytes, phrase->len) != 0))
		rc = error_set(
			error, -ENOKEY,
			"the two passphrases differ; nothing was changed");
	secret_free(again, sizeof(*again));
	return rc;
}

/* `flag` is the one that would have named a `path`. */
static int obtain(const char *path, bool is_new, const char *flag,
		  struct keyring **keyring, struct error *error)
{
	struct phrase *phrase = secret_new(sizeof(*phrase));
	int rc = path ? from_file(phrase, path, error)
		      : from_terminal(phrase, is_new, flag, error);

	if (!rc && !phrase->len)
		rc = error_set(error, -EINVAL, "the passphrase%s%s is empty",
			       path ? " in " : "", path ? path : "");
	if (!rc && phrase->len > PASSPHRASE_BYTES_MAX)
		rc = error_set(error, -EINVAL,
			       "a passphrase has at most %d bytes",
			       PASSPHRASE_BYTES_MAX);
	*keyring = rc ? NULL
		      : keyring_new(phrase->bytes, phrase->len,
				    KEYRING_COST_DEFAULT);
	secret_free(phrase, sizeof(*phrase));
	return rc;
}

/* The pool's own, or else the one for all. NULL: none. Free it. */
static char *credential_find(const uint8_t id[POOL_ID_BYTES])
{
	const char *dir = getenv("CREDENTIALS_DIRECTORY");
	char hex[2 * POOL_ID_BYTES + 1];

	if (!dir || *dir != '/')
		return NULL;
	hex_format(id, POOL_ID_BYTES, hex);

	char *path = memory_printf("%s/" CREDENTIAL ".%s", dir, hex);

	if (access(path, F_OK))
		*strrchr(path, '.') = '\0';
	if (!access(path, F_OK))
		return path;
	free(path);
	return NULL;
}

static void forget(void)
{
	keyring_free(kept);
}

int passphrase_get(const struct pool_file *file, enum passphrase_need need,
		   struct keyring **keyring, struct error *error)
{
	const char *path = named_file ? named_file : file->passphrase_file;
	bool expected = path || pool_file_is_encrypted(file);

	*keyring = kept;
	if (kept || (!expected && need < PASSPHRASE_NEEDED))
		return 0;

	char *credential = path ? NULL : credential_find(file->id);
	int rc = 0;

	path = path ? path : credential;
	/* Those who watch a pool need not be allowed to read its passphrase. */
	if (need != PASSPHRASE_IF_AT_HAND || named_file ||
	    (path && !access(path, R_OK)))
		rc = obtain(path, need == PASSPHRASE_NEW, "passphrase-file",
			    &kept, error);
	if (kept)
		atexit(forget);
	free(credential);
	*keyring = kept;
	return rc;
}

int passphrase_get_next(const char *path, struct keyring **keyring,
			struct error *error)
{
	return obtain(path, true, "new-passphrase-file", keyring, error);
}
