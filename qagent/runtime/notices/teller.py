"""Follows the pool's problems, has them told, and hands that on to the next run."""

import asyncio
from collections import deque
from functools import partial
from typing import Any

from qagent.core.carried import Carried
from qagent.core.notices.incidents import Incident
from qagent.core.times import NEVER
from qagent.host import clock
from qagent.host.offload import offload
from qagent.host.state import notice_file
from qagent.host.state.directory import Damaged
from qagent.host.state.notice_file import NoticeState
from qagent.runtime.notices import wording
from qagent.runtime.notices.outbox import Outbox
from qagent.runtime.notices.sightings import relapse_time, sightings
from qagent.runtime.outside import Outside
from qagent.runtime.pool import Pool
from qagent.runtime.problem import Problem, ProblemKind
from qagent.service.log.messages import Message
from qagent.service.log.writer import report
from qagent.text import count

LOOK_REST, LONGEST_REST = 1e-3, 3.0  # seconds for each lane, and at most
HEARTBEAT_INTERVAL = 55.0  # under a minute, so that a monitor's period of one is never overrun
FILE_TIMEOUT = 10.0
CLOSING_TIME = 2.0
MOST_REMEMBERED = 100


class Teller:
    _offset: Carried[float]
    _state: Carried[NoticeState]
    _past: Carried[deque[tuple[str, Incident]]]

    def __init__(self, pool: Pool, outside: Outside) -> None:
        self._pool = pool
        self._send, self._wall_clock = outside.send, outside.wall_clock
        # Unix time that no setting of the clock moves during the run.
        self._offset = outside.wall_clock() - clock.now()
        self._state = NoticeState()
        self._outbox = Outbox(self._send, self._state.unsent, self._save_soon)
        self._past = deque(maxlen=MOST_REMEMBERED)
        self._look_at = 0.0
        self._saving: asyncio.Task[None] | None = None
        self._unsaved = self._said_unsaved = False

    async def open(self) -> None:
        directory, now = self._pool.config.places.state_directory, clock.now() + self._offset
        try:
            self._state = await offload(partial(notice_file.load, directory, now), FILE_TIMEOUT)
        except (Damaged, OSError) as error:
            cause = error if isinstance(error, Damaged) else _cannot("read", directory, error)
            report(Message.STATE_FILE, f"{cause}; problems may be told again")
        self.carry_on()

    def carry_on(self) -> None:
        """From an earlier run's state, or from what an upgrade has handed over."""
        now = clock.now() + self._offset
        for each in self._state.incidents.open.values():
            each.unsure_until = now + relapse_time(each.latest.kind) * (each.told_at is not None)
        self._outbox = Outbox(self._send, self._state.unsent, self._save_soon)

    async def close(self) -> None:
        await self._outbox.close(CLOSING_TIME)
        if self._state.incidents.open:
            self._save_soon()
        if self._saving:
            await self._saving

    @property
    def busy(self) -> bool:
        """Whether it follows a problem, or has something to send."""
        return bool(self._state.incidents.open) or self._outbox.busy

    async def settle(self, patience: float) -> None:
        await self._outbox.settle(patience)

    def tick(self, now: float) -> None:
        pool, state, unix = self._pool, self._state, now + self._offset
        settings = pool.config.notify
        self._outbox.configure(settings)
        if now >= self._look_at and not pool.stopping:
            self._look_at = now + min(LOOK_REST * len(pool.lanes), LONGEST_REST)
            self._look(now, unix)
        if settings.pulse and unix - state.heartbeat_at >= HEARTBEAT_INTERVAL:
            state.heartbeat_at = unix
            self._outbox.beat(settings.pulse, now)
            self._save_soon()
        self._outbox.tick(now)

    def notes(self) -> list[Problem]:
        found = []
        for label, fault in self._outbox.faults.items():
            unsent = len(self._outbox.unsent.get(label, ()))
            text = f"[notify] {label} fails"
            text += f", with {count(unsent, 'notice')} unsent" if unsent else ""
            found.append(Problem(ProblemKind.UNDELIVERED, text, None, f"{text}: {fault}", label))
        return found

    def facts(self) -> list[dict[str, Any]]:
        settings, outbox = self._pool.config.notify, self._outbox
        labels = [each.label for each in (*settings.channels, settings.pulse) if each]
        return [
            {"channel": x, "unsent": len(outbox.unsent.get(x, ())), "trouble": outbox.faults.get(x)}
            for x in labels
        ]

    def history(self, since: float) -> list[dict[str, Any]]:
        """The problems that were there after that time of the loop's clock."""
        skew = self._skew()
        return [
            {
                "id": f"{each.began:.3f} {key}",
                "kind": each.latest.kind,
                "lane": each.latest.lane,
                "text": each.latest.text,
                "began": wording.iso(each.began + skew),
                "ended": None if each.present else wording.iso(each.seen_at + skew),
            }
            for key, each in (*self._past, *self._state.incidents.open.items())
            if each.seen_at + 2 * LONGEST_REST >= since + self._offset
        ][-MOST_REMEMBERED:]

    def _skew(self) -> float:
        return round(self._wall_clock() - clock.now() - self._offset)

    def _look(self, now: float, unix: float) -> None:
        settings, incidents = self._pool.config.notify, self._state.incidents
        incidents.note(sightings(self._pool, now), unix)
        before, after = dict(incidents.open), settings.after if settings.channels else NEVER
        for due in incidents.due(after, settings.repeat, unix):
            self._outbox.add(wording.notice_of(due, self._skew(), unix))
            self._save_soon()
        self._past.extend(each for each in before.items() if each[0] not in incidents.open)

    def _save_soon(self) -> None:
        settings = self._pool.config.notify
        if settings.channels or settings.pulse:
            self._unsaved = True
            self._saving = self._saving or asyncio.create_task(self._save())

    async def _save(self) -> None:
        directory = self._pool.config.places.state_directory
        while self._unsaved:
            self._unsaved, content = False, self._state.content()
            try:
                await offload(partial(notice_file.save, directory, content), FILE_TIMEOUT)
            except OSError as error:
                if not self._said_unsaved:
                    text = f"{_cannot('write', directory, error)}; a restart may repeat notices"
                    report(Message.STATE_FILE, text)
                self._said_unsaved = True
        self._saving = None


def _cannot(verb: str, directory: str, error: OSError) -> str:
    return f"cannot {verb} {notice_file.NAME} in {directory} ({error.strerror or 'it hangs'})"
