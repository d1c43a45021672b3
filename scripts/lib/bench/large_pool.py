"""large_pool.py CASE REPEAT: the parts of scripts/scale that need a pool of
many segments. It prints one JSON object a figure, and leaves the pool as large
as it found it, for the next run."""

import json
import os
import random
import shutil
import signal
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

SEGMENT_BYTES = 16384
FILES_A_SEGMENT = 5
FILES_A_FOLDER = 1000
CHANGED_FILES = 1000
BACKENDS = [f"d{i}" for i in range(1, 7)]

case, repeat = sys.argv[1], int(sys.argv[2])
segments = int(os.environ["segments"]) // (10 if case == "pool" else 1)
files = segments * FILES_A_SEGMENT
seconds = int(os.environ["seconds"])
home = Path(os.environ["pools"]) / str(segments)
parts = os.environ["parts"].split(",")
dice = random.Random(repeat)


def record(figure: str, value: float) -> None:
    print(json.dumps({"peer": case, "repeat": repeat, "figure": figure,
                      "value": value}), flush=True)


def ncfs(*words: str, check: bool = True) -> int:
    return subprocess.run(["ncfs", *words], stdout=log, stderr=log,
                          check=check).returncode


def took(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def sync() -> None:
    fd = os.open("mnt", os.O_RDONLY)
    os.fsync(fd)
    os.close(fd)


def some_files(count: int) -> list[str]:
    return [f"mnt/{i // FILES_A_FOLDER}/{i % FILES_A_FOLDER}"
            for i in dice.sample(range(files), count)]


def overwrite(path: str) -> None:
    with open(path, "r+b") as file:
        file.write(bytes(100))


def change_some() -> None:
    for path in some_files(CHANGED_FILES):
        overwrite(path)
    sync()


class Daemon:
    peak_kib = 0

    def __init__(self) -> None:
        start = time.perf_counter()
        self.process = subprocess.Popen(
            ["ncfs", "mount", "-f", "pool.conf", "mnt"],
            stdout=log, stderr=log)
        threading.Thread(target=self.watch, daemon=True).start()
        while not os.path.ismount("mnt"):
            if self.process.poll() is not None:
                sys.exit(f"the mount failed: see {home}/log")
            time.sleep(0.001)
        os.stat("mnt/0/0")
        self.mount_s = time.perf_counter() - start

    def watch(self) -> None:
        """The kernel keeps no peak of anonymous memory alone."""
        try:
            with open(f"/proc/{self.process.pid}/status") as status:
                while fields := status.read().partition("RssAnon:")[2].split():
                    Daemon.peak_kib = max(Daemon.peak_kib, int(fields[0]))
                    time.sleep(0.05)
                    status.seek(0)
        except OSError:
            pass

    def cpu_s(self) -> float:
        return time.clock_gettime(~self.process.pid << 3 | 2)

    def unmount(self) -> None:
        ncfs("umount", "mnt")
        self.process.wait()

    def crash(self) -> None:
        self.process.kill()
        self.process.wait()
        subprocess.run(["umount", "-l", "mnt"], check=True)


@contextmanager
def mounted() -> Iterator[Daemon]:
    daemon = Daemon()
    try:
        yield daemon
    finally:
        daemon.unmount()


@contextmanager
def beside(script: str) -> Iterator[subprocess.Popen[bytes]]:
    process = subprocess.Popen(["bash", "-c", script], stdout=log, stderr=log,
                               start_new_session=True)
    try:
        yield process
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGTERM)
        process.wait()


def median_ms(count: int, action: Callable[[], object]) -> float:
    return 1000 * statistics.median(took(action) for _ in range(count))


def part_status() -> None:
    record("status_unmounted", median_ms(9, lambda: ncfs("status",
                                                         "pool.conf")))
    with mounted():
        record("status", median_ms(21, lambda: ncfs("status", "pool.conf")))
        record("scrape", median_ms(21, lambda: ncfs("status", "pool.conf",
                                                    "--prometheus")))


def metadata_objects() -> dict[str, int]:
    return {entry.path: entry.stat().st_size for backend in BACKENDS
            for entry in os.scandir(backend)
            if entry.name.startswith(("checkpoint-", "journal-cccc"))}


def checkpoint_names() -> set[str]:
    return {name for backend in BACKENDS for name in os.listdir(backend)
            if name.startswith(("checkpoint-", "journal-cccc"))}


def part_mounts() -> None:
    mounts, unmounts, written = [], [], []
    for _ in range(5):
        before = metadata_objects()
        daemon = Daemon()
        change_some()
        mounts.append(daemon.mount_s)
        unmounts.append(took(daemon.unmount))
        written.append(sum(size for name, size in metadata_objects().items()
                           if name not in before))
    record("clean_mount", 1000 * statistics.median(mounts))
    record("unmount", 1000 * statistics.median(unmounts))
    record("checkpoint_bytes", statistics.mean(written) / 1024)
    record("index", sum(path.stat().st_blocks
                        for path in Path("cache").rglob("*")) / 2048)


def churn(folder: str) -> str:
    """A script that makes and removes files until it is stopped."""
    return (f"mkdir -p {folder} && cd {folder} && while :; do "
            "seq -f %0200g 5000 | xargs touch; find . -type f -delete; done")


def part_crash() -> None:
    quiet, busy = [], []
    daemon = Daemon()
    for _ in range(3):
        change_some()
        daemon.crash()
        daemon = Daemon()
        quiet.append(daemon.mount_s)
    for _ in range(3):
        with beside(churn("mnt/churn")):
            time.sleep(dice.uniform(3.5, 4.5))
            daemon.crash()
        daemon = Daemon()
        busy.append(daemon.mount_s)
    shutil.rmtree("mnt/churn", ignore_errors=True)
    daemon.unmount()
    record("crash_mount", 1000 * statistics.median(quiet))
    record("busy_crash_mount", 1000 * statistics.median(busy))


