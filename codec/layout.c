#include "codec/layout.h"

#include "codec/solve.h"
#include "codec/support.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static const struct family *const families[] = {
	&raid0_family,	&raid1_family, &raid5_family, &raid6_family,
	&mirror_family, &rs_family,    &embr_family,  &fr_family,
	&lrc_family,	&src_family,   &fmsr_family,  &clay_family,
	NULL,
};

struct listing {
	int (*visit)(const char *spec, void *context);
	void *context;
	int result;
};

int order_read(struct order *order, const char *spec,
	       char lower[LAYOUT_SPEC_MAX], const struct family **family)
{
	size_t len = strnlen(spec, LAYOUT_SPEC_MAX);
	const char *name = lower;

	if (len == LAYOUT_SPEC_MAX)
		return order_refuse(order,
				    "a layout's name has at most %u characters",
				    LAYOUT_SPEC_MAX - 1);
	/* The same in every locale, and fit to be shown in a message. */
	for (size_t i = 0; i < len; i++) {
		int c = (unsigned char)spec[i];

		if (c >= 'A' && c <= 'Z')
			c += 'a' - 'A';
		lower[i] = (char)(c >= ' ' && c <= '~' ? c : '?');
	}
	lower[len] = '\0';
	len = strcspn(lower, ":");
	order->spec = lower;
	order->options = lower[len] ? lower + len + 1 : NULL;
	if (len == strlen("e-mbr") && !strncmp(lower, "e-mbr", len)) {
		name = embr_family.name;
		len = strlen(name);
	}
	for (size_t i = 0; families[i]; i++) {
		*family = families[i];
		if (strlen((*family)->name) == len &&
		    !strncmp((*family)->name, name, len))
			return 0;
	}
	return order_refuse(order,
			    "unknown layout '%s': choose raid0, raid1, raid5, "
			    "raid6, mirror:R, rs:K+M, embr, embr:K, fr, "
			    "lrc:7,3, lrc:15,4, lrc:K+L+G, src:K+M, fmsr or "
			    "clay:K+M",
			    lower);
}

static struct plan *encoder_make(const struct code *code)
{
	struct request request = { .count = code->layout.blocks };
	unsigned *blocks;
	struct plan *plan;

	if (!code->family->no_matrix)
		return solve_encoder(code);
	blocks = codec_alloc(request.count, sizeof(*blocks));
	for (unsigned b = 0; b < request.count; b++)
		blocks[b] = b;
	request.blocks = blocks;
	request.up = mask_all(code->enough);
	plan = code->family->solve(code, &request);
	free(blocks);
	return plan;
}

static int code_build(struct code *code, const struct order *order)
{
	int margin;
	int rc;

	if (order->params_len && !code->family->takes_params)
		return order_refuse(order, "layout %s takes no parameters",
				    order->spec);
	code_name(code, "%s", code->family->name);
	rc = code->family->build(code, order);
	if (rc)
		return rc;
	code_index(code);
	margin = code_margin(code, mask_all(code->layout.width));
	if (margin < 0)
		return order_refuse(order, "layout %s cannot be decoded",
				    order->spec);
	code->layout.tolerance = (unsigned)margin;
	code->encoder = encoder_make(code);
	return 0;
}

int layout_new(const char *spec, unsigned backends, const uint8_t *params,
	       size_t params_len, struct layout **layout,
	       char why[LAYOUT_WHY_MAX])
{
	struct order order = { NULL, NULL, backends, params, params_len, why };
	char lower[LAYOUT_SPEC_MAX];
	const struct family *family;
	struct code *code;
	int rc;

	*layout = NULL;
	rc = order_read(&order, spec, lower, &family);
	if (rc)
		return rc;
	code = codec_alloc(1, sizeof(*code));
	code->family = family;
	rc = code_build(code, &order);
	if (rc)
		layout_free(&code->layout);
	else
		*layout = &code->layout;
	return rc;
}

void layout_free(struct layout *layout)
{
	struct code *code = (struct code *)layout;

	if (!code)
		return;
	plan_free(code->encoder);
	free(code->parity);
	free(code->blocks);
	free(code->copies);
	free(code->groups);
	free(code->first);
	free(code->holds);
	free(code->params);
	free(code);
}

int layout_encode(const struct layout *layout, uint8_t *const *blocks,
		  size_t len)
{
	return plan_run(code_of(layout)->encoder, blocks, len);
}

void listing_add(struct listing *listing, const char *format, ...)
{
	char spec[LAYOUT_SPEC_MAX];
	va_list args;

	va_start(args, format);
	vsnprintf(spec, sizeof(spec), format, args);
	va_end(args);
	if (!listing->result)
		listing->result = listing->visit(spec, listing->context);
}

int layout_list(unsigned width, int (*visit)(const char *spec, void *context),
		void *context)
{
	struct listing listing = { visit, context, 0 };

	if (width >= 1 && width <= LAYOUT_WIDTH_MAX)
		for (size_t i = 0; families[i]; i++)
			families[i]->list(&listing, width);
	return listing.result;
}
