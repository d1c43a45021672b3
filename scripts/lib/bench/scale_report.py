"""scale_report.py CASE...: the tables of scripts/scale."""

import sys

from tables import TITLES, load, ratios, spread, table

UPKEEP = {
    "mount": "mount, s",
    "mount_without_index": "mount with no index, s",
    "idle_io": "disk I/O in an idle minute, bytes",
    "memory": "peak of the daemon's own memory, MiB",
    "large_first_stall": "256K overwrites, first pass: worst stall, s",
    "large_stall": "256K overwrites: worst stall, s",
    "small_first_stall": "4K overwrites, first pass: worst stall, s",
    "small_stall": "4K overwrites: worst stall, s",
}
OVERWRITES = {
    "full": "pool in use, %",
    "large_write": "256K overwrites, MiB/s",
    "large_amplification": "256K overwrites: bytes to disk for each byte",
    "skewed_write": "90% of them on 10% of the file, MiB/s",
    "skewed_amplification": "90% on 10%: bytes to disk for each byte",
    "small_write": "4K overwrites, MiB/s",
    "small_amplification": "4K overwrites: bytes to disk for each byte",
}

LARGE = {
    "status": "status, ms",
    "scrape": "metrics scrape, ms",
    "status_unmounted": "status while unmounted, ms",
    "clean_mount": "clean mount, ms",
    "unmount": "unmount after 1,000 changes, ms",
    "crash_mount": "mount after a crash, ms",
    "busy_crash_mount": "mount after a crash amid changes, ms",
    "mount_without_index": "mount with no index, s",
    "first_shard": "ncfs repair to its first shard, ms",
    "checkpoint_bytes": "checkpoints for 1,000 changes, KiB in all",
    **{f"file_{name}": f"{name} a file, µs" for name in
       ("stat", "read", "overwrite", "create", "rename", "remove")},
    "fsync_p99": "fsync: usual p99, ms",
    "fsync_usual_most": "fsync: usual longest, ms",
    "fsync_checkpoint": "fsync: longest through a checkpoint, ms",
    "fsync_delete": "fsync: longest while a tenth is deleted, ms",
    "delete": "that deletion, s",
    "peak": "own memory through crash, repair and scrub, MiB",
    "repair": "repair, µs of CPU a segment",
    "scrub": "scrub, µs of CPU a segment",
    "idle": "CPU when idle, ms/s",
    "nearly_idle": "CPU at a write a second, ms/s",
    "index": "index, MiB",
}

cases = [case for case in sys.argv[1:] if case not in ("pool", "large")]
values = load()
others = [case for case in cases if case != "base"]

table(["", *cases],
      [[title, *[spread(values[case, figure].values()) for case in cases]]
       for figure, title in (TITLES | OVERWRITES | UPKEEP).items()])
table(["cost, times that in base", *others],
      [[title, *[spread(ratios(values["base", figure], values[case, figure]))
                 for case in others]]
       for figure, title in TITLES.items()])
table(["", "pool", "large", "ratio"],
      [[title, spread(values["pool", figure].values()),
        spread(values["large", figure].values()),
        spread(ratios(values["large", figure],
                      {repeat: value for repeat, value
                       in values["pool", figure].items() if value}))]
       for figure, title in LARGE.items()])
