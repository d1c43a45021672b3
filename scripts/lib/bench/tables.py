"""Reads the figures on standard input, and prints tables with their spread."""

import json
import statistics
import sys
from collections import defaultdict
from collections.abc import Collection, Iterable

Runs = dict[int, float]  # by repeat
Row = list[str]

TITLES = {
    "write": "write, MiB/s",
    "stored_write": "write, stored MiB/s",
    "read": "cold read, MiB/s",
    "degraded_read": "cold read with two lost, MiB/s",
    "random_read": "random 4K reads/s",
    "synced_write": "synced 4K writes/s",
    "tiny_write": "writes of 100 bytes/s",
    "create": "small files created/s",
    "small_read": "small files read/s",
    "remove": "small files removed/s",
    "rebuild": "rebuild, s",
}


def load() -> dict[tuple[str, str], Runs]:
    values: dict[tuple[str, str], Runs] = defaultdict(dict)
    for line in map(json.loads, sys.stdin):
        values[line["peer"], line["figure"]][line["repeat"]] = line["value"]
    return values


def ratios(ours: Runs, *theirs: Runs) -> list[float]:
    """Ours over the largest of theirs, within each repeat."""
    return [value / max(other[repeat] for other in theirs)
            for repeat, value in ours.items()
            if all(repeat in other for other in theirs)]


def spread(numbers: Collection[float]) -> str:
    if not numbers:
        return ""
    middle = statistics.median(numbers)
    digits = 0 if middle >= 100 or not middle else 1 if middle >= 10 else 2
    return (f"{middle:.{digits}f} "
            f"({min(numbers):.{digits}f}-{max(numbers):.{digits}f})")


def table(head: Row, rows: Iterable[Row]) -> None:
    """Leaves out the rows that have only a title."""
    filled = [row for row in rows if any(row[1:])]
    if not filled:
        return
    widths = [max(map(len, column)) for column in zip(head, *filled)]
    print()
    for row in [head, ["-" * width for width in widths], *filled]:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |")
