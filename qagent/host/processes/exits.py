"""How a child has ended, which can be learned before it is reaped."""

import contextlib
import os
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from qagent.host import procfs

SIGNALLED = 128  # as in a shell, the exit code of a process that signal N ended is 128 + N


class Exited(NamedTuple):
    code: int
    signalled: bool = False
    max_rss: int = 0  # bytes; never less than the agent's own size at the start
    task_limit: str | None = None  # the limit and the remedy, if it was hit during a failed run


OnExit = Callable[[Exited], None]


def ended_children(zombies: Collection[int]) -> Iterator[tuple[int, Exited]]:
    """The caller reaps each, or adds it to the zombies, which are passed over."""
    while not zombies and (found := _peek(os.P_ALL, 0)):
        yield found
    if zombies:  # asked for any child, the kernel would name the same one for ever
        for pid in procfs.own_children():
            if pid not in zombies and (found := _peek(os.P_PID, pid)):
                yield found


def _peek(kind: int, pid: int) -> tuple[int, Exited] | None:
    """A child that has ended, which is left unreaped."""
    try:
        found = os.waitid(kind, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return None
    if found is None:
        return None
    signalled = found.si_code != os.CLD_EXITED
    return found.si_pid, Exited(found.si_status + SIGNALLED * signalled, signalled)


def reap(pid: int) -> int:
    """Return its peak size in bytes."""
    with contextlib.suppress(ChildProcessError):  # a plugin waited for its own child
        return os.wait4(pid, 0)[2].ru_maxrss << 10
    return 0
