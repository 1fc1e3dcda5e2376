"""`--wait`: until the workers that a command drained have gone.

It also waits for the workers that a killed agent left outside systemd, as far as the caller may
read their environment in /proc.
"""

import argparse
import sys
import time
from collections.abc import Callable

from qagent.cli.operating.remote import Remote
from qagent.cli.options import option
from qagent.config.syntax import kinds
from qagent.host.processes.strays import marked
from qagent.service.control.protocol import Refused, Reply, Request
from qagent.text import count, duration, printable, some

POLL = 0.1
REMIND = 10.0


def add_wait(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--wait", action="store_true", help="return once the workers that run now have ended"
    )
    parser.add_argument(
        "--timeout",
        type=option(kinds.DURATION),
        metavar="DURATION",
        help="wait, but fail after this long; no worker is killed",
    )


def wait(remote: Remote, reply: Reply, args: argparse.Namespace) -> Reply:
    if not args.wait and args.timeout is None:
        return reply
    until_none(lambda: _left(remote, reply), args.timeout)
    return {**reply, "message": reply["message"] + ("; done" if reply["workers"] else "")}


def until_none(awaited: Callable[[], list[str]], timeout: float | None) -> None:
    """It asks again and again, so that the agent's end is no different from any other moment."""
    began = said = time.monotonic()
    while True:
        time.sleep(POLL)  # also for what a worker left behind, which has had its SIGKILL
        if not (left := awaited()):
            return
        now = time.monotonic()
        if timeout and now - began >= timeout:
            raise Refused(f"still running after {duration(timeout)}: {some(left)}")
        if now - said >= REMIND:
            said = now
            text = f"waiting for {count(len(left), 'worker')}: {some(left)}"
            print(printable(text), file=sys.stderr)


def old_workers(remote: Remote, reply: Reply, now: Reply | None) -> list[str]:
    """Those of `reply` that are alive, by the agent's answer to `workers`."""
    if now is None:
        # An agent that was killed leaves its workers behind, until the next one removes them.
        return [f"pid {pid} (its agent has died)" for pid in sorted(marked(remote.socket))]
    if now["run"] != reply.get("run"):
        return []
    old = {worker["id"] for worker in reply["workers"]}
    return [f"{each['lane']} (pid {each['pid']})" for each in now["workers"] if each["id"] in old]


def _left(remote: Remote, reply: Reply) -> list[str]:
    return old_workers(remote, reply, remote.ask(Request("workers")))
