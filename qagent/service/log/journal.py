"""Reading the agent's own entries back, through journalctl."""

import contextlib
import json
import os
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from qagent.config.syntax import kinds
from qagent.service.log.messages import INFO, Message
from qagent.service.log.writer import journal_fields

PREFIX = "QAGENT_"


class JournalError(Exception):
    pass


class JournalEntry(NamedTuple):
    at: float
    fields: Mapping[str, Any]  # named as they were given to `report`
    text: str = ""
    priority: int = INFO
    invocation: str = ""  # systemd's id for one start of the unit


def records(message: Message, options: Sequence[str], **fields: object) -> Iterator[JournalEntry]:
    matches = journal_fields(fields) | {"MESSAGE_ID": message.id}
    return entries(options, [f"{name}={value}" for name, value in matches.items()])


def entries(options: Sequence[str], matches: Sequence[str]) -> Iterator[JournalEntry]:
    """Oldest first."""
    for line in _journalctl("--output=json", *options, *matches):
        if line.startswith(b"{"):
            yield _record(json.loads(line))


def values_of(field: str) -> list[str]:
    """In the whole journal."""
    return [line.decode(errors="replace").rstrip("\n") for line in _journalctl(f"--field={field}")]


def since(moment: str) -> str:
    """The option for a duration back from now, or for a time as journalctl takes it."""
    with contextlib.suppress(ValueError):
        moment = f"@{max(time.time() - kinds.DURATION.read(moment), 0):.6f}"
    return f"--since={moment}"


def _journalctl(*arguments: str) -> Iterator[bytes]:
    """What journalctl has to say, such as that access is lacking, goes to stderr."""
    argv = ["journalctl", "--all", "--no-pager", *arguments]
    try:
        reader = subprocess.Popen(argv, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE)
    except OSError as error:
        raise JournalError(
            f"cannot run journalctl ({error.strerror}); without a journal, the log is the agent's "
            "standard error, and for statistics use `run --summary`"
        ) from None
    with reader:
        try:
            yield from reader.stdout or ()
        except BaseException:  # with --follow it would never end by itself
            reader.terminate()
            raise
    if reader.returncode:
        remedy = "; it takes root or the group systemd-journal" if os.geteuid() else ""
        raise JournalError(f"journalctl failed with exit code {reader.returncode}{remedy}")


def _record(entry: Mapping[str, Any]) -> JournalEntry:
    fields = {
        name.removeprefix(PREFIX).lower(): value
        for name, value in entry.items()
        if name.startswith(PREFIX)
    }
    priority = _text(entry.get("PRIORITY"))
    return JournalEntry(
        int(entry["__REALTIME_TIMESTAMP"]) / 1e6,
        fields,
        _text(entry.get("MESSAGE")),
        int(priority) if priority in set("01234567") else INFO,
        _text(entry.get("_SYSTEMD_INVOCATION_ID")),
    )


def _text(value: object) -> str:
    """journalctl gives a list of bytes for text that it does not take as printable."""
    if isinstance(value, list) and all(isinstance(each, int) for each in value):
        return bytes(value).decode(errors="replace")
    return "" if value is None else str(value)
