"""`qagent trigger`: start a schedule's run now."""

import argparse
import time

from qagent.cli.operating.remote import Remote, carry_out
from qagent.cli.options import add_json
from qagent.service.control.protocol import Refused, Reply, Request
from qagent.text import duration

HELP = "start a schedule's run now; its usual times stay as they are"
EXAMPLES = """\
qagent trigger import            in every store; it waits for memory like any run
qagent trigger DE/import --wait  return when it has ended, and exit 1 if it failed
"""

NEXT_WINDOW = 30.0
INTERVAL = 0.25


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "lanes", nargs="+", metavar="NAME", help="NAME in every store, STORE/NAME, or a glob"
    )
    parser.add_argument("--wait", action="store_true", help="return when the runs have ended")
    add_json(parser)


def main(args: argparse.Namespace) -> int:
    def trigger(remote: Remote) -> Reply:
        reply = _ask(remote, Request("trigger", tuple(args.lanes)))
        return _wait(remote, reply) if args.wait else reply

    return carry_out(args, trigger)


def _ask(remote: Remote, request: Request) -> Reply:
    """Between two of the timer's windows, the next one answers."""
    give_up = time.monotonic() + NEXT_WINDOW
    while (reply := remote.ask(request)) is None:
        if not remote.timer() or time.monotonic() > give_up:
            raise remote.not_running()
        time.sleep(INTERVAL)
    return reply


def _wait(remote: Remote, reply: Reply) -> Reply:
    left, ended = set(reply["lanes"]), {}
    while left:
        time.sleep(INTERVAL)
        schedules = {x["name"]: x["schedule"] for x in _ask(remote, Request("status"))["lanes"]}
        for name in sorted(left):
            if not (schedule := schedules.get(name)):
                raise Refused(f"{name} is no longer a schedule")
            if run := _outcome(name, schedule):
                ended[name] = run
                left.remove(name)
    lines = [
        f"{name} {run['result']}"
        + (f" with exit code {run['exit_code']}" if run["exit_code"] else "")
        + (f" after {duration(run['seconds'])}" if run["seconds"] else "")
        for name, run in ended.items()
    ]
    if any(run["result"] != "succeeded" for run in ended.values()):
        raise Refused(*lines)
    return reply | {"message": "; ".join(lines), "runs": ended}


def _outcome(name: str, schedule: Reply) -> Reply | None:
    """The triggered run, once it has ended."""
    run: Reply | None = schedule["triggered"]
    if run:
        return None if run["result"] == "running" else run
    if schedule["waiting"] is None:
        raise Refused(f"the run of {name} was skipped; the log says why")
    return None
