"""A run that the timer started. It ends only when that costs nothing."""

import asyncio
from collections.abc import Awaitable, Callable

from qagent.core.lanes import timetable
from qagent.host import clock
from qagent.runtime.notices.teller import Teller
from qagent.runtime.pool import Pool
from qagent.runtime.reports import Reports
from qagent.runtime.shutdown import Shutdown

CHECK_INTERVAL = 1.0  # also the least time between two renewals, as it is between two windows
RESTART_TIME = 15.0  # a run that is due sooner might be late in the next window


class TimerWindow:
    """`reread` takes on the files as they are now, and says whether they are valid."""

    def __init__(
        self,
        pool: Pool,
        shutdown: Shutdown,
        reports: Reports,
        teller: Teller,
        reread: Callable[[], Awaitable[bool]],
        now: float,
    ) -> None:
        self._pool = pool
        self._shutdown = shutdown
        self._reports = reports
        self._teller = teller
        self._reread = reread
        self._began = self._renewed = now
        self._files_valid = True

    async def run(self) -> None:
        """End the window, or else do at each `timer_runtime` what a new one would."""
        pool = self._pool
        while not pool.stopping:
            now, runtime = clock.now(), pool.config.agent.timer_runtime
            due = now >= self._renewed + runtime
            if due or (now >= self._began + runtime and self._free_to_end()):
                self._files_valid = await self._reread()
                if self._free_to_end():
                    self._shutdown.begin("the timer's window is over")
                elif due and not pool.stopping:
                    self._renewed = now
                    self._reports.statistics(clock.now())
            left = self._renewed + runtime - clock.now()
            await asyncio.sleep(left if 0 < left < CHECK_INTERVAL and not due else CHECK_INTERVAL)

    def _free_to_end(self) -> bool:
        pool = self._pool
        # The next window could not start on broken files, and scrapes would fail between the two.
        if not self._files_valid or pool.config.http.listen or pool.slots:
            return False
        # It takes longer than a window to judge a problem, or work that no lane watches.
        if self._teller.busy or pool.unwatched.following or pool.sources.awaits_lists():
            return False
        if pool.failed_jobs.following(clock.now()):
            return False
        if any(timetable.is_near(lane.state, RESTART_TIME, clock.now()) for lane in pool.lanes):
            return False
        # The next window would not know that the release has yet to work.
        if any(lane.state.on_trial and not lane.halted for lane in pool.lanes):
            return False
        # A standing consumer may be between two workers.
        if any(lane.unsure or (lane.spec.least and not lane.halted) for lane in pool.lanes):
            return False
        return self._shutdown.idle(clock.now())
