"""What must hold after a run. Each check returns its violations, in words."""

from collections import defaultdict
from typing import NamedTuple

# A worker that has recorded its work is about to acknowledge it, and a fault can still get between.
ACKNOWLEDGING = 3.0


class Blow(NamedTuple):
    """A fault that killed one worker, or that may have killed any worker or its connection."""

    began: float
    ended: float
    pid: int | None = None
    # A quorum queue is told of an acknowledgement later, and never if its leader dies first.
    undoes_acknowledgements: bool = False

    def hit(self, handling):
        overlaps = self.began <= handling["at"] + ACKNOWLEDGING and self.ended >= handling["born"]
        return overlaps and self.pid in (None, handling["pid"])


def lost(load):
    return [f"message {number} was never handled" for number in sorted(load.unhandled())]


def repeats(load):
    numbers = [number for entry in load.records("handled") for number in entry["numbers"]]
    return len(numbers) - len(set(numbers))


def unexplained_repeats(load, blows):
    """Either of two handlings may be the one whose delivery was cut short."""
    settled = {
        (entry["pid"], number) for entry in load.records("settled") for number in entry["numbers"]
    }
    handled, cut_short = defaultdict(int), defaultdict(int)
    for entry in load.records("handled"):
        hits = [blow for blow in blows if blow.hit(entry)]
        undone = any(blow.undoes_acknowledgements for blow in hits)
        for number in entry["numbers"]:
            handled[number] += 1
            cut_short[number] += undone or (bool(hits) and (entry["pid"], number) not in settled)
    return [
        f"message {number} was handled {times} times; faults explain {cut_short[number]} repeats"
        for number, times in handled.items()
        if times - 1 > cut_short[number]
    ]


def most_at_once(load):
    return max((entry["number"] for entry in load.records("seat")), default=0)


def overflow(load, pool_size):
    most = most_at_once(load)
    return [f"{most} workers lived at once in a pool of {pool_size}"] if most > pool_size else []
