/* Reads a layout's spec, and words the refusals. */
#include "codec/code.h"

#include <stdarg.h>
#include <stdio.h>
#include <sys/param.h>

/* Past every limit, and small enough that sums cannot overflow. */
#define NUMBER_MAX 1000000u

void order_explain(const struct order *order, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(order->why, LAYOUT_WHY_MAX, format, args);
	va_end(args);
}

int order_malformed(const struct order *order, const struct family *family)
{
	return order_refuse(order, "layout '%s' is malformed: write %s",
			    order->spec, family->usage);
}

const char *order_number(const char *text, unsigned *number)
{
	const char *at = text;

	for (*number = 0; *at >= '0' && *at <= '9'; at++)
		*number = MIN(*number * 10 + (unsigned)(*at - '0'), NUMBER_MAX);
	return at == text ? NULL : at;
}

bool order_scan(const struct order *order, const char *pattern,
		unsigned *numbers)
{
	const char *at = order->options;

	for (; at && *pattern; pattern++) {
		if (*pattern == '#')
			at = order_number(at, numbers++);
		else if (*at++ != *pattern)
			return false;
	}
	return at && !*at;
}

int order_fit(const struct order *order, unsigned width)
{
	if (width > LAYOUT_WIDTH_MAX)
		return order_refuse(order,
				    "layout %s is too wide: a stripe spans at "
				    "most %u backends",
				    order->spec, LAYOUT_WIDTH_MAX);
	if (width > order->backends)
		return order_refuse(
			order, "layout %s needs at least %u backend%s, not %u",
			order->spec, width, width == 1 ? "" : "s",
			order->backends);
	return 0;
}

int order_span(const struct order *order, unsigned least, unsigned most)
{
	if (order->backends > most)
		return order_refuse(
			order, "layout %s takes at most %u backends, not %u",
			order->spec, most, order->backends);
	return order_fit(order, least);
}

int order_data_parity(const struct order *order, struct code *code, unsigned *k,
		      unsigned *m)
{
	unsigned numbers[2] = { 0 };
	bool matches = order_scan(order, "#+#", numbers);

	*k = numbers[0];
	*m = numbers[1];
	if (!matches || !*k || !*m)
		return order_malformed(order, code->family);
	code_name(code, "%s:%u+%u", code->family->name, *k, *m);
	return order_fit(order, *k + *m);
}
