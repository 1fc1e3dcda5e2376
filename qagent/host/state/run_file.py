"""Each schedule's last runs, so that a new agent repeats none and loses none."""

import json
import os
from collections.abc import Mapping
from typing import Any

from qagent.core.lanes.runs import RunRecord
from qagent.host.state.directory import MOST_BYTES, Damaged, locked, replace, set_aside
from qagent.host.state.plain import MALFORMED, restored

VERSION = 1
NAME = "schedules.json"
LATEST = 1e11  # of its numbers with a point, so that each is a time that can be shown


def save(directory: str, records: Mapping[str, Any]) -> None:
    """Each is a RunRecord made `plain`. Blocks, and raises OSError."""
    with locked(directory):
        replace(os.path.join(directory, NAME), {"version": VERSION, "schedules": records})


def load(directory: str) -> dict[str, RunRecord]:
    """By lane. Blocks. Raises OSError, or Damaged after setting the file aside."""
    try:
        return read(directory)
    except MALFORMED:
        path = os.path.join(directory, NAME)
        with locked(directory):
            raise Damaged(f"{path} is damaged, and is now {set_aside(path)}") from None


def read(directory: str) -> dict[str, RunRecord]:
    """As `load`, but it changes nothing, and raises one of MALFORMED."""
    try:
        with open(os.path.join(directory, NAME), "rb") as file:
            stored = json.loads(file.read(MOST_BYTES), parse_float=_time, parse_constant=_time)
    except (FileNotFoundError, NotADirectoryError):
        return {}
    if stored["version"] != VERSION:
        raise ValueError(stored["version"])
    records = restored(dict[str, RunRecord], stored["schedules"])
    for record in records.values():
        for run in filter(None, (record.waiting, record.last, *record.running.values())):
            _time(run.due)
        _time(record.counted_to)
    return records


def _time(value: str | float) -> float:
    if not 0 <= (number := float(value)) < LATEST:
        raise ValueError(value)
    return number
