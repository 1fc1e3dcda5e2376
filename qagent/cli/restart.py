"""`qagent restart`: replace workers without cutting a job short."""

import argparse

from qagent.cli.operating import draining, no_agent
from qagent.cli.operating.remote import Remote, add_lanes, carry_out
from qagent.cli.options import add_json
from qagent.service.control.protocol import Reply, Request

HELP = "replace workers gracefully, as after a deploy"
EXAMPLES = """\
qagent restart mail              ask its consumers to stop; new ones take their slots
qagent restart --wait            return once no worker from before is alive
qagent restart --timeout 10m     the same, but fail if that takes longer
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    add_lanes(parser)
    draining.add_wait(parser)
    add_json(parser)


def main(args: argparse.Namespace) -> int:
    def restart(remote: Remote) -> Reply:
        request = Request("restart", tuple(args.lanes))
        reply = remote.ask(request) or no_agent.restart(remote, args.lanes)
        return draining.wait(remote, reply, args)

    return carry_out(args, restart)
