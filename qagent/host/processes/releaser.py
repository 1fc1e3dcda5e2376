"""A small process that lets held workers go on if the agent dies."""

import os
import subprocess
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from qagent.host.processes import privileges
from qagent.host.processes.inheritance import Keep

# Its stdin is a pipe that ends with the agent. Only then does it read the list, from descriptor 1.
_SCRIPT = """
trap '' HUP INT QUIT TERM
read -r _
while IFS= read -r held && [ -n "$held" ]; do
    case $held in
        /*) echo 0 >"$held" ;;
        *) kill -s CONT "$held" ;;
    esac
done <&1
"""


class HandedReleaser(NamedTuple):
    pid: int | None
    list: int
    pipe: int


class Releaser:
    """It starts before the first hold. `on_start` gets its pid, which the caller must reap."""

    def __init__(self, on_start: Callable[[int], None]) -> None:
        self.pid: int | None = None
        self._on_start = on_start
        self._any_held = False
        self._list = self._pipe = -1

    def start(self) -> None:
        """Unless it runs. Call it before each hold: the agent may die at any moment after that."""
        if self.pid is None:
            # A host that is too short of memory for this needs the hold most. The next tries again.
            with suppress(OSError):
                self._start()

    def record(self, freezers: Sequence[str], pids: Sequence[int]) -> None:
        """All that is held, or is about to be, in the order in which to release it."""
        held = [*freezers, *map(str, pids)]
        self._any_held = bool(held)
        with suppress(OSError):
            # One write, ended by an empty line, so that the list is whole whenever the agent dies.
            os.pwrite(self._open_list(), os.fsencode("\n".join([*held, "", ""])), 0)

    def note_exit(self, pid: int, *, signalled: bool) -> None:
        """Any child has ended."""
        if pid == self.pid:
            self.pid = None
            self.close()
            if signalled and self._any_held:  # one that cannot run is not started over and over
                self.start()

    def close(self) -> None:
        """It releases what is on the list, and exits."""
        if self._pipe >= 0:
            os.close(self._pipe)
            self._pipe = -1

    def hand_over(self, keep: Keep) -> HandedReleaser:
        """Its pipe stays open, or it would take the upgrade for the agent's death."""
        return HandedReleaser(self.pid, keep(self._list), keep(self._pipe))

    def take_over(self, handed: HandedReleaser) -> None:
        self.pid, self._list, self._pipe = handed

    def _open_list(self) -> int:
        if self._list < 0:
            self._list = os.memfd_create("held")
        return self._list

    def _start(self) -> None:
        outlet, self._pipe = os.pipe()
        try:
            with privileges.passing_on_the_right_to_signal():
                process = subprocess.Popen(
                    ("/bin/sh", "-c", _SCRIPT, "qagent-releaser"),
                    env={},
                    cwd="/",
                    stdin=outlet,
                    stdout=self._open_list(),
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,
                )
        except OSError:
            self.close()
            raise
        finally:
            os.close(outlet)
        process.returncode = 0  # or Popen would reap it behind our back
        self.pid = process.pid
        self._on_start(process.pid)
