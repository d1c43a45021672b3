"""report.py PEER...: turns the figures on standard input into tables.

A ratio is taken within each repeat, and is above 1 where ncfs is faster.
"""

import json
import statistics
import sys
from collections import defaultdict

TITLES = {
    "write": "write, MiB/s",
    "read": "cold read, MiB/s",
    "degraded_read": "cold read with two lost, MiB/s",
    "random_read": "random 4K reads/s",
    "synced_write": "synced 4K writes/s",
    "create": "small files created/s",
    "small_read": "small files read/s",
    "remove": "small files removed/s",
    "rebuild": "rebuild, s",
}
REBUILDERS = ["btrfs", "zfs", "gluster"]
SMALL = ["create", "small_read", "remove"]
# Which ncfs, on which figure, is to be how many times the best of which peers.
TARGETS = [
    ("ncfs:raid6", "write", 1.0, ["btrfs"]),
    ("ncfs:raid6", "read", 2.5, ["passthrough"]),
    ("ncfs:raid6", "random_read", 0.7, ["passthrough"]),
    ("ncfs:raid6", "synced_write", 1.5, ["btrfs"]),
    *[("ncfs:raid6", figure, 1.5, ["passthrough"]) for figure in SMALL],
    ("ncfs:raid6", "rebuild", 1.3, REBUILDERS),
    ("ncfs:embr", "rebuild", 2.0, REBUILDERS),
    *[("nodes", figure, 2.0, ["gluster"]) for figure in ("write", "read")],
    *[("nodes", figure, 10.0, ["gluster"]) for figure in SMALL],
]

peers = sys.argv[1:]
values = defaultdict(dict)
for line in map(json.loads, sys.stdin):
    values[line["peer"], line["figure"]][line["repeat"]] = line["value"]


def speeds(peer, figure):
    return {repeat: 1 / value if figure == "rebuild" else value
            for repeat, value in values[peer, figure].items()}


def ratios(ours, *theirs):
    return [speed / max(other[repeat] for other in theirs)
            for repeat, speed in ours.items()
            if all(repeat in other for other in theirs)]


def spread(numbers):
    if not numbers:
        return ""
    middle = statistics.median(numbers)
    digits = 0 if middle >= 100 else 1 if middle >= 10 else 2
    return (f"{middle:.{digits}f} "
            f"({min(numbers):.{digits}f}-{max(numbers):.{digits}f})")


def table(head, rows):
    rows = [row for row in rows if any(row[1:])]
    if not rows:
        return
    widths = [max(map(len, column)) for column in zip(head, *rows)]
    print()
    for row in [head, ["-" * width for width in widths], *rows]:
        print("| " + " | ".join(map(str.ljust, row, widths)) + " |")


def verdict(ours, figure, target, against, found):
    if not found:
        return [""]
    met = "met" if statistics.median(found) >= target else "missed"
    return [f"{ours}: {TITLES[figure]}", f"{target} x {against}",
            spread(found), met]


def verdicts():
    for ours, figure, target, rivals in TARGETS:
        rivals = [peer for peer in rivals if values[peer, figure]]
        if rivals:
            found = ratios(speeds(ours, figure),
                           *[speeds(peer, figure) for peer in rivals])
            best = "the best of " if len(rivals) > 1 else ""
            yield verdict(ours, figure, target, best + ", ".join(rivals), found)
    yield verdict("ncfs:raid6", "degraded_read", 0.7, "with none lost",
                  ratios(speeds("ncfs:raid6", "degraded_read"),
                         speeds("ncfs:raid6", "read")))


table(["", *peers],
      [[title, *[spread(values[peer, figure].values()) for peer in peers]]
       for figure, title in TITLES.items()])
others = [peer for peer in peers if not peer.startswith(("ncfs:", "nodes"))]
for ours in peers:
    if ours not in others:
        table([f"{ours}, times as fast as", *others],
              [[title, *[spread(ratios(speeds(ours, figure),
                                       speeds(peer, figure)))
                         for peer in others]]
               for figure, title in TITLES.items()])
table(["", "target", "ratio", ""], list(verdicts()))
