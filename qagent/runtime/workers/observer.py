"""For whoever counts what happens. Every call is on the loop, and must be quick."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qagent.core.events import Event
    from qagent.runtime.lanes.lane import Lane
    from qagent.runtime.workers.worker import Outcome, Worker


class Observer:
    def started(self, worker: Worker) -> None:
        """Also for one whose command cannot be run, which has `ended` straight after."""

    def ended(self, worker: Worker, outcome: Outcome) -> None:
        pass

    def heard(self, worker: Worker, event: Event) -> None:
        """`worker.activity` has already taken the event in."""

    def killed(self, worker: Worker) -> None:
        """The agent sent it SIGKILL."""

    def backed_off(self, lane: Lane) -> None:
        pass
