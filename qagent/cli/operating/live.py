"""The loop of `top`: updates, keys, and leaving the terminal as it was."""

import contextlib
import os
import re
import select
import signal
import sys
import termios
import time
import tty
from collections.abc import Iterator

from rich.console import Console
from rich.live import Live

from qagent.cli.operating import view
from qagent.cli.operating.remote import Remote
from qagent.cli.operating.screen import Screen
from qagent.service.control.protocol import Refused, Reply

PATIENCE = 3.0  # with the agent, since keys wait meanwhile
RESIZE_CHECK = 0.2
FAR = 10**6
_KEY = re.compile(rb"\x1b[\[O]([0-9;]*[A-Z~])|(.)", re.DOTALL)
_ROWS = {b"A": -1, b"k": -1, b"B": 1, b"j": 1}
_PAGES = {b"5~": -1, b"6~": 1, b" ": 1}
_PAGES |= dict.fromkeys((b"H", b"1~", b"g"), -FAR) | dict.fromkeys((b"F", b"4~", b"G"), FAR)


def watch(remote: Remote, first: Reply, interval: float) -> None:
    for name in ("COLUMNS", "LINES"):  # rich would keep to them after the window is resized
        os.environ.pop(name, None)
    console = Console()
    screen = Screen(remote, ascii_only=console.options.ascii_only)
    screen.update(first)
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    due, drawn = time.monotonic() + interval, None
    with _keyboard() as keyboard, Live(console=console, screen=True, auto_refresh=False) as live:
        while True:
            if time.monotonic() >= due:
                try:
                    screen.update(view.fetch(remote, PATIENCE))
                except Refused as refused:
                    screen.trouble = refused.lines[0]
                due, drawn = time.monotonic() + interval, None
            if drawn != console.size:
                drawn = console.size
                live.update(screen.draw(*drawn), refresh=True)
            if select.select(keyboard, [], [], min(max(due - time.monotonic(), 0), RESIZE_CHECK))[
                0
            ]:
                if not _obey(os.read(keyboard[0], 256), screen):
                    return
                drawn = None


def _obey(typed: bytes, screen: Screen) -> bool:
    """False to quit."""
    for sequence, letter in _KEY.findall(typed):
        key = sequence or letter
        if letter in (b"q", b"Q"):
            return False
        screen.first_row += _ROWS.get(key, 0) + _PAGES.get(key, 0) * screen.page
    return bool(typed)  # nothing means that the terminal has gone


@contextlib.contextmanager
def _keyboard() -> Iterator[list[int]]:
    if not os.isatty(0):
        yield []
        return
    before = termios.tcgetattr(0)
    try:
        tty.setcbreak(0)
        yield [0]
    finally:
        with contextlib.suppress(termios.error):
            termios.tcsetattr(0, termios.TCSAFLUSH, before)
