"""The host's memory, the pressure on it, and the agent's own size."""

import re
from typing import NamedTuple

from qagent.core.memory.headroom import Pressure, Supply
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
    return Supply(total, available, swap=kernel.total(text, "SwapFree:"))


def _from_psutil(cause: str) -> Supply:
    try:
        import psutil

        memory = psutil.virtual_memory()
    except Exception as error:  # it passes on whatever its parser meets
        raise Unreadable(f"{cause}, and psutil failed too ({type(error).__name__})") from error
    return Supply(memory.total, max(memory.free, memory.available))


def pressure() -> Pressure | None:
    """None on a kernel without PSI."""
    try:
        some, full = re.findall(r"avg10=([\d.]+)", kernel.proc("pressure/memory"))
        return Pressure(float(some), float(full))
    except (OSError, ValueError):
        return None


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
