"""The one lock and the one writer of the state directory: nothing is lost or half written."""

import contextlib
import fcntl
import json
import os
import time
from collections.abc import Iterator, Mapping
from typing import Any

MOST_BYTES = 32 << 20  # of a file
LOCK_TIMEOUT = 5.0


class Damaged(Exception):
    """A file is not what it should be. The text says how."""


@contextlib.contextmanager
def locked(directory: str) -> Iterator[None]:
    """Makes the directory if need be. Blocks, and raises OSError."""
    _make(directory)
    descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    try:
        give_up = time.monotonic() + LOCK_TIMEOUT
        while not _lock(descriptor):
            if time.monotonic() >= give_up:
                raise OSError(0, "Another process keeps it locked")
            time.sleep(0.01)
        yield
    finally:
        os.close(descriptor)


def replace(path: str, content: Mapping[str, Any]) -> None:
    """A crash leaves the old file or the new one. Call it while `locked`."""
    draft = f"{path}.new"
    with contextlib.suppress(FileNotFoundError):  # it may be another account's
        os.unlink(draft)
    with open(draft, "x", encoding="ascii") as file:  # "x" follows no link
        os.fchmod(file.fileno(), 0o644)  # whoever writes it, the agent must read it
        _give_away(file.fileno(), os.path.dirname(path))
        json.dump(content, file, indent=1)
        file.write("\n")
        file.flush()
        os.fsync(file.fileno())
    os.replace(draft, path)


def set_aside(path: str) -> str:
    """Return the damaged file's new name, which no earlier one has."""
    kept, number = f"{path}.damaged", 1
    while os.path.lexists(kept):
        number += 1
        kept = f"{path}.damaged{number}"
    os.rename(path, kept)
    return kept


def _give_away(descriptor: int, directory: str) -> None:
    """What root makes in the service's directory belongs to the service."""
    if os.geteuid() == 0:
        owner = os.stat(directory)
        with contextlib.suppress(OSError):  # a container's root may lack the capability
            os.fchown(descriptor, owner.st_uid, owner.st_gid)


def _lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _make(directory: str) -> None:
    if os.path.lexists(directory):
        return
    parent = os.path.dirname(directory.rstrip("/"))
    _make(parent)
    with contextlib.suppress(FileExistsError):
        os.mkdir(directory, 0o700)
        descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
        try:
            _give_away(descriptor, parent)
            if os.fstat(descriptor).st_uid == 0:  # the agent's user is not known, and must read it
                os.fchmod(descriptor, 0o755)
        finally:
            os.close(descriptor)
