"""`qagent import`: another supervisor's configuration as qagent's."""

import argparse
import os

from qagent.exits import Exit

HELP = "print another supervisor's configuration as an INI file for qagent"
EXAMPLES = """\
qagent import supervisor /etc/supervisor/supervisord.conf > qagent.ini
qagent import symfony config/packages/symfony_process_manager.yaml > qagent.ini
qagent check -c qagent.ini
"""


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "format",
        choices=("supervisor", "symfony"),
        help="Supervisor's INI file, or symfony-process-manager's YAML",
    )
    parser.add_argument("file", metavar="FILE", help="the file to read; it is left as it is")


def main(args: argparse.Namespace) -> int:
    if args.format == "supervisor":
        from qagent.cli.importing import supervisor

        draft = supervisor.convert(args.file, os.environ)
    else:
        from qagent.cli.importing import symfony

        draft = symfony.convert(args.file)
    draft.print()
    return Exit.OK
