"""The file in which learned sizes and run times outlive a run.

`recent` is optional, so that every release reads what any other has written.
"""

import json
import os
import stat
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from qagent.host.state.directory import MOST_BYTES, Damaged, locked, replace

VERSION = 1
NAME = "state.json"
MOST_NUMBER = 1 << 60


class PeakRecord(NamedTuple):
    peak: int
    run_time: float | None = None
    recent: tuple[tuple[int, float], ...] = ()  # each size with its age in seconds, oldest first


Records = dict[str, PeakRecord]


class Newer(Exception):
    """A later qagent wrote the file."""


def load(path: str) -> tuple[Records, Records]:
    """The records of lanes and of sections; none if there is no file yet."""
    try:
        if not stat.S_ISREG(os.stat(path).st_mode):
            raise OSError(0, "Not a regular file")
        with open(path, "rb") as file:
            data = file.read(MOST_BYTES + 1)
    except FileNotFoundError:
        return {}, {}
    if len(data) > MOST_BYTES:
        raise Damaged(f"it is larger than {MOST_BYTES >> 20}M")
    try:
        state = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise Damaged("it is cut short, or is not JSON") from error
    version = state.get("version") if isinstance(state, dict) else None
    if isinstance(version, int) and version > VERSION:
        raise Newer(f"it has format version {version}, and this qagent knows {VERSION}")
    if version != VERSION:
        raise Damaged("it has no format version")
    return _records(state, "lanes"), _records(state, "sections")


def _records(state: dict[str, Any], key: str) -> Records:
    entries = state.get(key, {})
    if not isinstance(entries, dict):
        raise Damaged(f'"{key}" is not an object')
    records = {}
    for name, entry in entries.items():
        if not isinstance(entry, dict) or not _sane(peak := entry.get("peak", "")):
            raise Damaged(f'"{name[:100]}" has no valid peak')
        if (run_time := entry.get("run_time")) is not None and not _sane(run_time):
            raise Damaged(f'"{name[:100]}" has no valid run_time')
        recent = entry.get("recent", [])
        if not isinstance(recent, list) or not all(map(_sane_pair, recent)):
            raise Damaged(f'"{name[:100]}" has no valid list of recent sizes')
        sizes = tuple((int(size), age) for size, age in recent)
        records[name] = PeakRecord(int(peak), run_time, sizes)
    return records


def _sane(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value < MOST_NUMBER


def _sane_pair(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2 and all(map(_sane, value))


def age(path: str) -> float:
    """The seconds since it was written, which are to be added to the ages in it."""
    try:
        return max(time.time() - os.stat(path).st_mtime, 0)
    except FileNotFoundError:
        return 0


def _entry(record: PeakRecord) -> dict[str, Any]:
    entry = {"peak": record.peak, "run_time": record.run_time}
    return {**entry, "recent": record.recent} if record.recent else entry


def save(path: str, lanes: Mapping[str, PeakRecord], sections: Mapping[str, PeakRecord]) -> None:
    state = {
        "version": VERSION,
        "lanes": {name: _entry(record) for name, record in lanes.items()},
        "sections": {name: _entry(record) for name, record in sections.items()},
    }
    with locked(os.path.dirname(path)):  # two agents of one user share the default place
        replace(path, state)
