"""What the commands' options have in common."""

import argparse
from collections.abc import Callable
from typing import TypeVar

from qagent.config.syntax.kinds import Kind

T = TypeVar("T")


def option(kind: Kind[T]) -> Callable[[str], T]:
    """For argparse's `type`."""

    def read(text: str) -> T:
        try:
            return kind.read(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return read


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")
