"""`qagent resume`: end a pause."""

import argparse

from qagent.cli.operating import no_agent
from qagent.cli.operating.remote import Remote, add_lanes, carry_out
from qagent.cli.options import add_json
from qagent.service.control.protocol import Reply, Request

HELP = "end a pause"
EXAMPLES = """\
qagent resume                every lane
qagent resume 'publish.*'    these only; other pauses stay
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    add_lanes(parser)
    add_json(parser)


def main(args: argparse.Namespace) -> int:
    def resume(remote: Remote) -> Reply:
        request = Request("resume", tuple(args.lanes))
        return remote.ask(request) or no_agent.pause(remote, args.lanes, paused=False)

    return carry_out(args, resume)
