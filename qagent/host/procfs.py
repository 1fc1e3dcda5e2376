"""Other processes, as /proc shows them. Any of them may be gone at any moment."""

import os
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from qagent.host.kernel import read_bytes

_TICKS = os.sysconf("SC_CLK_TCK")


class Stat(NamedTuple):
    parent: int
    session: int
    born: int  # in clock ticks since boot
    ignored: int = 0  # a mask of the signals up to 31
    state: str = "R"  # T once a signal has stopped it, Z once it has ended

    def ignores(self, number: int) -> bool:
        return bool(self.ignored >> (number - 1) & 1)


def ticks() -> int:
    return int(time.clock_gettime(time.CLOCK_BOOTTIME) * _TICKS)


def pids() -> list[int]:
    try:
        return [int(name) for name in os.listdir("/proc") if name.isdecimal()]
    except OSError:
        return []


def own_children() -> list[int]:
    me = os.getpid()
    try:
        return [int(word) for word in read_bytes(f"/proc/{me}/task/{me}/children").split()]
    except OSError:  # a kernel without that file
        return [pid for pid in pids() if (found := stat(pid)) and found.parent == me]


def with_descendants(roots: Iterable[int]) -> dict[int, Stat]:
    """Each parent comes before its children."""
    found: dict[int, Stat] = {}
    pending = list(roots)
    while pending:
        if (pid := pending.pop()) not in found and (process := stat(pid)):
            found[pid] = process
            pending += _children(pid)
    return found


def _children(parent: int) -> list[int]:
    if not os.path.exists("/proc/thread-self/children"):
        return [pid for pid in pids() if (found := stat(pid)) and found.parent == parent]
    children: list[int] = []
    with suppress(OSError):
        for thread in os.listdir(f"/proc/{parent}/task"):
            with suppress(OSError):
                children += map(int, read_bytes(f"/proc/{parent}/task/{thread}/children").split())
    return children


def reads_a_pipe(pid: int) -> bool:
    """Whether its stdin is one. That cannot be seen of another user's process."""
    try:
        return os.readlink(f"/proc/{pid}/fd/0").startswith("pipe:")
    except OSError:
        return False


def stat(pid: int) -> Stat | None:
    try:
        fields = read_bytes(f"/proc/{pid}/stat").rpartition(b")")[2].split()
        state = fields[0].decode()
        return Stat(int(fields[1]), int(fields[3]), int(fields[19]), int(fields[30]), state)
    except (OSError, IndexError):
        return None


def variable(pid: int, name: str) -> str | None:
    """From the environment that the process was started with."""
    try:
        environment = b"\0" + read_bytes(f"/proc/{pid}/environ")
    except OSError:
        return None
    _, found, rest = environment.partition(b"\0" + name.encode() + b"=")
    return os.fsdecode(rest.partition(b"\0")[0]) if found else None
