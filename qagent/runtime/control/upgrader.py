"""Proves the installed program, and then becomes it. Until that moment nothing is given up."""

import asyncio
import json
from collections.abc import Callable

from qagent import __version__
from qagent.core.carried import Carried
from qagent.exits import Exit
from qagent.host import clock
from qagent.host.processes.capture import Captured
from qagent.host.processes.inheritance import Inheritance
from qagent.host.processes.own_program import TRIAL_FLAG, TRIAL_TIMEOUT, OwnProgram
from qagent.runtime.notices.teller import Teller
from qagent.runtime.outside import Outside
from qagent.runtime.pool import Pool
from qagent.runtime.problem import Problem, ProblemKind
from qagent.runtime.shutdown import Shutdown
from qagent.service.control.protocol import Refused, Reply
from qagent.service.log.messages import Message
from qagent.service.log.writer import log, report
from qagent.text import duration

NOTICE_TIME = 3.0  # for one that is on its way, which would otherwise be sent twice
REPLY_TIME = 0.05
REST_TIME, REST_POLL = 12.0, 0.005  # longer than a fork may take
LOG_TIME = 1.0
RETRY_TIME = 300.0
MOST_LINES = 10
KEPT = "nothing has changed, and the running agent goes on"


class CannotTakeOver(Exception):
    """The installed program works, but only from a fresh start."""


class Upgrader:
    """Call its coroutines with `changing` held. No order is carried out during a handover."""

    done: Carried[int]

    def __init__(
        self,
        pool: Pool,
        teller: Teller,
        shutdown: Shutdown,
        outside: Outside,
        state: Callable[[Inheritance | None], bytes],
    ) -> None:
        self.done = 0
        self.changing = asyncio.Lock()
        self.failure: str | None = None  # of the last try
        self._pool = pool
        self._teller = teller
        self._shutdown = shutdown
        self._program, self._notifier = outside.program, outside.notifier
        self._state = state
        self._handing: asyncio.Task[None] | None = None
        self._retry_at = 0.0

    async def order(self) -> Reply:
        """Raises Refused."""
        if self._pool.stopping:
            return {"message": "the agent is stopping; its next start runs the installed program"}
        try:
            return await self.begin("qagent upgrade")
        except CannotTakeOver as error:
            text = f"the installed program cannot take over running workers: {error}"
        if not self._notifier.listening:
            raise Refused(f"{text}; stop the agent and start it again", code=Exit.RESTART)
        self._shutdown.begin(text, Exit.RESTART)
        return {"message": f"{text}; so the agent drains, and systemd then starts that program"}

    async def begin(self, reason: str) -> Reply:
        """The handover follows once `changing` is free. Raises Refused or CannotTakeOver."""
        if not self._program:
            raise CannotTakeOver("this agent was not started as a program")
        version = await self._prove(self._program)
        if not self._handing:
            self._handing = asyncio.create_task(self._hand_over(self._program, version, reason))
            self._handing.add_done_callback(lambda task: task.cancelled() or task.result())
        text = f"replacing qagent {__version__} with {version} in place"
        return {"message": text, "upgrade": self.done + 1, "before": __version__, "after": version}

    def has_grown(self, now: float) -> str | None:
        if (
            now < self._retry_at
            or self._pool.stopping
            or not (text := self._pool.gate.agent_grew())
        ):
            return None
        self._retry_at = now + RETRY_TIME
        return text

    async def renew(self, growth: str) -> None:
        report(Message.AGENT_GREW, growth)
        try:
            await self.begin("the agent has grown past max_growth")
        except CannotTakeOver:
            self._shutdown.begin("the agent has grown past max_growth", Exit.RESTART)
        except Refused:  # it is in the log, and a restart would meet the same
            pass

    def close(self) -> None:
        if self._handing:
            self._handing.cancel()

    def progress(self) -> Reply:
        return {"upgrades": self.done, "upgrading": bool(self._handing), "refused": self.failure}

    def problems(self) -> list[Problem]:
        """The next restart would fail in the same way."""
        if not self.failure:
            return []
        summary = "the agent could not be replaced by the installed program"
        return [Problem(ProblemKind.UPGRADE_REFUSED, summary, None, f"{summary}: {self.failure}")]

    async def _prove(self, program: OwnProgram) -> str:
        """Return its version."""
        try:
            result = await program.try_out(self._state(None))
        except TimeoutError:
            raise self._refusal(f"it did not answer within {duration(TRIAL_TIMEOUT)}") from None
        except OSError as error:
            raise self._refusal(f"it cannot be started: {error.strerror}") from None
        said = log.redact(result.stderr.decode(errors="replace")).strip().splitlines()
        if result.code == Exit.USAGE and TRIAL_FLAG in "".join(said):
            raise CannotTakeOver("it is from before 0.3.0")
        if result.code == Exit.RESTART and said:
            raise CannotTakeOver(said[-1])
        if result.code == Exit.BAD_CONFIG and said:
            raise self._refusal(*said[:MOST_LINES], code=Exit.BAD_CONFIG)
        if not (version := _version(result)):
            cause = f"it ends with exit code {result.code}" if result.code else "it does not answer"
            raise self._refusal(": ".join([cause, *said[-1:]]))
        self.failure = None
        return version

    def _refusal(self, *lines: str, code: int = Exit.FAILED) -> Refused:
        self.failure = lines[0]
        lines = (f"the installed program was refused: {lines[0]}", *lines[1:], KEPT)
        report(Message.UPGRADE_REFUSED, "\n".join(lines))
        return Refused(*lines, code=code)

    async def _hand_over(self, program: OwnProgram, version: str, reason: str) -> None:
        pool = self._pool
        try:
            await self._teller.settle(NOTICE_TIME)
            await pool.peak_saver.flush()
            async with self.changing:
                with program.noting_signals():
                    await asyncio.sleep(REPLY_TIME)
                    pool.handing_over = True
                    await self._come_to_rest()
                    if not pool.stopping:
                        self._become(program, f"handing over to qagent {version}: {reason}")
        except OSError as error:
            self._refusal(f"the handover failed: {error.strerror or error}")
        finally:
            self._handing, pool.handing_over = None, False
            pool.wake()

    async def _come_to_rest(self) -> None:
        give_up = clock.now() + REST_TIME
        while not self._pool.at_rest(clock.now()):
            if clock.now() > give_up:
                raise OSError("a worker's start hangs")
            self._pool.wake()
            await asyncio.sleep(REST_POLL)

    def _become(self, program: OwnProgram, text: str) -> None:
        report(Message.UPGRADE, text)
        if not log.flush(LOG_TIME):
            raise OSError("nothing reads the log, so lines would be lost")
        self._notifier.ping(clock.now(), early=True)
        program.become(self._state)


def _version(result: Captured) -> str | None:
    """A plugin may have printed something before it."""
    try:
        return None if result.code else str(json.loads(result.stdout.splitlines()[-1])["qagent"])
    except (ValueError, LookupError, TypeError):
        return None
