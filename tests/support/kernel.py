"""A made-up /proc and cgroup tree, and an agent that reads them in place of the host's."""

import itertools
import os
import shutil
import sys
import threading
import time

import psutil

MIB = 1 << 20

PROGRAM = """
import sys
import psutil
from qagent.cli import main
from qagent.core.memory import agent_growth
from qagent.core.memory import headroom
from qagent.host import kernel
from qagent.runtime.memory import reservations

kernel.PROC = psutil.PROCFS_PATH = {proc!r}
headroom.LASTING = agent_growth.SETTLE_TIME = reservations.CONSUMER_PERIOD = 1.0
sys.exit(main())
"""


def hold(mebibytes, then="sleep 1"):
    """A shell command that takes that much memory and runs some Perl."""
    return f"perl -e 'vec($held, {mebibytes} << 20, 8) = 1; {then}'"


def until(file):
    """Perl that waits for a file."""
    return f'select undef, undef, undef, 0.05 until -e "{file}"'


class Kernel:
    """Sizes are in MiB."""

    def __init__(self, directory):
        self.proc, self.cgroups = directory / "proc", directory / "cgroup fs"
        (self.proc / "self").mkdir(parents=True)
        (self.proc / "self/status").symlink_to("/proc/self/status")
        self.program = (sys.executable, "-c", PROGRAM.format(proc=str(self.proc)))
        self._server = self._served = self._stalls = None
        self.memory(available=60_000)

    def write(self, path, text):
        path = self.proc / path
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_name("new").write_text(f"{text}\n")
        path.with_name("new").replace(path)

    def memory(self, available, total=64_000, swap=0):
        text = _meminfo(available * MIB, total * MIB)
        self.write("meminfo", f"{text}\nSwapFree: {swap << 10} kB")

    def pressure(self, some, full, cgroup=None, seconds=None):
        """Stalls go on for as long as this is called again and again."""
        path = self.cgroups / cgroup[1:] / "memory.pressure" if cgroup else "pressure/memory"
        self.write(path, _pressure(some, full, time.monotonic() if seconds is None else seconds))

    def keep_pressure(self, some, full):
        """The host's stalls go on from each read to the next. Not together with `follow`."""
        self._stalls = some, full
        if not self._server:
            seconds = itertools.count(step=60)
            self._answer("pressure/memory", lambda: _pressure(*self._stalls, next(seconds)))

    def arc(self, size, least, total=64_000):
        """ZFS's cache, on a host with `total` memory."""
        rows = {"c": size, "c_min": least, "c_max": total // 2, "size": size}
        rows |= {"data_size": size // 2, "l2_size": 9 * size, "memory_all_bytes": total}
        lines = "".join(f"\n{name:<31} 4    {value * MIB}" for name, value in rows.items())
        head = f"9 1 0x01 123 33456 4625134567 1049387654321\n{'name':<31} type data"
        self.write("spl/kstat/zfs/arcstats", head + lines)

    def join(self, name, version=2, root="/"):
        """Put the agent in a cgroup, of whose hierarchy `root` is mounted."""
        mount = str(self.cgroups).replace(" ", r"\040")
        kind = "cgroup2 cgroup2 rw" if version == 2 else "cgroup cgroup rw,memory"
        self.write("self/cgroup", f"0::{name}" if version == 2 else f"4:memory:{name}\n0::/")
        self.write("self/mountinfo", f"36 32 0:33 {root} {mount} rw shared:9 - {kind}")

    def limit(self, name, limit, *, anon=0, cache=0, tmpfs=0, version=2):
        anon, cache, tmpfs = anon * MIB, cache * MIB, tmpfs * MIB
        lists = {"active_file": cache // 4, "inactive_file": cache - cache // 4}
        if version == 2:
            stat = {"anon": anon, "file": cache + tmpfs, "shmem": tmpfs, **lists}
            files = {"current": anon + cache + tmpfs, "high": "max"}
            files["max"] = limit * MIB if limit else "max"
        else:
            stat = {"active_file": 0, "inactive_file": 0, "total_cache": cache + tmpfs}
            stat |= {f"total_{key}": value for key, value in lists.items()}
            files = {"usage_in_bytes": anon + cache + tmpfs}
            files["limit_in_bytes"] = limit * MIB if limit else 9223372036854771712
        lines = "\n".join(f"{key} {value}" for key, value in stat.items())
        for file, text in {"stat": lines, **files}.items():
            self.write(self.cgroups / name.lstrip("/") / f"memory.{file}", text)

    def hang(self):
        """Reads of meminfo block from now on."""
        _make_pipe(self.proc / "meminfo")

    def follow(self, agent, available):
        """Answer each read of meminfo with `available`, less what the agent's workers hold."""
        self._answer("meminfo", lambda: _meminfo(available * MIB - _held(agent), 64_000 * MIB))

    def close(self):
        if server := self._server:
            self._server = None
            while server.is_alive():
                os.close(os.open(self._served, os.O_RDONLY | os.O_NONBLOCK))
                server.join(0.05)
        shutil.rmtree(self.proc)

    def _answer(self, name, text):
        """Answer each read of one file with `text()`."""
        assert not self._server
        self._served = self.proc / name
        _make_pipe(self._served)
        self._server = threading.Thread(target=self._serve, args=(text,))
        self._server.start()

    def _serve(self, text):
        while self._server:
            with open(self._served, "wb", buffering=0) as pipe:
                _make_pipe(self._served)  # a new one for the next read
                if self._server:
                    try:
                        pipe.write(text().encode())
                    except BrokenPipeError:
                        continue


def _make_pipe(path):
    path.parent.mkdir(exist_ok=True)
    os.mkfifo(path.with_name("pipe"))
    path.with_name("pipe").replace(path)


def _pressure(some, full, seconds):
    rest = f"avg60=0.00 avg300=0.00 total={int(1e6 * seconds)}"
    return f"some avg10={some:.2f} {rest}\nfull avg10={full:.2f} {rest}"


def _meminfo(available, total):
    return f"MemTotal: {total >> 10} kB\nMemFree: 1024 kB\nMemAvailable: {available >> 10} kB"


def _held(agent):
    held = 0
    for process in psutil.Process(agent.process.pid).children(recursive=True):
        try:
            memory = process.memory_info()
        except psutil.NoSuchProcess:
            continue
        held += memory.rss - memory.shared
    return held
