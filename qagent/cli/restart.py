"""`qagent restart`: replace workers without cutting a job short."""

import argparse

from qagent.cli.operating import draining, no_agent
from qagent.cli.operating.remote import Remote, add_lanes, carry_out
from qagent.cli.options import add_json, option
from qagent.config.syntax import kinds
from qagent.service.control.protocol import Reply, Request

HELP = "replace workers gracefully, as after a deploy"
EXAMPLES = """\
qagent restart mail              ask its consumers to stop; new ones take their slots
qagent restart --rolling         one worker of a lane at a time; exits 1 if a new one fails
qagent restart --kill-after 5m   kill a worker that takes longer than that to stop
qagent restart --wait            return once no worker from before is alive
qagent restart --timeout 10m     the same, but fail if that takes longer
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    add_lanes(parser)
    parser.add_argument(
        "--rolling",
        action="store_true",
        help="replace one consumer of a lane at a time, and wait; keep the rest if a new one fails",
    )
    parser.add_argument(
        "--kill-after",
        type=option(kinds.INTERVAL),
        default=0,
        metavar="DURATION",
        help="kill a worker that is still there this long after it was asked to stop",
    )
    draining.add_wait(parser)
    add_json(parser)


def main(args: argparse.Namespace) -> int:
    def restart(remote: Remote) -> Reply:
        request = Request("restart", tuple(args.lanes), {}, args.rolling, args.kill_after)
        reply = remote.ask(request) or no_agent.restart(remote, args.lanes)
        return draining.wait(remote, reply, args, rolling=args.rolling)

    return carry_out(args, restart)
