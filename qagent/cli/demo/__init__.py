"""`qagent demo`: the real agent on sample queues, with real workers."""

import argparse

HELP = "run the agent on sample queues with real workers"
EXAMPLES = """\
qagent demo                                  on spool directories
qagent demo --ui                             with the live page, until it is stopped
qagent demo --broker amqp://127.0.0.1:5672/  on queues of its own, which it then deletes
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--broker",
        metavar="URL",
        help="a RabbitMQ on which the demo may declare, fill and delete queues named qagent-demo.*",
    )
    parser.add_argument(
        "--ui",
        action="store_true",
        help="print the address of the live page, and keep a varied load going until stopped",
    )


def main(args: argparse.Namespace) -> int:
    from qagent.cli.demo.show import show

    return show(args.broker, ui=args.ui)
