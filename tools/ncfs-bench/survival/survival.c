#include "tools/ncfs-bench/survival/survival.h"

#include "codec/matrix.h"
#include "codec/planner.h"
#include "codec/random.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"

#include <math.h>
#include <string.h>

#define NODES 4
#define FRAGMENTS 4
#define Z_95 1.959964

/* What the nodes hold, as factors of the fragments. */
struct nodes {
	uint8_t rows[NODES][2][FRAGMENTS];
};

struct chain {
	const struct field *field;
	struct nodes nodes;
	struct layout *layout; /* of checked repair */
	uint64_t *seed;
};

/* Nodes 0 and 2 hold the same, as do 1 and 3. */
static const struct nodes replicas = { {
	{ { 1, 0, 0, 0 }, { 0, 1, 0, 0 } },
	{ { 0, 0, 1, 0 }, { 0, 0, 0, 1 } },
	{ { 1, 0, 0, 0 }, { 0, 1, 0, 0 } },
	{ { 0, 0, 1, 0 }, { 0, 0, 0, 1 } },
} };

/* Any two decode over GF(2), and so over every field that contains it. */
static const struct nodes binary_mds = { {
	{ { 1, 0, 0, 0 }, { 0, 1, 0, 0 } },
	{ { 0, 0, 1, 0 }, { 0, 0, 0, 1 } },
	{ { 1, 0, 1, 0 }, { 0, 1, 0, 1 } },
	{ { 0, 1, 1, 0 }, { 1, 1, 0, 1 } },
} };

static void elements_draw(struct chain *chain, uint8_t *elements, size_t count)
{
	random_fill(chain->seed, elements, count);
	for (size_t i = 0; i < count; i++)
		elements[i] &= (uint8_t)(chain->field->size - 1);
}

static bool rows_decode(const struct chain *chain, uint8_t *rows,
			unsigned count)
{
	return matrix_reduce(chain->field, rows, count, FRAGMENTS, FRAGMENTS,
			     NULL) == FRAGMENTS;
}

static bool model_decodes(struct chain *chain)
{
	uint8_t rows[FRAGMENTS * FRAGMENTS];

	elements_draw(chain, rows, sizeof(rows));
	return rows_decode(chain, rows, FRAGMENTS);
}

static bool two_nodes_decode(struct chain *chain)
{
	uint64_t one = random_below(chain->seed, NODES);
	uint64_t other =
		(one + 1 + random_below(chain->seed, NODES - 1)) % NODES;
	uint8_t rows[2][2 * FRAGMENTS];

	memcpy(rows[0], chain->nodes.rows[one], sizeof(rows[0]));
	memcpy(rows[1], chain->nodes.rows[other], sizeof(rows[1]));
	return rows_decode(chain, (uint8_t *)rows, 4);
}

static bool all_nodes_decode(const struct chain *chain)
{
	struct nodes copy = chain->nodes;

	return rows_decode(chain, (uint8_t *)&copy, 2 * NODES);
}

static void repair_unchecked(struct chain *chain, unsigned lost)
{
	uint8_t sent[NODES - 1][FRAGMENTS];
	uint8_t mix[2 * (NODES - 1)];

	for (unsigned h = 0; h < NODES - 1; h++) {
		elements_draw(chain, mix, 2);
		matrix_multiply(
			chain->field, mix,
			(uint8_t *)chain->nodes.rows[(lost + 1 + h) % NODES], 1,
			2, FRAGMENTS, sent[h]);
	}
	elements_draw(chain, mix, sizeof(mix));
	matrix_multiply(chain->field, mix, (uint8_t *)sent, 2, NODES - 1,
			FRAGMENTS, (uint8_t *)chain->nodes.rows[lost]);
}

/* Runs the real plan on the rows, so its params are not taken on trust. */
static int repair_checked(struct chain *chain, unsigned lost)
{
	uint8_t *buffers[2 * NODES] = { chain->nodes.rows[lost][0],
					chain->nodes.rows[lost][1] };
	struct layout *old = chain->layout;
	char why[LAYOUT_WHY_MAX];
	struct plan *plan;
	int rc = plan_repair(old, BIT(lost), ~BIT(lost), NULL,
			     random_next(chain->seed), &plan);

	if (rc)
		return rc;
	for (unsigned i = 0; i < plan->fetch_count; i++) {
		struct plan_fetch fetch = plan->fetches[i];

		buffers[fetch.buffer] =
			chain->nodes.rows[fetch.position][fetch.slot % 2];
	}
	rc = plan_run(plan, buffers, FRAGMENTS);
	if (!rc && plan->params) {
		rc = layout_new(old->spec, NODES, plan->params,
				plan->params_len, &chain->layout, why);
		layout_free(old);
	}
	plan_free(plan);
	return rc;
}

