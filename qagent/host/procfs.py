"""Other processes, as /proc shows them. Any of them may be gone at any moment."""

import os
import time
from typing import NamedTuple

_TICKS = os.sysconf("SC_CLK_TCK")


class Stat(NamedTuple):
    parent: int
    session: int
    born: int  # in clock ticks since boot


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
        return [int(word) for word in _read(f"/proc/{me}/task/{me}/children").split()]
    except OSError:  # a kernel without that file
        return [pid for pid in pids() if (found := stat(pid)) and found.parent == me]


def stat(pid: int) -> Stat | None:
    try:
        fields = _read(f"/proc/{pid}/stat").rpartition(b")")[2].split()
        return Stat(int(fields[1]), int(fields[3]), int(fields[19]))
    except (OSError, IndexError):
        return None


def variable(pid: int, name: str) -> str | None:
    """From the environment that the process was started with."""
    try:
        environment = b"\0" + _read(f"/proc/{pid}/environ")
    except OSError:
        return None
    _, found, rest = environment.partition(b"\0" + name.encode() + b"=")
    return os.fsdecode(rest.partition(b"\0")[0]) if found else None


def _read(path: str) -> bytes:
    with open(path, "rb", buffering=0) as file:
        return file.readall()
