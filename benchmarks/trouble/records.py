"""What the workers of one contender wrote down, and what that adds up to."""

import math
from typing import NamedTuple

from benchmarks.rig import BenchmarkError


class Attempt(NamedTuple):
    """One worker's try at one message."""

    number: int
    pid: int
    took: float
    ended: float = math.inf
    outcome: str | None = None  # "done" or "failed"; None while it runs, or if it was cut short


class Records:
    def __init__(self, path):
        self._path = path

    def starts(self):
        return [time for event, time, _, _ in self._events() if event == "started"]

    def attempts(self):
        """In the order in which they began."""
        attempts, latest = [], {}
        for event, time, pid, number in self._events():
            if event == "took":
                latest[pid] = len(attempts)
                attempts.append(Attempt(number, pid, time))
            elif event != "started":
                attempts[latest[pid]] = attempts[latest[pid]]._replace(ended=time, outcome=event)
        return sorted(attempts, key=lambda attempt: attempt.took)

    def _events(self):
        for line in self._path.read_text().split("\n")[:-1]:  # the last may be half written
            event, time, pid, number = line.split()
            yield event, float(time), int(pid), int(number)


def finished(attempts, end):
    """How many good jobs were done by then. One that was done twice counts once."""
    return len({each.number for each in attempts if each.outcome == "done" and each.ended <= end})


def cut_short(attempts):
    """The numbers of the messages whose worker died on them, unasked by the message."""
    return {each.number for each in attempts if each.outcome is None}


def within_slots(attempts, slots):
    """Without those that began while as many others as there are slots were running."""
    kept, ends = [], []
    for each in attempts:
        ends = [end for end in ends if end > each.took]
        if each.outcome and len(ends) < slots:
            kept.append(each)
            ends.append(each.ended)
    return kept


def check_restarted(attempts, long_jobs):
    """An order that came late or did nothing would cut nothing short, and cost nothing."""
    old = {
        next(each.pid for each in attempts if each.number == number): number for number in long_jobs
    }
    last = {each.pid: each.number for each in attempts}
    if any(last[pid] != number for pid, number in old.items()):
        raise BenchmarkError("a worker took another job after the order to restart")
