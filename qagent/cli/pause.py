"""`qagent pause`: start no workers for some lanes, and drain those they have."""

import argparse

from qagent.cli.operating import draining, no_agent
from qagent.cli.operating.remote import Remote, add_lanes, carry_out
from qagent.cli.options import add_json
from qagent.service.control.protocol import Reply, Request

HELP = "stop starting workers, and drain those that run"
EXAMPLES = """\
qagent pause                 every lane, until `qagent resume`
qagent pause 'DE/*' mail     one store, and mail in every store
qagent pause --wait          return once no worker is left, as before a migration
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    add_lanes(parser)
    draining.add_wait(parser)
    add_json(parser)


def main(args: argparse.Namespace) -> int:
    def pause(remote: Remote) -> Reply:
        request = Request("pause", tuple(args.lanes))
        reply = remote.ask(request) or no_agent.pause(remote, args.lanes, paused=True)
        return draining.wait(remote, reply, args)

    return carry_out(args, pause)
