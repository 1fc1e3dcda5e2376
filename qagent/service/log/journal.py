"""Reading the agent's own entries back, through journalctl."""

import json
import os
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from qagent.service.log.messages import Message
from qagent.service.log.writer import journal_fields

PREFIX = "QAGENT_"


class JournalError(Exception):
    pass


class JournalEntry(NamedTuple):
    at: float
    fields: Mapping[str, Any]  # named as they were given to `report`


def records(message: Message, options: Sequence[str], **fields: object) -> Iterator[JournalEntry]:
    """Oldest first. What journalctl has to say, such as that access is lacking, goes to stderr."""
    matches = journal_fields(fields) | {"MESSAGE_ID": message.id}
    argv = ["journalctl", "--output=json", "--all", "--no-pager", *options]
    argv += (f"{name}={value}" for name, value in matches.items())
    try:
        reader = subprocess.Popen(argv, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE)
    except OSError as error:
        raise JournalError(
            f"cannot run journalctl ({error.strerror}); without a journal, use `run --summary`"
        ) from None
    with reader:
        for line in reader.stdout or ():
            if line.startswith(b"{"):
                yield _record(json.loads(line))
    if reader.returncode:
        remedy = "; it takes root or the group systemd-journal" if os.geteuid() else ""
        raise JournalError(f"journalctl failed with exit code {reader.returncode}{remedy}")


def _record(entry: Mapping[str, Any]) -> JournalEntry:
    fields = {
        name.removeprefix(PREFIX).lower(): value
        for name, value in entry.items()
        if name.startswith(PREFIX)
    }
    return JournalEntry(int(entry["__REALTIME_TIMESTAMP"]) / 1e6, fields)
