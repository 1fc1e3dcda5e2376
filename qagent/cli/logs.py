"""`qagent logs`: what the journal has of the agent, some lanes, or one worker."""

import argparse
import contextlib
import re
import sys
import time
from collections.abc import Sequence

from qagent.cli.operating import terminal
from qagent.cli.operating.remote import Remote, add_lanes, refuse
from qagent.cli.options import option
from qagent.config.load import load
from qagent.config.places import DEFAULT_PATH
from qagent.config.problems import ConfigError
from qagent.config.syntax import kinds
from qagent.runtime.control import pausing
from qagent.service.control.protocol import Refused, Reply, Request
from qagent.service.log import journal
from qagent.service.log.journal import JournalEntry
from qagent.service.log.messages import ERROR, WARNING
from qagent.service.log.writer import worker_name
from qagent.text import printable, printable_lines

HELP = "show the log of the agent, of some lanes, or of one worker"
EXAMPLES = """\
qagent logs mail                   its last 100 entries, with its workers' output
qagent logs -f 'DE/*'              and keep showing new ones
qagent logs --since 1h             everything, and who gave which order
qagent logs --worker 9c41e07b-12   one worker, named as in the second column
qagent logs --worker 12            the latest worker with that number
"""

LINES = 100
STATUS_TIMEOUT = 3.0
UNIT = "qagent.service"
NO_JOURNAL = "the running agent does not log to the journal, but to its standard error"
EARLIER_RELEASE = (
    "the running agent is of an earlier release, whose entries do not name its file; "
    "restart it, or use journalctl"
)
NOTHING = (
    "The journal has no such entries. Reading it takes root or the group systemd-journal, and the "
    "agent must run under systemd with systemd-python installed."
)
_LEVELS = {ERROR: ("error: ", "red"), WARNING: ("warning: ", "yellow")}


def arguments(parser: argparse.ArgumentParser) -> None:
    add_lanes(parser)
    parser.add_argument("-f", "--follow", action="store_true", help="keep showing new entries")
    parser.add_argument(
        "-n",
        "--lines",
        type=option(kinds.integer(0, 10**9)),
        metavar="NUMBER",
        help=f"show only the last entries (default: {LINES}, or all with --since or --worker)",
    )
    parser.add_argument(
        "--since", metavar="TIME", help="a duration back from now, or a time as journalctl takes it"
    )
    parser.add_argument(
        "--worker", type=_worker, help="only this worker: its name in the log, or its number"
    )


def main(args: argparse.Namespace) -> int:
    remote, shown = Remote(args.config), False
    try:
        for entry in journal.entries(_options(args), _matches(remote, args)):
            print(_line(entry), flush=args.follow)
            shown = True
    except journal.JournalError as error:
        return refuse(Refused(str(error)))
    except Refused as refused:
        return refuse(refused)
    if not shown and args.lines != 0:
        print(NOTHING, file=sys.stderr)
    return 0


def _worker(text: str) -> str:
    if not re.fullmatch(r"([0-9a-f]{8}-)?[1-9][0-9]{0,17}", text):
        raise argparse.ArgumentTypeError("use a name such as 9c41e07b-12, or a number")
    return text


def _options(args: argparse.Namespace) -> list[str]:
    options = ["--follow"] * args.follow
    if args.since:
        options.append(journal.since(args.since))
    if args.lines is None and (args.since or args.worker):
        return [*options, "--no-tail"]
    return [*options, f"--lines={LINES if args.lines is None else args.lines}"]


def _matches(remote: Remote, args: argparse.Namespace) -> list[str]:
    """For journalctl: one of the values of each field must match, on either side of a +."""
    status = _ask(remote, "status")
    if status and not status.get("journal", True):
        raise Refused(NO_JOURNAL)
    if status and "run" not in status and remote.path != DEFAULT_PATH:
        raise Refused(EARLIER_RELEASE)
    wanted = [f"QAGENT_LANE={printable(each)}" for each in _lanes(remote, status, args.lanes)]
    if args.worker and args.worker.isdecimal():
        wanted += _latest_worker(remote, status, int(args.worker), wanted)
    elif args.worker:
        wanted.append(f"QAGENT_WORKER={args.worker}")
    return _of_this_agent(remote, wanted)


def _of_this_agent(remote: Remote, wanted: Sequence[str]) -> list[str]:
    """The unit also has the entries of earlier releases, and those of a start that failed."""
    own = [f"QAGENT_CONFIG={printable(remote.path)}", *wanted]
    return [*own, "+", f"_SYSTEMD_UNIT={UNIT}", *wanted] if remote.path == DEFAULT_PATH else own


def _ask(remote: Remote, command: str) -> Reply | None:
    """The log matters most when the agent does not answer."""
    with contextlib.suppress(Refused):
        return remote.ask(Request(command), STATUS_TIMEOUT)
    return None


def _lanes(remote: Remote, status: Reply | None, patterns: Sequence[str]) -> list[str]:
    """Those that have gone still have a log, and those that have none yet can be followed."""
    if not patterns:
        return []
    names = journal.values_of("QAGENT_LANE")
    if status:
        names += (lane["name"] for lane in status["lanes"])
    else:
        with contextlib.suppress(ConfigError):
            names += load(remote.path).lanes
    lanes = {name: name.partition("/")[2] or name for name in names}
    if not (chosen := pausing.pick(patterns, lanes)):
        raise Refused(NOTHING)
    return chosen


def _latest_worker(
    remote: Remote, status: Reply | None, number: int, lanes: Sequence[str]
) -> list[str]:
    """Each run counts its workers from 1. One that runs now may have written nothing yet."""
    if status and "run" in status and (now := _ask(remote, "workers")):
        for worker in now["workers"]:
            in_lanes = not lanes or f"QAGENT_LANE={printable(worker['lane'])}" in lanes
            if worker["id"] == number and in_lanes:
                return [f"QAGENT_WORKER={worker_name(now['run'], number)}"]
    numbered = f"QAGENT_WORKER_ID={number}"
    for last in list(journal.entries(["--lines=1"], _of_this_agent(remote, [*lanes, numbered]))):
        if name := last.fields.get("worker"):
            return [f"QAGENT_WORKER={name}"]
        if last.invocation:  # of an earlier release
            return [numbered, f"_SYSTEMD_INVOCATION_ID={last.invocation}"]
    raise Refused(f"the journal has no entry of a worker {number}")


def _line(entry: JournalEntry) -> str:
    when = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(entry.at))
    label, colour = _LEVELS.get(entry.priority, ("", ""))
    worker = printable(str(entry.fields.get("worker", "-")))
    text = re.sub(r"\n {0,2}", "\n  ", printable_lines(entry.text))  # no line passes for an entry
    return f"{when} {worker} {terminal.paint(label + text, colour)}"
