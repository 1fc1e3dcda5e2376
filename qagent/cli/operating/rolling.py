"""`restart --rolling`: following the rollouts, until the release is proved or has failed.

It never passes in silence over a release that no worker has tried. Where the operator has seen to
it that none runs, that is a warning. Where one should have started and did not, it is an error.
"""

import time
from collections.abc import Iterator

from qagent.cli.operating import draining, no_agent
from qagent.cli.operating.remote import Remote
from qagent.core.lanes.rollout import Stage
from qagent.service.control.protocol import Refused, Reply, Request
from qagent.text import some

NEXT_AGENT_TIME = 10.0  # a timer's next window comes after 1 s, and a crashed agent after 2 s
MOST_AGENTS = 3
UNTRIED = "nothing has tried the release"
NO_PROOFS = "the running agent is too old to prove a release; restart the agent itself"


class RollingRestart:
    def __init__(
        self, remote: Remote, request: Request, timeout: float | None, no_wait: bool
    ) -> None:
        self._remote = remote
        self._request = request
        self._timeout = timeout
        self._no_wait = no_wait
        self._reply: Reply = {}  # to the restart
        self._untried: dict[str, str] = {}  # by application, with the reason
        self._settled = False  # every application is proved, or cannot be tried
        self._agents = 1

    def run(self) -> Reply:
        """Raises Refused."""
        if (reply := self._remote.ask(self._request) or self._ask_next_window()) is None:
            return self._without_agent()
        self._reply = reply
        draining.until_none(self._awaited, self._timeout)
        reply, trials = self._reply, self._reply.get("trials")
        warnings = [f"{UNTRIED} of {name}: {why}" for name, why in self._untried.items()]
        if not trials:
            warnings.append(
                NO_PROOFS if trials is None else f"{UNTRIED}: no task or consumer was restarted"
            )
        ending = "" if warnings else "; the release is proved"
        if not self._no_wait:
            ending = "; done" if reply["workers"] else ending
        return {
            **reply,
            "message": reply["message"] + ending,
            "warnings": reply["warnings"] + warnings,
            "proved": not warnings,
        }

    def _without_agent(self) -> Reply:
        reply = no_agent.restart(self._remote, self._request.lanes)
        draining.until_none(lambda: draining.old_workers(self._remote, reply, None), self._timeout)
        return {**reply, "warnings": [f"{UNTRIED}: no agent is running"], "proved": False}

    def _ask_next_window(self) -> Reply | None:
        if self._remote.timer() is None:
            return None
        reply = self._ask_next_agent()
        if reply is None and (timer := self._remote.timer()) and timer.trouble:
            raise Refused(f"{UNTRIED}: {timer.trouble}")
        return reply

    def _ask_next_agent(self) -> Reply | None:
        give_up = time.monotonic() + min(self._timeout or NEXT_AGENT_TIME, NEXT_AGENT_TIME)
        while (reply := self._remote.ask(self._request)) is None and time.monotonic() < give_up:
            time.sleep(draining.POLL)
        return reply

    def _awaited(self) -> list[str]:
        now = self._remote.ask(Request("workers"))
        old = draining.old_workers(self._remote, self._reply, now)
        if now is None or now["run"] != self._reply["run"]:
            return old if self._settled else self._begin_again()
        stages = now.get("stages", {})
        ours = [lane for lane in self._reply["lanes"] if lane in now["rollouts"]]
        if faults := list(self._faults(ours, now)):
            raise Refused(*faults)
        unproved = self._unproved(stages)
        self._settled = not unproved
        if self._no_wait and "trials" in self._reply:
            return [_new_worker(lane, stages) for lane in unproved]
        going = (lane for lane in ours if stages.get(lane, {}).get("stage") != Stage.PAUSED)
        return old or [_new_worker(lane, stages) for lane in going]

    def _begin_again(self) -> list[str]:
        """The agent has ended, and with it what it knew of the release."""
        self._agents += 1
        if self._agents > MOST_AGENTS or (reply := self._ask_next_agent()) is None:
            raise Refused("the agent ended before a worker had proved the release; see its log")
        self._reply = reply
        return ["the next agent's"]

    def _faults(self, lanes: list[str], now: Reply) -> Iterator[str]:
        old = {worker["id"] for worker in self._reply["workers"]}
        for lane in lanes:
            found = now.get("stages", {}).get(lane, {})
            stage, why = found.get("stage"), found.get("why") or now["rollouts"][lane]
            if stage == Stage.FAILED or now["rollouts"][lane]:
                if any(each["lane"] == lane and each["id"] in old for each in now["workers"]):
                    yield f"{lane} keeps its other workers, because a new one failed: {why}"
                else:
                    yield f"{lane} cannot run the new release: {why}"
            elif stage == Stage.OVERDUE and self._timeout is None:
                yield (
                    f"no new worker of {lane} has proved the release: {why}. "
                    "The agent goes on trying; use --timeout to wait longer"
                )

    def _unproved(self, stages: Reply) -> list[str]:
        """The lanes whose verdict is awaited.

        One proof does for an application, but a new worker that already runs may yet fail.
        """
        awaited, self._untried = [], {}
        for application, lanes in self._reply.get("trials", {}).items():
            at = {lane: stages[lane]["stage"] for lane in lanes if lane in stages}
            if Stage.PROVED in at.values():
                awaited += [lane for lane in at if at[lane] == Stage.TRYING]
            elif going := [lane for lane in at if at[lane] != Stage.PAUSED]:
                awaited += going
            elif at:
                self._untried[application] = f"{some(list(at))} will, once it is resumed"
            else:
                self._untried[application] = "it has no task or consumer that may start"
        return awaited


def _new_worker(lane: str, stages: Reply) -> str:
    why = stages.get(lane, {}).get("why")
    return (
        f"{lane} (the new one: {why})" if why else f"{lane} (the new one, until it proves healthy)"
    )
