"""The file in which learned peaks outlive a run."""

import json
import os
import stat
from collections.abc import Mapping
from typing import Any

from qagent.core.memory.peaks import PeakRecord
from qagent.host.state.directory import MOST_BYTES, Damaged, locked, replace

VERSION = 1
NAME = "state.json"
MOST_NUMBER = 1 << 60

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
        records[name] = PeakRecord(int(peak), run_time)
    return records


def _sane(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value < MOST_NUMBER


def save(path: str, lanes: Mapping[str, PeakRecord], sections: Mapping[str, PeakRecord]) -> None:
    state = {
        "version": VERSION,
        "lanes": {name: record._asdict() for name, record in lanes.items()},
        "sections": {name: record._asdict() for name, record in sections.items()},
    }
    with locked(os.path.dirname(path)):  # two agents of one user share the default place
        replace(path, state)
