"""The agent of one configuration file, whether it runs, waits for its timer, or is stopped."""

import argparse
import contextlib
import json
import os
import sys
import time
from collections.abc import Callable

from qagent.cli.options import option
from qagent.config.places import DEFAULT_PATH, SERVICE, find_places, places
from qagent.config.syntax import kinds
from qagent.host.state.directory import Damaged
from qagent.host.state.order_files import OrderFiles, UnloggedOrder
from qagent.service.control import client as client
from qagent.service.control.caller import Caller, look_up
from qagent.service.control.protocol import BAD_REQUEST, Refused, Reply, Request, parse
from qagent.service.systemd.systemctl import Timer, active_timer
from qagent.text import printable

NOT_RUNNING = 3  # as for `systemctl status`
TIMER = "qagent.timer"
OTHER_RELEASE = (
    "the running agent is of another release and does not know this request, so nothing was done; "
    "`qagent upgrade` replaces it"
)


class Remote:
    def __init__(self, path: str) -> None:
        self.path = os.path.abspath(path)
        found = find_places(self.path)
        self.saved = OrderFiles(found.state_directory)
        self.socket = found.socket
        # The file may name a new socket, which only a restart will make.
        usual = SERVICE if self.path == DEFAULT_PATH else places(self.path, None, os.environ)
        if not client.agent_runs(found.socket) and client.agent_runs(usual.socket):
            self.socket = usual.socket

    def ask(self, request: Request, timeout: float = client.ANSWER_TIMEOUT) -> Reply | None:
        """None if no agent runs. Raises Refused."""
        checked = parse(request.encode())
        try:
            return client.ask(self.socket, checked, timeout)
        except Refused as refused:
            if not str(refused).startswith(BAD_REQUEST):
                raise
            raise Refused(OTHER_RELEASE, code=refused.code) from None  # ours has just passed it

    def order(self, request: Request, meanwhile: Callable[[], Reply]) -> Reply:
        """Ask the agent, or call `meanwhile` at a time when none can read the saved files."""
        while (reply := self.ask(request)) is None:
            try:
                with self.saved.locked():
                    if not client.listening(self.socket):
                        reply = meanwhile()
                        self._leave_for_the_log(request)
                        break
            except OSError as error:
                raise Refused(
                    f"no agent is running, and {self.saved.directory} cannot be written "
                    f"({error.strerror}); run this as root or as the agent's user"
                ) from None
        return reply

    def _leave_for_the_log(self, request: Request) -> None:
        caller = this_caller()
        order = UnloggedOrder(time.time(), str(request), caller.account, caller.login)
        with contextlib.suppress(OSError):  # the order itself has been carried out
            self.saved.add_unlogged(order)

    def timer(self) -> Timer | None:
        """The timer that will start the next window."""
        unit = TIMER if self.path == DEFAULT_PATH else None
        with contextlib.suppress(OSError, Damaged):
            unit = window.timer if (window := self.saved.window()) else unit
        return active_timer(unit) if unit else None

    @property
    def absence(self) -> str:
        missing = "" if os.path.lexists(self.path) else ", which does not exist"
        return f"no agent is running with {self.path}{missing}"

    def not_running(self) -> Refused:
        return Refused(self.absence, code=NOT_RUNNING)


def this_caller() -> Caller:
    return look_up(os.getpid(), os.geteuid())


def add_for(parser: argparse.ArgumentParser, purpose: str) -> None:
    parser.add_argument(
        "--for",
        dest="duration",
        type=option(kinds.INTERVAL),
        default=0,
        metavar="DURATION",
        help=purpose,
    )


def add_lanes(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "lanes",
        nargs="*",
        metavar="LANE",
        help="NAME in every store, STORE/NAME, or a glob; all lanes if none is given",
    )


def carry_out(args: argparse.Namespace, action: Callable[[Remote], Reply]) -> int:
    """Print what came of `action`, and return the exit code."""
    try:
        reply = action(Remote(args.config))
    except Refused as refused:
        return refuse(refused, as_json=args.json)
    if args.json:
        print(json.dumps(reply, indent=2))
        return 0
    print(printable(reply["message"]), flush=True)
    for warning in reply.get("warnings", ()):
        print(f"warning: {printable(warning)}", file=sys.stderr)
    return 0


def refuse(refused: Refused, *, as_json: bool = False) -> int:
    if as_json:
        print(json.dumps(refused.reply, indent=2))
    for line in refused.lines:
        print(printable(line), file=sys.stderr)
    return refused.code
