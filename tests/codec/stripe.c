#include "tests/codec/stripe.h"

#include "codec/random.h"

#include <stdio.h>
#include <string.h>

struct layout *layout_make(const char *spec, unsigned backends)
{
	char why[LAYOUT_WHY_MAX];
	struct layout *layout;
	int rc = layout_new(spec, backends, NULL, 0, &layout, why);

	if (rc)
		fprintf(stderr, "%s on %u: %s\n", spec, backends, why);
	REQUIRE(rc == 0);
	return layout;
}

static struct stripe stripe_alloc(struct layout *layout, size_t len)
{
	return (struct stripe){
		.layout = layout,
		.len = len,
		.all = mask_all(layout->width),
		.blocks = codec_alloc(layout->blocks, len),
		.slots = codec_alloc(layout->first[layout->width], len),
	};
}

static void stripe_encode(const struct stripe *stripe)
{
	const struct layout *layout = stripe->layout;
	uint8_t **blocks = codec_alloc(layout->blocks, sizeof(*blocks));
	size_t len = stripe->len;

	for (unsigned b = 0; b < layout->blocks; b++)
		blocks[b] = stripe->blocks + b * len;
	memset(stripe->blocks + layout->data * len, 0xa5,
	       (layout->blocks - layout->data) * len);
	REQUIRE_EQUAL(layout_encode(layout, blocks, len), 0);
	for (unsigned slot = 0; slot < layout->first[layout->width]; slot++)
		memcpy(stripe->slots + slot * len, blocks[layout->holds[slot]],
		       len);
	free(blocks);
}

struct stripe stripe_make(struct layout *layout, size_t len)
{
	struct stripe stripe = stripe_alloc(layout, len);
	uint64_t seed = 1;

	random_fill(&seed, stripe.blocks, layout->data * len);
	stripe_encode(&stripe);
	return stripe;
}

struct stripe stripe_make_generator(struct layout *layout)
{
	struct stripe stripe = stripe_alloc(layout, layout->data);

	for (unsigned d = 0; d < layout->data; d++)
		stripe.blocks[d * stripe.len + d] = 1;
	stripe_encode(&stripe);
	return stripe;
}

void stripe_free(struct stripe *stripe)
{
	layout_free(stripe->layout);
	free(stripe->blocks);
	free(stripe->slots);
}

uint8_t *stripe_run(const struct stripe *stripe, const struct plan *plan,
		    uint64_t up)
{
	const unsigned *first = stripe->layout->first;
	size_t len = stripe->len;
	uint8_t *bytes = codec_alloc(plan->buffers, len);
	uint8_t **buffers = codec_alloc(plan->buffers, sizeof(*buffers));
	bool sound = true;

	memset(bytes, 0x5a, plan->buffers * len);
	for (unsigned i = 0; i < plan->buffers; i++)
		buffers[i] = bytes + i * len;
	for (unsigned i = 0; i < plan->fetch_count; i++) {
		struct plan_fetch fetch = plan->fetches[i];

		sound &= mask_has(up, fetch.position) &&
			 fetch.slot >= first[fetch.position] &&
			 fetch.slot < first[fetch.position + 1] &&
			 (!i || fetch.slot > plan->fetches[i - 1].slot);
		memcpy(buffers[fetch.buffer], stripe->slots + fetch.slot * len,
		       len);
	}
	REQUIRE_EQUAL(plan_run(plan, buffers, len), 0);
	for (unsigned i = 0; i < plan->fetch_count; i++)
		sound &= !memcmp(buffers[plan->fetches[i].buffer],
				 stripe->slots + plan->fetches[i].slot * len,
				 len);
	free(buffers);
	REQUIRE(sound);
	return bytes;
}

int stripe_read(const struct stripe *stripe, unsigned first, unsigned count,
		uint64_t up)
{
	struct plan *plan;
	uint8_t *got;
	int rc = plan_read(stripe->layout, first, count, up, NULL, &plan);

	if (rc)
		return rc;
	REQUIRE_EQUAL(plan->wanted, count);
	got = stripe_run(stripe, plan, up);
	REQUIRE(!memcmp(got, stripe->blocks + first * stripe->len,
			count * stripe->len));
	free(got);
	plan_free(plan);
	return 0;
}

int stripe_read_all(const struct stripe *stripe, uint64_t up)
{
	return stripe_read(stripe, 0, stripe->layout->data, up);
}

static void stripe_adopt(struct stripe *stripe, const struct plan *plan)
{
	struct layout *old = stripe->layout;
	char why[LAYOUT_WHY_MAX];

	REQUIRE_EQUAL(layout_new(old->spec, old->width, plan->params,
				 plan->params_len, &stripe->layout, why),
		      0);
	layout_free(old);
}

int stripe_repair(struct stripe *stripe, uint64_t lost, uint64_t up,
		  uint64_t seed)
{
	struct plan *plan;
	size_t done = 0;
	uint8_t *got;
	int rc = plan_repair(stripe->layout, lost, up, NULL, seed, &plan);

	if (rc)
		return rc;
	got = stripe_run(stripe, plan, up);
	for (; lost; lost &= lost - 1) {
		const unsigned *first =
			stripe->layout->first + mask_first(lost);
		uint8_t *shard = stripe->slots + first[0] * stripe->len;
		size_t len = (first[1] - first[0]) * stripe->len;

		REQUIRE(plan->params || !memcmp(shard, got + done, len));
		memcpy(shard, got + done, len);
		done += len;
	}
	REQUIRE_EQUAL(done, plan->wanted * stripe->len);
	if (plan->params)
		stripe_adopt(stripe, plan);
	free(got);
	plan_free(plan);
	return 0;
}

uint64_t mask_draw(uint64_t from, unsigned count, uint64_t *seed)
{
	uint64_t drawn = 0;

	while (mask_count(drawn) < count)
		drawn |= from & mask_of(random_below(seed, LAYOUT_WIDTH_MAX));
	return drawn;
}