def part_files() -> None:
    def create(path: str) -> None:
        Path(path + "-new").write_bytes(bytes(1000))

    actions: dict[str, Callable[[str], object]] = {
        "stat": os.stat,
        "read": lambda path: Path(path).read_bytes(),
        "overwrite": overwrite,
        "create": create,
        "rename": lambda path: os.rename(path + "-new", path + "-old"),
        "remove": lambda path: os.unlink(path + "-old"),
    }
    with mounted():
        # In as many folders at both sizes, or the look-ups would differ.
        count = int(os.environ["segments"]) // 2000
        paths = [f"mnt/{folder}/{name}"
                 for folder in dice.sample(range(files // FILES_A_FOLDER),
                                           count)
                 for name in dice.sample(range(FILES_A_FOLDER), 10)]
        dice.shuffle(paths)
        for name, action in actions.items():
            record("file_" + name, took(lambda: list(map(action, paths)))
                   * 1e6 / len(paths))


def fsyncs_while(going: Callable[[], bool]) -> list[float]:
    fd = os.open("mnt/database", os.O_WRONLY | os.O_CREAT)
    times = []
    while going():
        os.pwrite(fd, bytes(1), 0)
        times.append(1000 * took(lambda: os.fsync(fd)))
        time.sleep(0.005)
    os.close(fd)
    return sorted(times)


def for_seconds(count: float) -> Callable[[], bool]:
    end = time.monotonic() + count
    return lambda: time.monotonic() < end


def shard_bytes() -> int:
    with open("d1/.hollow", "rb") as table:
        return int.from_bytes(table.read(8), sys.byteorder)


def part_fsync() -> None:
    with mounted():
        before = shard_bytes()
        subprocess.run(["dd", "if=/dev/zero", "of=mnt/tenth", "conv=fsync",
                        f"bs={64 * SEGMENT_BYTES}",
                        f"count={segments // 640}"],
                       stderr=log, check=True)
        nearly_gone = before + (shard_bytes() - before) // 50
        time.sleep(seconds)
        usual = fsyncs_while(for_seconds(seconds))
        record("fsync_p99", usual[len(usual) * 99 // 100])
        record("fsync_usual_most", usual[-1])
        with beside("rm mnt/tenth"):
            start = time.monotonic()
            record("fsync_delete",
                   fsyncs_while(lambda: shard_bytes() > nearly_gone)[-1])
            record("delete", time.monotonic() - start)
        old = checkpoint_names()
        with beside(churn("mnt/churn")):
            patient = for_seconds(12 * seconds)
            times = []
            while patient() and checkpoint_names() <= old:
                times += fsyncs_while(for_seconds(0.5))
            if patient():
                record("fsync_checkpoint",
                       max(times + fsyncs_while(for_seconds(seconds))))
        shutil.rmtree("mnt/churn", ignore_errors=True)


def settle(daemon: Daemon) -> None:
    """Waits until the daemon has next to nothing to do."""
    time.sleep(3)  # for the checkpoint that an idle pool writes
    used = -1.0
    while daemon.cpu_s() - used > 0.02:
        used = daemon.cpu_s()
        time.sleep(1)


def part_idle() -> None:
    with mounted() as daemon:
        time.sleep(seconds)
        for figure, paths in ("idle", 0), ("nearly_idle", 1):
            before = daemon.cpu_s()
            for _ in range(2 * seconds):
                for path in some_files(paths):
                    overwrite(path)
                time.sleep(1)
            record(figure, 1000 * (daemon.cpu_s() - before) / (2 * seconds))


def first_shard_ms() -> float:
    shutil.rmtree("d6")
    start = time.perf_counter()
    with beside("exec ncfs repair pool.conf --replace d6 d6") as repair:
        while not os.path.exists("d6/.hollow"):
            if repair.poll() is not None:
                sys.exit(f"the repair failed: see {home}/log")
            time.sleep(0.001)
        return 1000 * (time.perf_counter() - start)


def part_start() -> None:
    record("first_shard", statistics.median(first_shard_ms()
                                            for _ in range(3)))


def part_rebuild() -> None:
    Daemon.peak_kib = 0
    daemon = Daemon()
    change_some()
    daemon.crash()
    shutil.rmtree("d6")
    with mounted() as daemon:
        for command, *words in (("repair", "--replace", "d6", "d6"),
                                ("scrub", "--restart")):
            before = daemon.cpu_s()
            ncfs(command, "pool.conf", *words)
            record(command, (daemon.cpu_s() - before) * 1e6 / segments)
    record("peak", Daemon.peak_kib / 1024)


def part_index() -> None:
    shutil.rmtree("cache")
    with mounted() as daemon:
        record("mount_without_index", daemon.mount_s)


def prepare() -> None:
    if not os.path.exists("filled"):
        ncfs("create", "pool.conf", "--layout", "raid6", "--block-size", "4K",
             "--segment-size", str(SEGMENT_BYTES), *BACKENDS)
        subprocess.run(["scale-fill", home / "cache", str(files),
                        *(home / name for name in BACKENDS)], check=True)
        Path("filled").touch()
    # Those two begin by losing the backend that they may have left unfinished.
    if parts[0] in ("start", "rebuild"):
        return
    if ncfs("status", "pool.conf", check=False):
        ncfs("repair", "pool.conf")
    with mounted() as daemon:
        settle(daemon)


(home / "mnt").mkdir(parents=True, exist_ok=True)
os.chdir(home)
os.environ["NCFS_CACHE_DIR"] = str(home / "cache")
with open("log", "w") as log:
    prepare()
    for part in parts:
        globals()["part_" + part]()
