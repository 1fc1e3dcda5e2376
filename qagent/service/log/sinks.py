"""Where log entries end up: the journal's own protocol, or stderr."""

import os
import select
import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from qagent.service.log.messages import ERROR, WARNING

STDERR = 2
_LABELS = {ERROR: "error: ", WARNING: "warning: "}


class Batch(NamedTuple):
    """Entries that share a priority and fields."""

    priority: int
    texts: Sequence[str]
    fields: Mapping[str, str]
    verbatim: bool = False  # a worker's lines, which get no time or label of ours


Sink = Callable[[Batch], None]


def stderr_is_journal() -> bool:
    """The variable alone proves nothing: it is inherited through redirections."""
    try:
        stream = os.fstat(STDERR)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def choose() -> Sink:
    if not stderr_is_journal():
        return _plain
    try:
        from systemd.journal import sendv
    except ImportError:
        return _prefixed

    def native(batch: Batch) -> None:
        fields = [f"{name}={value}" for name, value in batch.fields.items()]
        fields += [f"PRIORITY={batch.priority}", "SYSLOG_IDENTIFIER=qagent"]
        try:
            for text in batch.texts:
                sendv(f"MESSAGE={text}", *fields)
        except OSError:
            _prefixed(batch)

    return native


def _plain(batch: Batch) -> None:
    prefix = ""
    if not batch.verbatim:
        prefix = time.strftime("%Y-%m-%d %H:%M:%S ") + _LABELS.get(batch.priority, "")
    _write("".join(f"{prefix}{text}\n" for text in batch.texts))


def _prefixed(batch: Batch) -> None:
    """The journal makes an entry of each line of a stream, so an entry's lines are joined."""
    lines = (" | ".join(line.strip() for line in text.split("\n")) for text in batch.texts)
    _write("".join(f"<{batch.priority}>{line}\n" for line in lines))


def _write(text: str) -> None:
    data = memoryview(text.encode(errors="backslashreplace"))
    while data:
        try:
            data = data[os.write(STDERR, data) :]
        except BlockingIOError:
            select.select([], [STDERR], [])
        except OSError:  # a closed pipe or a full disk must not stop the queues
            return
