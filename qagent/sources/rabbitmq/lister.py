"""Lists the queues of one vhost again and again, with their unacknowledged counts."""

import asyncio

from qagent.config.settings.rabbitmq import Management
from qagent.host.offload import offload
from qagent.sources.fault import Fault, fault_of, overdue
from qagent.sources.source import OnListing

INTERVAL = 5.0  # the API's own figures are renewed this often
OVERDUE = 30.0


class QueueLister:
    def __init__(
        self, api: Management, vhost: str, turns: asyncio.Semaphore, on_listing: OnListing
    ) -> None:
        self.unacked: dict[str, int | None] = {}
        self._last_seen: frozenset[str] = frozenset()
        self._on_listing = on_listing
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
        self.unacked = unacked
        seen = frozenset(unacked)
        # A deletion shifts the later pages and can hide another queue, so one absence is forgiven.
        names = seen | self._last_seen if paged else seen
        self._last_seen = seen
        self._on_listing(names)

    def _failed(self, fault: Fault) -> None:
        self.unacked = {}
        self._on_listing(fault)
