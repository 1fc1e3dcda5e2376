"""A worker's stdout or stderr, forwarded a line at a time."""

import json
from collections import deque
from collections.abc import Mapping

from qagent.core.carried import Carried
from qagent.host.processes.lines import Lines, Overlong
from qagent.service.log.writer import journal_fields, log
from qagent.text import printable, printable_lines, size

TAIL_LINES = 20
TAIL_WIDTH = 400
# A cut can split a secret, so this much more is cut away once whole secrets are hidden.
MARGIN = 512


class Output:
    _lines: Carried[Lines]
    _tail: Carried[deque[str]]

    def __init__(self, worker_id: int, lane: str, fields: Mapping[str, object]) -> None:
        self._worker_id = worker_id
        self._lane = lane
        self._fields = fields
        self._journal_fields: dict[str, str] | None = None
        self._lines = Lines()
        self._tail = deque(maxlen=TAIL_LINES)

    def take(self, data: bytes) -> None:
        self._forward(self._lines.feed(data))

    def busy(self) -> bool:
        return log.congested

    def close(self) -> None:
        self._forward(self._lines.finish())

    @property
    def tail(self) -> list[str]:
        return [_abridged(line) for line in self._tail]

    def _forward(self, lines: list[bytes | Overlong]) -> None:
        if not lines:
            return
        data = b"\n".join([_joined(each) if isinstance(each, Overlong) else each for each in lines])
        text = printable_lines(_redacted(data) + "\n")
        texts = text.split("\n")[:-1]
        self._tail.extend(texts[-TAIL_LINES:])
        prefix = f"[worker {self._worker_id} {self._lane}] "
        if self._journal_fields is None:
            self._journal_fields = journal_fields(self._fields)
        log.forward(
            [(each[:1] == "{" and self._enriched(each)) or prefix + each for each in texts],
            self._journal_fields,
        )

    def _enriched(self, line: str) -> str | None:
        """A JSON log line stays JSON, with the worker named in `extra`."""
        try:
            record = json.loads(line)
            extra = record.get("extra") or {}  # Monolog writes an empty one as []
            record["extra"] = {**extra, "worker_id": self._worker_id, "consumer": self._lane}
            # Hidden again, since unusual escapes may have disguised a secret.
            text = log.redact(json.dumps(record, ensure_ascii=False, separators=(",", ":")))
            return text if printable(text) == text else json.dumps(json.loads(text))
        except (ValueError, TypeError, RecursionError):
            return None


def _redacted(data: bytes) -> str:
    return log.redact(data.decode(errors="replace"))


def _joined(line: Overlong) -> bytes:
    head, tail = _redacted(line.head)[:-MARGIN], _redacted(line.tail)[MARGIN:]
    return f"{head} [... the middle of a line of {size(line.length)} ...] {tail}".encode()


def _abridged(line: str) -> str:
    half = TAIL_WIDTH // 2
    return line if len(line) <= TAIL_WIDTH else f"{line[:half]} [...] {line[-half:]}"
