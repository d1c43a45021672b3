"""at_rest_report.py PEER/CASE...: the tables of scripts/at-rest."""

import sys

from tables import TITLES, load, ratios, spread, table

FIGURES = {
    **{name: TITLES[name] for name in ("write", "read", "random_read")},
    "data_mib": "data, MiB",
    "disk_mib": "on all disks, MiB",
}
# Each ratio is taken within a repeat.
PAIRS = [("zstd", "plain"), ("zstd", "btrfs"),
         ("encrypted", "plain"), ("encrypted", "gocryptfs")]

subjects = [subject.split("/") for subject in sys.argv[1:]]
peers = list(dict.fromkeys(peer for peer, _ in subjects))
pairs = [pair for pair in PAIRS if set(pair) <= set(peers)]
values = load()

table(["", *peers, *[f"{ours} over {theirs}" for ours, theirs in pairs]], [
    [f"{case}: {title}",
     *[spread(values[f"{peer}/{case}", figure].values()) for peer in peers],
     *[spread(ratios(values[f"{ours}/{case}", figure],
                     values[f"{theirs}/{case}", figure]))
       for ours, theirs in pairs]]
    for case in dict.fromkeys(case for _, case in subjects)
    for figure, title in FIGURES.items()])
