"""`qagent set`: change scheduling settings until the next reload."""

import argparse

from qagent.cli.operating import no_agent
from qagent.cli.operating.remote import Remote, carry_out
from qagent.cli.options import add_json
from qagent.service.control.protocol import Reply, Request

HELP = "change settings of [agent] or [memory] until the next reload"
EXAMPLES = """\
qagent set pool_size=12
qagent set prefer=publish,only free_buffer=1G    both or neither
qagent reload                                    back to the file's values
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "settings", nargs="+", type=_pair, metavar="KEY=VALUE", help="written as in the file"
    )
    add_json(parser)


def main(args: argparse.Namespace) -> int:
    def set_(remote: Remote) -> Reply:
        changes = dict(args.settings)
        return remote.ask(Request("set", settings=changes)) or no_agent.set_(remote, changes)

    return carry_out(args, set_)


def _pair(text: str) -> tuple[str, str]:
    key, _, value = text.partition("=")
    # An empty value is most likely a shell variable that was never set.
    if not key.strip() or not value.strip():
        raise argparse.ArgumentTypeError("write each as KEY=VALUE, such as pool_size=8")
    return key, value