static int chain_start_checked(struct chain *chain)
{
	uint8_t blocks[FRAGMENTS + 2 * NODES][FRAGMENTS] = { 0 };
	uint8_t *regions[FRAGMENTS + 2 * NODES];
	char why[LAYOUT_WHY_MAX];
	int rc = layout_new("fmsr", NODES, NULL, 0, &chain->layout, why);

	if (rc)
		return rc;
	for (unsigned b = 0; b < COUNT_OF(blocks); b++)
		regions[b] = blocks[b];
	for (unsigned d = 0; d < FRAGMENTS; d++)
		blocks[d][d] = 1;
	rc = layout_encode(chain->layout, regions, FRAGMENTS);
	for (unsigned slot = 0; slot < 2 * NODES; slot++)
		memcpy(chain->nodes.rows[slot / 2][slot % 2],
		       blocks[chain->layout->holds[slot]], FRAGMENTS);
	return rc;
}

static int chain_repair(struct chain *chain, enum survival_repair repair)
{
	unsigned lost = (unsigned)random_below(chain->seed, NODES);
	struct nodes *nodes = &chain->nodes;

	memset(nodes->rows[lost], 0, sizeof(nodes->rows[lost]));
	if (repair == SURVIVAL_CHECKED)
		return repair_checked(chain, lost);
	if (repair == SURVIVAL_UNCHECKED)
		repair_unchecked(chain, lost);
	else
		memcpy(nodes->rows[lost], nodes->rows[lost ^ 2],
		       sizeof(nodes->rows[lost]));
	return 0;
}

static int trial_run(struct survival *survival, uint64_t *seed)
{
	enum survival_repair repair = survival->repair;
	struct chain chain = {
		.field = field_get(survival->bits),
		.nodes = repair == SURVIVAL_REPLICATION ? replicas : binary_mds,
		.seed = seed,
	};
	int rc = repair == SURVIVAL_CHECKED ? chain_start_checked(&chain) : 0;

	for (unsigned n = 0; repair == SURVIVAL_UNCHECKED &&
			     n < survival->repairs && model_decodes(&chain);
	     n++)
		survival->successes[n][SURVIVAL_MODEL]++;
	for (unsigned n = 0; !rc && n < survival->repairs; n++) {
		bool two;

		rc = chain_repair(&chain, repair);
		two = two_nodes_decode(&chain);
		/* Sums of what is left never bring a fragment back. */
		if (!two && !all_nodes_decode(&chain))
			break;
		survival->successes[n][SURVIVAL_TWO_NODES] += two;
		survival->successes[n][SURVIVAL_ALL_NODES]++;
	}
	layout_free(chain.layout);
	return rc;
}

int survival_simulate(struct survival *survival, uint64_t seed)
{
	int rc = 0;

	survival->successes =
		memory_new(survival->repairs, sizeof(*survival->successes));
	for (uint64_t trial = 0; !rc && trial < survival->trials; trial++)
		rc = trial_run(survival, &seed);
	return rc;
}

struct estimate survival_estimate(const struct survival *survival,
				  unsigned repairs,
				  enum survival_measure measure)
{
	double trials = (double)survival->trials;
	double share =
		(double)survival->successes[repairs - 1][measure] / trials;
	double pull = Z_95 * Z_95 / trials;
	double centre = (share + pull / 2) / (1 + pull);
	double reach =
		sqrt(pull * share * (1 - share) + pull * pull / 4) / (1 + pull);

	if (measure == SURVIVAL_MODEL && survival->repair != SURVIVAL_UNCHECKED)
		return (struct estimate){ NAN, NAN, NAN };
	return (struct estimate){ share, share > 0 ? centre - reach : 0,
				  share < 1 ? centre + reach : 1 };
}

double survival_closed_form(const struct survival *survival, unsigned repairs)
{
	double invertible = 1;

	if (survival->repair == SURVIVAL_REPLICATION)
		return 2.0 / 3;
	if (survival->repair == SURVIVAL_CHECKED)
		return 1;
	for (unsigned i = 1; i <= FRAGMENTS; i++)
		invertible *= 1 - 1 / (double)BIT(i * survival->bits);
	return pow(invertible, repairs);
}
