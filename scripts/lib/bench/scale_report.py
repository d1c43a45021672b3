"""scale_report.py CASE...: the tables of scripts/scale."""

import statistics
import sys
from collections.abc import Iterator

from tables import TITLES, Row, load, ratios, spread, table

COST_MAX = 1.3
# Each with the most that its worst run may be.
LIMITS = {
    "mount": ("mount, s", 1),
    "mount_without_index": ("mount with no index, s", 30),
    "idle_io": ("disk I/O in an idle minute, bytes", 0),
    "memory": ("peak of the daemon's own memory, MiB", 256),
    "large_first_stall": ("256K overwrites, first pass: worst stall, s", 1),
    "large_stall": ("256K overwrites: worst stall, s", 1),
    "small_first_stall": ("4K overwrites, first pass: worst stall, s", 1),
    "small_stall": ("4K overwrites: worst stall, s", 1),
}
OVERWRITES = {
    "full": "pool in use, %",
    "large_write": "256K overwrites, MiB/s",
    "large_amplification": "256K overwrites: bytes to disk for each byte",
    "small_write": "4K overwrites, MiB/s",
    "small_amplification": "4K overwrites: bytes to disk for each byte",
}

cases = sys.argv[1:]
values = load()


def verdicts() -> Iterator[Row]:
    for case in cases:
        for figure, title in TITLES.items():
            costs = ratios(values["base", figure], values[case, figure])
            if costs and case != "base":
                met = statistics.median(costs) < COST_MAX
                yield [f"{case}: {title}", f"cost under {COST_MAX} x base",
                       spread(costs), "met" if met else "missed"]
        for figure, (title, most) in LIMITS.items():
            runs = values[case, figure].values()
            if runs:
                yield [f"{case}: {title}", f"at most {most}", spread(runs),
                       "met" if max(runs) <= most else "missed"]


table(["", *cases],
      [[title, *[spread(values[case, figure].values()) for case in cases]]
       for figure, title in (TITLES | OVERWRITES).items()])
table(["", "target", "found", ""], verdicts())
