"""The command line. Each command is a module with HELP, EXAMPLES, `arguments` and `main`."""

import argparse
import atexit
import gc
import importlib
import io
import os
import signal
import sys
from collections.abc import Iterable, Sequence
from functools import partial

from qagent import __version__
from qagent.config.places import DEFAULT_PATH
from qagent.config.problems import ConfigError
from qagent.exits import Exit

# In the order of --help.
COMMANDS = {
    "setup": "setup",
    "init": "init",
    "run": "run",
    "check": "check",
    "demo": "demo",
    "status": "status",
    "top": "top",
    "logs": "logs",
    "pause": "pause",
    "resume": "resume",
    "restart": "restart",
    "reload": "reload",
    "upgrade": "upgrade",
    "trigger": "trigger",
    "set": "set_",
    "failed": "failed",
    "stats": "stats",
    "notify": "notify",
    "import": "import_",
}
MISTAKES = {
    **dict.fromkeys(("-c", "--config"), "the command comes first: qagent status -c FILE"),
    "start": "to start the service: systemctl start qagent.timer; for a paused lane: qagent resume",
    "stop": "to stop the service: systemctl stop qagent.timer qagent; for a lane: qagent pause",
}


def build_parser(commands: Iterable[str] = COMMANDS) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="qagent",
        description="Run queue workers from one pool of slots, as backlog and memory allow.",
        epilog="`qagent COMMAND --help` gives a command's options and examples.",
        formatter_class=partial(argparse.HelpFormatter, width=_width()),
    )
    parser.add_argument("--version", action="version", version=f"qagent {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name in commands:
        module = importlib.import_module(f"qagent.cli.{COMMANDS[name]}")
        subparser = subparsers.add_parser(
            name,
            help=module.HELP,
            description=f"{module.HELP[0].upper()}{module.HELP[1:].rstrip('.')}.",
            epilog=_examples(module.EXAMPLES),
            formatter_class=partial(argparse.RawDescriptionHelpFormatter, width=_width()),
        )
        subparser.add_argument(
            "-c",
            "--config",
            default=DEFAULT_PATH,
            metavar="FILE",
            help="the configuration file (default: %(default)s)",
        )
        module.arguments(subparser)
        subparser.set_defaults(main=module.main)
    return parser


def _width() -> int:
    """Left to find it, argparse loads shutil and three compression libraries into the agent."""
    if (columns := os.environ.get("COLUMNS", "")).isdecimal() and int(columns):
        return int(columns) - 2
    try:
        return (os.get_terminal_size().columns or 80) - 2
    except OSError:
        return 78


def _examples(text: str) -> str:
    lines = text.strip("\n").rstrip().split("\n")
    return "\n".join(["examples:", *(f"  {line}" for line in lines)])


def main(argv: Sequence[str] | None = None) -> int:
    _mend_streams()
    atexit.register(gc.freeze)  # or Python's last collection takes a tenth of a short command
    argv = sys.argv[1:] if argv is None else argv
    # Only the command that is named is imported, which keeps the agent small.
    parser = build_parser(argv[:1] if argv and argv[0] in COMMANDS else COMMANDS)
    if argv and argv[0] in MISTAKES:
        parser.error(MISTAKES[argv[0]])
    args = _parse(parser, list(argv))
    try:
        code = int(args.main(args))
        sys.stdout.flush()
    except ConfigError as error:
        print(error, file=sys.stderr)
        return Exit.BAD_CONFIG
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:  # as in `qagent check | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    return code


def _parse(parser: argparse.ArgumentParser, argv: list[str]) -> argparse.Namespace:
    """argparse would end the command of `pause --during` at a `--` that is the command's own."""
    if argv[:1] != ["pause"] or "--during" not in argv:
        return parser.parse_args(argv)
    cut = argv.index("--during") + 1
    args = parser.parse_args(argv[:cut])
    args.during = argv[cut + (argv[cut : cut + 1] == ["--"]) :]
    return args


def _mend_streams() -> None:
    """A closed stream would lend its number to the next socket or pipe, and the log with it."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            setattr(sys, name, io.StringIO())
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
