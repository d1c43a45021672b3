#include "tools/common/progress.h"

#include "fs/base/clock.h"
#include "fs/base/log.h"
#include "fs/base/memory.h"
#include "fs/base/util.h"
#include "tools/common/human.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define LINE_FIRST_MS 5000
#define LINE_GAP_MS_MAX (10 * 60 * 1000)
#define REDRAW_MS 100
#define CELLS_MAX 30

static int terminal_width(void)
{
	struct winsize size;

	if (ioctl(STDERR_FILENO, TIOCGWINSZ, &size) || !size.ws_col)
		return 80;
	return size.ws_col;
}

static char *figures(const struct progress_bar *bar, uint64_t done,
		     uint64_t total)
{
	double seconds = (double)(bar->drawn_ms - bar->started_ms) / 1000;
	double gained = (double)minus(done, bar->first_done);
	bool paced = seconds >= 0.5 && gained > 0;
	struct human left = human_seconds(
		paced ? (double)minus(total, done) * seconds / gained : 0);

	if (bar->counts)
		return memory_printf("%" PRIu64 " of %" PRIu64 "%s%s%s", done,
				     total, paced ? ", " : "",
				     paced ? left.text : "",
				     paced ? " left" : "");
	if (!paced)
		return memory_printf("%s of %s", human_bytes(done).text,
				     human_bytes(total).text);
	return memory_printf("%s of %s, %s/s, %s left", human_bytes(done).text,
			     human_bytes(total).text,
			     human_bytes((uint64_t)(gained / seconds)).text,
			     left.text);
}

static void draw(const struct progress_bar *bar, uint64_t done, uint64_t total)
{
	double share = done < total ? (double)done / (double)total : 1;
	int width = terminal_width() - 1;
	/* The longest figures and the frame take 58 columns. */
	int cells = MIN(width - 58 - (int)strlen(bar->label), CELLS_MAX);
	char gauge[CELLS_MAX + 4] = "";

	if (cells >= 5) {
		sprintf(gauge, " [%*s]", cells, "");
		memset(gauge + 2, '#', (size_t)(share * cells));
	}

	char *tail = figures(bar, done, total);
	char *line = memory_printf("%s%s %3d%% %s", bar->label, gauge,
				   (int)(share * 100), tail);

	fprintf(stderr, "\r%.*s\033[K", width, line);
	free(line);
	free(tail);
}

bool progress_bar_show(struct progress_bar *bar, uint64_t done, uint64_t total)
{
	uint64_t now = clock_ms();

	if (!bar->started_ms || done < bar->first_done) {
		bar->started_ms = now;
		bar->first_done = done;
	}
	if (bar->drawn_ms && now - bar->drawn_ms < REDRAW_MS)
		return bar->drawn;
	bar->drawn_ms = now;
	bar->drawn = isatty(STDERR_FILENO);
	if (bar->drawn)
		draw(bar, done, total);
	return bar->drawn;
}

void progress_bar_log(const struct progress_bar *bar, uint64_t done,
		      uint64_t total)
{
	char *text = figures(bar, done, total);

	log_info("%s: %s", bar->label, text);
	free(text);
}

void progress_bar_tell(struct progress_bar *bar, uint64_t done, uint64_t total)
{
	uint64_t now = clock_ms();

	if (progress_bar_show(bar, done, total) ||
	    now < MAX(bar->line_ms, bar->since_ms + LINE_FIRST_MS))
		return;
	bar->line_ms = now + MIN(now - bar->since_ms, LINE_GAP_MS_MAX);
	progress_bar_log(bar, done, total);
}

void progress_bar_clear(struct progress_bar *bar)
{
	if (bar->drawn)
		fputs("\r\033[K", stderr);
	bar->drawn = false;
}
