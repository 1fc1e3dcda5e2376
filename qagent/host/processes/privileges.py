"""What the agent may do to other processes, and which of that its children inherit."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

_PR_SET_CHILD_SUBREAPER = 36
_PR_CAP_AMBIENT, _RAISE, _CLEAR_ALL = 47, 2, 4
_CAP_KILL = 5


def adopt_orphans() -> None:
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)


def keep_from_children() -> None:
    """The right to change user is the agent's; its workers must not inherit it."""
    _prctl(_PR_CAP_AMBIENT, _CLEAR_ALL)


@contextmanager
def passing_on_the_right_to_signal() -> Iterator[None]:
    """A child started meanwhile may signal other users' processes, if the agent may."""
    _prctl(_PR_CAP_AMBIENT, _RAISE, _CAP_KILL)
    try:
        yield
    finally:
        keep_from_children()


def _prctl(option: int, first: int, second: int = 0) -> None:
    ctypes.CDLL(None).prctl(option, *map(ctypes.c_ulong, (first, second, 0, 0)))
