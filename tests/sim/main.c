/*
 * The simulator's command line. Each trial runs in a process of its own, so
 * even one that crashes or hangs is reported with its seed.
 */
#include "fs/base/clock.h"
#include "tests/sim/trial.h"
#include "tools/config/units.h"

#include <getopt.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define TRIAL_SECONDS_MAX 3600

static const char usage[] =
	"usage: ncfs-sim [OPTION]...\n"
	"Runs seeded trials of a pool against a model, with power cuts.\n"
	"  --seed N        of the first trial; the next has N+1 (1)\n"
	"  --trials N      stop after so many trials (one for each layout)\n"
	"  --cuts N        or after so many power cuts\n"
	"  --duration T    or after so long: 90s, 10m\n"
	"  --steps N       in each trial (400)\n"
	"  --layout L      with --disks N (the seed picks them)\n"
	"  --mishaps[=N]   add what operators and their hosts get wrong; only\n"
	"                  the kinds with N in their name, as the trace has "
	"it\n"
	"  --sweep         cut at every write, with every tolerated loss\n"
	"  --loss-sets N   in a sweep, only N sets of losses a cut, in turn\n"
	"  --unshared      no snapshots or clones (the seed picks that)\n"
	"  --compress      with compression, whose level changes now and then\n"
	"  --encrypt       encrypted, with forged damage; no nonce may repeat\n"
	"  --shrink        as a large pool: deltas, an index that is saved\n"
	"  --keep-going    do not stop at the first failure\n"
	"NCFS_SIM_TRACE=1 prints every step.\n";

struct settings {
	const char *layout, *mishaps;
	uint64_t seed, trials, cuts, duration_ms, steps, disks, loss_sets;
	bool sweep, unshared, compress, encrypt, shrink, keep_going;
};

static bool parse_option(struct settings *settings, int option)
{
	static const char letters[] = "stcndo";
	uint64_t *const numbers[] = { &settings->seed,	&settings->trials,
				      &settings->cuts,	&settings->steps,
				      &settings->disks, &settings->loss_sets };
	const char *letter = strchr(letters, option);

	settings->sweep |= option == 'w';
	settings->unshared |= option == 'p';
	settings->compress |= option == 'z';
	settings->encrypt |= option == 'e';
	settings->shrink |= option == 'h';
	settings->keep_going |= option == 'k';
	if (option == 'm')
		settings->mishaps = optarg ? optarg : "";
	if (option == 'l')
		settings->layout = optarg;
	if (option == 'u')
		return !duration_parse(optarg, &settings->duration_ms, NULL);
	if (letter)
		return !count_parse(optarg, 0, UINT32_MAX,
				    numbers[letter - letters], NULL);
	return option != '?';
}

static bool parse(struct settings *settings, int argc, char **argv)
{
	static const struct option options[] = {
		{ "seed", 1, NULL, 's' },	{ "trials", 1, NULL, 't' },
		{ "cuts", 1, NULL, 'c' },	{ "duration", 1, NULL, 'u' },
		{ "steps", 1, NULL, 'n' },	{ "layout", 1, NULL, 'l' },
		{ "disks", 1, NULL, 'd' },	{ "sweep", 0, NULL, 'w' },
		{ "mishaps", 2, NULL, 'm' },	{ "loss-sets", 1, NULL, 'o' },
		{ "keep-going", 0, NULL, 'k' }, { "unshared", 0, NULL, 'p' },
		{ "compress", 0, NULL, 'z' },	{ "encrypt", 0, NULL, 'e' },
		{ "shrink", 0, NULL, 'h' },	{ 0 },
	};
	int option;

	while ((option = getopt_long(argc, argv, "", options, NULL)) != -1)
		if (!parse_option(settings, option))
			return false;
	if (!settings->trials && !settings->cuts && !settings->duration_ms)
		settings->trials = settings->layout ? 1 : rig_shape_count;
	return optind == argc && !settings->layout == !settings->disks &&
	       settings->disks <= RIG_DISKS_MAX / 2;
}

static bool run_trial(const struct settings *settings, uint64_t seed,
		      struct trial_counts *counts)
{
	const struct trial_plan plan = { seed,
					 { settings->layout, settings->disks },
					 settings->steps,
					 settings->mishaps,
					 settings->loss_sets,
					 settings->unshared,
					 .compress = settings->compress,
					 .encrypt = settings->encrypt,
					 .shrink = settings->shrink };
	int status = -1;
	pid_t child = fork();

