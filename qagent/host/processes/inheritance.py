"""Descriptors that stay open while the agent's program is replaced."""

import fcntl
import os
from collections.abc import Callable

# A shell can only name descriptors below 10, so the new program needs the low ones for itself.
LOWEST = 16

Keep = Callable[[int], int]  # from a descriptor, or -1 for none, to its number in the new program


class Inheritance:
    def __init__(self) -> None:
        self.descriptors: list[int] = []
        self._copies: list[int] = []

    def keep(self, descriptor: int) -> int:
        if descriptor < 0:
            return descriptor
        if descriptor < LOWEST:
            self._copies.append(descriptor := fcntl.fcntl(descriptor, fcntl.F_DUPFD, LOWEST))
        os.set_inheritable(descriptor, True)
        self.descriptors.append(descriptor)
        return descriptor

    def cancel(self) -> None:
        take(self.descriptors)
        for each in self._copies:
            os.close(each)


def take(descriptors: list[int]) -> None:
    """Keep them from the agent's children."""
    for each in descriptors:
        os.set_inheritable(each, False)
