"""The host's memory, and the agent's own size."""

import re
from typing import NamedTuple

from qagent.core.memory.headroom import Supply
from qagent.host import kernel


class Unreadable(Exception):
    """Memory cannot be read. The text says why."""


class OwnSize(NamedTuple):
    resident: int
    heap: int
    high_water: int


def host() -> Supply:
    try:
        text = kernel.proc("meminfo")
    except OSError as error:
        return _from_psutil(f"{kernel.PROC}/meminfo: {error.strerror}")
    total, free = kernel.number(text, "MemTotal:"), kernel.number(text, "MemFree:")
    if not total or free is None:
        return _from_psutil(f"{kernel.PROC}/meminfo lacks MemTotal or MemFree")
    available = max(free, kernel.total(text, "MemAvailable:"))
    # Newer ZFS keeps a part of the ARC in reclaimable slab, which MemAvailable has already.
    available += max(_spare_arc(total) - kernel.total(text, "SReclaimable:"), 0)
    return Supply(total, min(available, total), swap=kernel.total(text, "SwapFree:"))


def _spare_arc(total: int) -> int:
    """What ZFS's cache gives back on demand. The kernel counts it as used."""
    try:
        text = kernel.proc("spl/kstat/zfs/arcstats")
    except OSError:
        return 0
    rows = re.findall(r"^(size|c_min|memory_all_bytes) +\d+ +(\d+)$", text, re.MULTILINE)
    arc = {name: int(value) for name, value in rows}
    # A container is shown its own memory but the host's ARC, which makes no room within its limit.
    if len(arc) < 3 or total < 0.99 * arc["memory_all_bytes"]:
        return 0
    return arc["size"] - arc["c_min"]


def _from_psutil(cause: str) -> Supply:
    try:
        import psutil

        memory = psutil.virtual_memory()
    except Exception as error:  # it passes on whatever its parser meets
        raise Unreadable(f"{cause}, and psutil failed too ({type(error).__name__})") from error
    return Supply(memory.total, max(memory.free, memory.available))


def own_size() -> OwnSize | None:
    try:
        text = kernel.proc("self/status")
    except OSError:
        return None
    return OwnSize(
        resident=kernel.total(text, "VmRSS:", "VmSwap:"),
        heap=kernel.total(text, "RssAnon:", "VmSwap:"),
        high_water=kernel.total(text, "VmHWM:"),
    )
