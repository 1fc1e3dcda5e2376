"""A parent's cache of compiled code, which lasts for as long as any of its workers does."""

import fcntl
import os
import struct
from contextlib import suppress
from dataclasses import dataclass, field

_FLOCK = struct.Struct("hhqqi4x")


@dataclass(slots=True, eq=False)
class CodeCache:
    size: int = 0
    lock: int = -1  # a descriptor of its lock file
    workers: set[int] = field(default_factory=set)

    def lock_owner(self) -> int | None:
        """The process that is writing to it, for which all others that compile wait."""
        if self.lock >= 0:
            with suppress(OSError):
                asked = _FLOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, 0, 1, 0)
                kind, *_, pid = _FLOCK.unpack(fcntl.fcntl(self.lock, fcntl.F_GETLK, asked))
                return None if kind == fcntl.F_UNLCK else int(pid)
        return None

    def close(self) -> None:
        if self.lock >= 0:
            os.close(self.lock)
            self.lock = -1
