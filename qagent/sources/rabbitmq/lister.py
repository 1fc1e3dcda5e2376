"""Keeps a list of the queues of each vhost that has a management API."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from time import monotonic

from qagent.config.model import Endpoint, Management
from qagent.host.offload import offload
from qagent.sources.fault import Fault, fault_of, overdue
from qagent.sources.polling.fault_log import Outage, Report

OnNames = Callable[[Mapping[Endpoint, frozenset[str]]], None]

INTERVAL = 5.0  # the API's own figures are renewed this often
OVERDUE = 30.0
AT_ONCE = 4  # for one API
GATHER = 0.1  # lists that change within this time are passed on together


class _Lister:
    def __init__(
        self,
        api: Management,
        vhost: str,
        turns: asyncio.Semaphore,
        on_change: Callable[[], None],
        report: Report,
    ) -> None:
        self.label = f'management API {api} vhost "{vhost}"'
        self.names: frozenset[str] | None = None
        self.unacked: dict[str, int | None] = {}
        self.unread_since: float | None = monotonic()
        self.outage = Outage(self.label, "the last list of queues stays; still trying", report)
        self._last_seen: frozenset[str] = frozenset()
        self._on_change = on_change
        self.task = asyncio.create_task(self._run(api, vhost, turns))

    async def _run(self, api: Management, vhost: str, turns: asyncio.Semaphore) -> None:
        from qagent.sources.rabbitmq.management import (
            list_queues,  # http.client takes time and memory
        )

        loop = asyncio.get_running_loop()
        while True:
            async with turns:
                # The thread is waited for however long it takes, so that threads never pile up.
                alarm = loop.call_later(OVERDUE, self._failed, overdue(OVERDUE))
                try:
                    self._listed(*await offload(lambda: list_queues(api, vhost), None))
                except Exception as error:
                    self._failed(fault_of(error))
                finally:
                    alarm.cancel()
            await asyncio.sleep(INTERVAL)

    def _listed(self, unacked: dict[str, int | None], paged: bool) -> None:
        self.unacked, self.unread_since = unacked, None
        self.outage.note(None)
        seen = frozenset(unacked)
        # A deletion shifts the later pages and can hide another queue, so one absence is forgiven.
        names = seen | self._last_seen if paged else seen
        self._last_seen = seen
        if names != self.names:
            self.names = names
            self._on_change()

    def _failed(self, fault: Fault) -> None:
        self.unacked = {}
        if self.unread_since is None:
            self.unread_since = monotonic()
        self.outage.note(fault)


class Discovery:
    def __init__(self, report: Report) -> None:
        self._report = report
        self._listers: dict[Endpoint, _Lister] = {}
        self._turns = defaultdict[str, asyncio.Semaphore](lambda: asyncio.Semaphore(AT_ONCE))
        self._wanted: set[Endpoint] = set()  # for their names
        self._watched: set[Endpoint] = set()  # for their unacked counts
        self._on_names: OnNames | None = None
        self._told: dict[Endpoint, frozenset[str]] = {}
        self._timer: asyncio.TimerHandle | None = None

    def discover(self, endpoints: Collection[Endpoint], on_names: OnNames | None) -> None:
        before, self._wanted = self._wanted, {each for each in endpoints if each.management}
        self._on_names, self._told = on_names, {}
        for endpoint in before | self._wanted:
            self._adjust(endpoint)
        self._changed()

    def watch(self, endpoint: Endpoint, watched: bool) -> None:
        (self._watched.add if watched else self._watched.discard)(endpoint)
        self._adjust(endpoint)

    def undiscovered(self) -> bool:
        return len(self._told) < len(self._wanted)

    def fault(self, endpoint: Endpoint) -> Fault | None:
        lister = self._listers.get(endpoint)
        return lister.outage.fault if lister else None

    def unacked(self, endpoint: Endpoint, name: str) -> int | None:
        lister = self._listers.get(endpoint)
        return lister.unacked.get(name) if lister else None

    def troubles(self, since: float) -> list[str]:
        return [
            f"{lister.label}: {fault.cause if (fault := lister.outage.fault) else 'no answer yet'}"
            for lister in self._listers.values()
            if lister.unread_since is not None and lister.unread_since <= since
        ]

    def _adjust(self, endpoint: Endpoint) -> None:
        if endpoint not in self._wanted and endpoint not in self._watched:
            if lister := self._listers.pop(endpoint, None):
                lister.task.cancel()
        elif (api := endpoint.management) and endpoint not in self._listers:
            turns = self._turns[str(api)]
            self._listers[endpoint] = _Lister(
                api, endpoint.vhost, turns, self._changed, self._report
            )

    def _changed(self) -> None:
        if self._wanted and not self._timer:
            self._timer = asyncio.get_running_loop().call_later(GATHER, self._tell)

    def _tell(self) -> None:
        self._timer = None
        listed = {
            endpoint: names
            for endpoint in self._wanted
            if (names := self._listers[endpoint].names) is not None
        }
        if self._on_names and listed != self._told:
            self._told = listed
            self._on_names(dict(listed))
