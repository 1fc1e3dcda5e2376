"""Each row is a function of a rig, a sheet for its figures, and an `Effort`."""

from collections.abc import Callable
from typing import NamedTuple

from benchmarks import schedulers


class Effort(NamedTuple):
    repeats: int = 3
    scale: float = 1.0  # of each row's amount of work; targets are meant for 1
    qagent: Callable = schedulers.qagent

    def count(self, full, least=1):
        return max(round(full * self.scale), least)

    def rounds(self, contenders):
        """For each repeat, the contenders in an order that starts with another one."""
        contenders = list(contenders)
        for repeat in range(self.repeats):
            turn = repeat % len(contenders)
            yield contenders[turn:] + contenders[:turn]
