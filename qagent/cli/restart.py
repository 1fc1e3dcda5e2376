"""`qagent restart`: replace workers without cutting a job short."""

import argparse

from qagent.cli.operating import draining, no_agent, rolling
from qagent.cli.operating.remote import Remote, add_lanes, carry_out
from qagent.cli.options import add_json, option
from qagent.config.syntax import kinds
from qagent.exits import Exit
from qagent.service.control.protocol import Refused, Reply, Request

HELP = "replace workers gracefully, as after a deploy"
EXAMPLES = """\
qagent restart mail                  ask its consumers to stop; new ones take their slots
qagent restart --rolling             one worker of a lane at a time; exits 1 if a new one fails
qagent restart --rolling --no-wait   the same, but return once the release is proved
qagent restart --kill-after 5m       kill a worker that takes longer than that to stop
qagent restart --wait                return once no worker from before is alive
qagent restart --timeout 10m         the same, but fail if that takes longer
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    add_lanes(parser)
    parser.add_argument(
        "--rolling",
        action="store_true",
        help="replace one consumer of a lane at a time, and wait; keep the rest if a new one "
        "fails. An application with no worker gets one, to try the release",
    )
    parser.add_argument(
        "--no-wait",
        action="store_true",
        help="with --rolling: return once a new worker has proved the release; the agent then "
        "replaces the rest",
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
        if args.no_wait and (args.wait or not args.rolling):
            raise Refused("--no-wait goes with --rolling, and not with --wait", code=Exit.USAGE)
        if args.rolling:
            return rolling.RollingRestart(remote, request, args.timeout, args.no_wait).run()
        reply = remote.ask(request) or no_agent.restart(remote, args.lanes)
        return draining.wait(remote, reply, args)

    return carry_out(args, restart)
