"""`qagent pause`: start no workers for some lanes, and drain those they have."""

import argparse
import os

from qagent.cli.operating import draining, during, no_agent
from qagent.cli.operating.remote import Remote, add_for, add_lanes, carry_out, refuse
from qagent.cli.options import add_json
from qagent.exits import Exit
from qagent.service.control.protocol import Refused, Reply, Request

HELP = "stop starting workers, and drain those that run"
EXAMPLES = """\
qagent pause                 every lane, until `qagent resume`
qagent pause 'DE/*' mail     one store, and mail in every store
qagent pause mail --for 1h   it ends by itself
qagent pause --wait          return once no worker is left
qagent pause --during php artisan migrate    no worker runs meanwhile; other pauses stay
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    add_lanes(parser)
    add_for(parser, "end this pause after that long")
    draining.add_wait(parser)
    add_json(parser)
    parser.add_argument(
        "--during",
        nargs=argparse.REMAINDER,
        help="wait for the workers, run the rest of the line as a command, lift this pause, and "
        "exit with the command's code; if the command is interrupted, the pause stays",
    )


def main(args: argparse.Namespace) -> int:
    def pause(remote: Remote) -> Reply:
        own_id = pause_id if args.duration else ""
        request = Request("pause", tuple(args.lanes), duration=args.duration, pause_id=own_id)
        reply = remote.ask(request) or no_agent.pause(remote, request)
        return draining.wait(remote, reply, args)

    pause_id = os.urandom(4).hex()  # so that a request that is repeated makes no second pause
    if args.during is None:
        return carry_out(args, pause)
    if mistake := _mistake(args):
        return refuse(Refused(mistake, code=Exit.USAGE), as_json=args.json)
    return during.run(args, pause_id)


def _mistake(args: argparse.Namespace) -> str | None:
    if not args.during or args.during[0].startswith("-"):
        return "--during comes last, with a command: qagent pause mail --during bin/migrate"
    if args.duration:
        return "--for cannot go with --during, whose pause lasts as long as the command"
    return "--json cannot go with --during, whose output is the command's" if args.json else None
