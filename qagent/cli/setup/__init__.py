"""`qagent setup`: from an application's directory to a running service."""

import argparse
import sys
from collections.abc import Iterable

from qagent.cli import init
from qagent.exits import Exit
from qagent.text import printable

HELP = "configure and start the service for an application"
EXAMPLES = """\
sudo qagent setup /srv/shop/current               shows what it will do, and asks
sudo qagent setup /srv/blog/current --yes         a second application, without the question
sudo qagent setup /srv/shop/current --schedules   also takes over from cron; keeps your edits
sudo qagent setup /srv/shop/current --user www-data
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    init.arguments(parser)
    parser.add_argument(
        "--user",
        metavar="ACCOUNT",
        help="who the workers run as (default: as the running ones, or the application's owner)",
    )
    parser.add_argument("-y", "--yes", action="store_true", help="go ahead without asking")


def main(args: argparse.Namespace) -> int:
    from qagent.cli.application.running_workers import running_workers
    from qagent.cli.operating.remote import refuse
    from qagent.cli.setup import changes, old_schedulers, old_workers, plan, requirements, trial
    from qagent.cli.setup.starting import ServiceStart
    from qagent.service.control.protocol import Refused

    try:
        unit = requirements.service(args.config)
        old = running_workers(args.directory).workers
        wanted = plan.make(args, unit, old)
        tried = trial.run(wanted)
        start = ServiceStart.find(new_unit=wanted.changes_unit)
        _say([*wanted.describe(), *start.describe(), "", *tried.lines])
        _say(f"warning: {each}" for each in (*wanted.warnings, *tried.warnings))
        on, off = wanted.schedules()
        cron = list(old_schedulers.advice(wanted.directory, old, on=on, off=off))
        if not args.yes:
            _say([*old_workers.warning(old), *cron])
            if not _agreed():
                raise Refused("nothing was changed; to go ahead, answer y or add --yes")
        changes.carry_out(wanted, start, tried)
    except Refused as refused:
        return refuse(refused)
    _say(["", f"qagent runs the workers of {wanted.directory}. See them with: sudo qagent status"])
    _say([*old_workers.warning(old), *old_workers.way_back(old, wanted.home), *cron])
    return Exit.OK


def _say(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line), flush=True)


def _agreed() -> bool:
    print("\nGo ahead? [y/N] ", end="", flush=True)
    return bool(sys.stdin) and sys.stdin.readline().strip().lower() in ("y", "yes")
