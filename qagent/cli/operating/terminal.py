"""Plain text for a pipe, and colour for a terminal that wants it."""

import os
import shutil
import sys
import textwrap

_CODES = {"bold": 1, "red": 31, "green": 32, "yellow": 33}


def width() -> int:
    return max(shutil.get_terminal_size().columns, 40)


def paint(text: str, colour: str) -> str:
    unwanted = os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb"
    if not colour or not text or unwanted or not sys.stdout.isatty():
        return text
    return f"\x1b[{_CODES[colour]}m{text}\x1b[0m"


def print_wrapped(lead: str, text: str, colour: str = "", *, hang: int = 0) -> None:
    """`text` after `lead`, with its further lines indented as far. Names and paths stay whole."""
    lines = textwrap.wrap(
        text,
        max(width() - len(lead), 20),
        subsequent_indent=" " * hang,
        break_long_words=False,
        break_on_hyphens=False,
    )
    for index, line in enumerate(lines):
        print(f"{' ' * len(lead) if index else lead}{paint(line, colour)}")
