"""Cutting a stream of bytes into lines, in bounded memory."""

from typing import NamedTuple

from qagent.core.carried import Carried

MAX_LINE = 1 << 15


class Overlong(NamedTuple):
    """A line past the limit, without its middle."""

    head: bytes
    length: int
    tail: bytes


class Lines:
    _head: Carried[bytes]
    _tail: Carried[bytes]
    _length: Carried[int]

    def __init__(self, limit: int = MAX_LINE) -> None:
        self._limit = limit
        self._head = self._tail = b""
        self._length = 0

    def feed(self, data: bytes) -> list[bytes | Overlong]:
        *whole, rest = data.split(b"\n")
        lines: list[bytes | Overlong] = []
        for line in whole:
            if self._length or len(line) > self._limit:
                self._hold(line)
                lines += self.finish()
            else:
                lines.append(line)
        self._hold(rest)
        return lines

    def finish(self) -> list[bytes | Overlong]:
        """The line that has no end yet."""
        head, length, tail = self._head, self._length, self._tail
        self._head, self._length, self._tail = b"", 0, b""
        if length > self._limit:
            return [Overlong(head, length, tail)]
        return [head + tail] if length else []

    def _hold(self, data: bytes) -> None:
        half = self._limit // 2
        room = half - len(self._head)
        self._length += len(data)
        self._head += data[:room]
        self._tail = (self._tail + data[room:])[-half:]