	if (child == 0) {
		alarm(TRIAL_SECONDS_MAX);
		(settings->sweep ? sweep : simulate)(&plan, counts);
		exit(0);
	}
	if (child > 0 && waitpid(child, &status, 0) == child && status == 0)
		return true;
	if (child > 0 && WIFSIGNALED(status))
		fprintf(stderr, "FAILED: %s\n", strsignal(WTERMSIG(status)));
	fprintf(stderr, "  to see it again: ncfs-sim --seed %ju --trials 1 ",
		(uintmax_t)seed);
	if (settings->layout)
		fprintf(stderr, "--layout %s --disks %u ", plan.shape.layout,
			plan.shape.disks);
	if (settings->mishaps)
		fprintf(stderr, "--mishaps=%s ", settings->mishaps);
	if (settings->unshared)
		fprintf(stderr, "--unshared ");
	if (settings->compress)
		fprintf(stderr, "--compress ");
	if (settings->encrypt)
		fprintf(stderr, "--encrypt ");
	if (settings->shrink)
		fprintf(stderr, "--shrink ");
	if (settings->sweep)
		fprintf(stderr, "--sweep --loss-sets %u ", plan.loss_sets);
	fprintf(stderr, "--steps %u\n", plan.steps);
	return false;
}

static void print_counts(const struct trial_counts *counts)
{
	printf("%ju operations, %ju refused by a full pool\n"
	       "%ju power cuts, %ju during recovery, %ju undid unsynced work\n"
	       "%ju disks lost or damaged, %ju repairs, %ju reshapes, %ju "
	       "mishaps\n"
	       "%ju snapshots taken, %ju deleted, %ju rollbacks, %ju clones\n"
	       "%ju bytes moved by the cleaner, %ju segments to the hot "
	       "layout, %ju back\n",
	       (uintmax_t)counts->operations, (uintmax_t)counts->refused,
	       (uintmax_t)counts->cuts, (uintmax_t)counts->cuts_in_recovery,
	       (uintmax_t)counts->cuts_that_undid, (uintmax_t)counts->losses,
	       (uintmax_t)counts->heals, (uintmax_t)counts->reshapes,
	       (uintmax_t)counts->mishaps, (uintmax_t)counts->snapshots,
	       (uintmax_t)counts->deletions, (uintmax_t)counts->rollbacks,
	       (uintmax_t)counts->clones, (uintmax_t)counts->bytes_cleaned,
	       (uintmax_t)counts->promotions, (uintmax_t)counts->demotions);
	if (counts->nonces)
		printf("%ju uses of a key and a nonce were checked, %ju wraps "
		       "replaced\n",
		       (uintmax_t)counts->nonces, (uintmax_t)counts->rewraps);
	if (counts->deltas)
		printf("%ju writes of deltas, %ju mounts after a cut that kept "
		       "the index, %ju indexes damaged\n",
		       (uintmax_t)counts->deltas,
		       (uintmax_t)counts->quick_mounts,
		       (uintmax_t)counts->index_troubles);
	if (counts->bytes_saved)
		printf("%ju bytes saved by compression, %ju segments "
		       "recompressed\n",
		       (uintmax_t)counts->bytes_saved,
		       (uintmax_t)counts->recompressions);
}

int main(int argc, char **argv)
{
	struct settings settings = { .seed = 1, .steps = 400 };
	struct trial_counts *counts =
		mmap(NULL, sizeof(*counts), PROT_READ | PROT_WRITE,
		     MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	uint64_t start_ms = clock_ms(), done = 0, failed = 0;

	if (!parse(&settings, argc, argv) || counts == MAP_FAILED) {
		fputs(usage, stderr);
		return 2;
	}
	do {
		failed += !run_trial(&settings, settings.seed + done++, counts);
	} while ((!failed || settings.keep_going) && done != settings.trials &&
		 (!settings.cuts || counts->cuts < settings.cuts) &&
		 (!settings.duration_ms ||
		  clock_ms() - start_ms < settings.duration_ms));
	print_counts(counts);
	printf("%ju passed, %ju failed\n", (uintmax_t)(done - failed),
	       (uintmax_t)failed);
	return failed != 0;
}
