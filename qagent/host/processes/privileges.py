"""What the agent may do to other processes, and which of that its children inherit."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

_LIBC = ctypes.CDLL(None)
_PR_SET_CHILD_SUBREAPER = 36
_PR_CAP_AMBIENT, _RAISE, _CLEAR_ALL = 47, 2, 4
_CAP_KILL, _CAP_SETGID, _CAP_SETUID = 5, 6, 7
_CAPABILITIES = 64


def adopt_orphans() -> None:
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)


def keep_from_children() -> None:
    """The right to change user is the agent's; its workers must not inherit it."""
    _prctl(_PR_CAP_AMBIENT, _CLEAR_ALL)


def passing_on_the_right_to_signal() -> AbstractContextManager[bool]:
    """A child started meanwhile may signal other users' processes, if the agent may."""
    return _passing_on(_CAP_KILL)


def passing_on_changing_user() -> AbstractContextManager[bool]:
    """A child started meanwhile may change its user and groups. It must then drop that right."""
    return _passing_on(_CAP_SETUID, _CAP_SETGID)


@contextmanager
def passing_on_all() -> Iterator[None]:
    """A program that is started meanwhile, or takes the agent's place, has the agent's rights."""
    try:
        for capability in range(_CAPABILITIES):
            _prctl(_PR_CAP_AMBIENT, _RAISE, capability)
        yield
    finally:
        keep_from_children()


def can_pass_on_changing_user() -> bool:
    """False if the right comes from the interpreter's file capabilities, for example."""
    with passing_on_changing_user() as passed:
        return passed or os.geteuid() == 0


@contextmanager
def _passing_on(*capabilities: int) -> Iterator[bool]:
    try:
        yield all(_prctl(_PR_CAP_AMBIENT, _RAISE, each) for each in capabilities)
    finally:
        keep_from_children()


def _prctl(option: int, first: int, second: int = 0) -> bool:
    return bool(_LIBC.prctl(option, *map(ctypes.c_ulong, (first, second, 0, 0))) == 0)
