"""`qagent top`: the status, live."""

import argparse
import os
import sys

from qagent.cli import status
from qagent.cli.operating import view
from qagent.cli.operating.remote import Remote, refuse
from qagent.cli.options import option
from qagent.config.syntax import kinds
from qagent.service.control.protocol import Refused

HELP = "watch the pool and the lanes, live"
EXAMPLES = """\
qagent top                   arrows, PgUp and PgDn scroll; q quits
qagent top --interval 5s     a longer history in the same width
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--interval",
        type=option(kinds.INTERVAL),
        default=1.0,
        metavar="DURATION",
        help="time between updates (default: 1s)",
    )


def main(args: argparse.Namespace) -> int:
    remote = Remote(args.config)
    try:
        first = view.fetch(remote)
    except Refused as refused:
        return refuse(refused)
    if not sys.stdout.isatty() or os.environ.get("TERM") == "dumb" or first["state"] == "stopped":
        status.show(remote, first, whole=True)
        return status.exit_code(first)
    from qagent.cli.operating.live import watch

    watch(remote, first, args.interval)
    return 0
