"""Telling a restart by systemd, after a crash or exit 75, from a start that somebody asked for."""

import contextlib
import os

from qagent.config.places import unit_directory


class RestartMarker:
    """A file in the unit's runtime directory, which stands while an agent is meant to run."""

    def __init__(self) -> None:
        directory = unit_directory("RUNTIME_DIRECTORY", os.environ)
        self._mark = os.path.join(directory, "in-service") if directory else None
        self.restarted = self._mark is not None and os.path.lexists(self._mark)

    def begin(self) -> None:
        if self._mark:
            with contextlib.suppress(OSError):
                open(self._mark, "ab").close()

    def end(self) -> None:
        if self._mark:
            with contextlib.suppress(OSError):
                os.unlink(self._mark)
