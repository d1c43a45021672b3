"""compare_report.py PEER...: the tables of scripts/compare.

A ratio is taken within each repeat, and is above 1 where ncfs is faster.
"""

import statistics
import sys
from collections.abc import Iterator

from tables import TITLES, Row, Runs, load, ratios, spread, table

REBUILDERS = ["btrfs", "zfs", "gluster"]
SMALL = ["create", "small_read", "remove"]

peers = sys.argv[1:]
values = load()
# Which ncfs, on which figure, is to be how many times the best of which peers.
targets = [
    ("ncfs:raid6", "write", 1.0, ["btrfs"]),
    ("ncfs:raid6", "read", 2.5, ["passthrough"]),
    ("ncfs:raid6", "random_read", 0.7, ["passthrough"]),
    ("ncfs:raid6", "synced_write", 1.5, ["btrfs"]),
    *[("ncfs:raid6", figure, 1.5, ["passthrough"]) for figure in SMALL],
    ("ncfs:raid6", "rebuild", 1.3, REBUILDERS),
    ("ncfs:embr", "rebuild", 2.0, REBUILDERS),
    *[("nodes", figure, 2.0, ["gluster"]) for figure in ("write", "read")],
    *[("nodes", figure, 10.0, ["gluster"]) for figure in SMALL],
    *[(peer, "stored_write", 0.7, ["ncfs:raid6"])
      for peer in peers if peer != "ncfs:raid6"],
]


def speeds(peer: str, figure: str) -> Runs:
    return {repeat: 1 / value if figure == "rebuild" else value
            for repeat, value in values[peer, figure].items()}


def verdict(ours: str, figure: str, target: float, against: str,
            found: list[float]) -> Row:
    if not found:
        return [""]
    met = "met" if statistics.median(found) >= target else "missed"
    return [f"{ours}: {TITLES[figure]}", f"{target} x {against}",
            spread(found), met]


def verdicts() -> Iterator[Row]:
    for ours, figure, target, rivals in targets:
        rivals = [peer for peer in rivals if values[peer, figure]]
        if rivals:
            found = ratios(speeds(ours, figure),
                           *[speeds(peer, figure) for peer in rivals])
            best = "the best of " if len(rivals) > 1 else ""
            yield verdict(ours, figure, target, best + ", ".join(rivals),
                          found)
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
table(["", "target", "ratio", ""], verdicts())
