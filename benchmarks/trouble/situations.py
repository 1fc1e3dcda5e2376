"""What goes wrong, and the messages and the worker's options that make it so."""

from typing import NamedTuple

SLOTS = 4
BOOT = 0.05
JOB = 0.1
LONG_JOB = 3.0  # the order to restart has this long to arrive
BLIP = 0.5
POISONED = 20  # the number of the poison message


class Situation(NamedTuple):
    name: str
    options: tuple[str, ...] = ()  # of consumer.c
    task: bool = False  # a worker exits after one job
    poison: float | None = None  # the seconds after which it fails its worker
    bad_every: int | None = None
    blip: bool = False
    restart: bool = False
    wrapped: bool = False  # in a shell script, without exec
    age: float = 0.0  # of the workers when the messages arrive

    def messages(self, seconds):
        """(seconds, kind) of each: more than the slots can finish in that time."""
        messages = [(JOB, "good")] * (round(1.5 * SLOTS * seconds / JOB) + POISONED + 1)
        if self.poison is not None:
            messages[POISONED] = self.poison, "poison"
        if every := self.bad_every:
            messages[every - 1 :: every] = [(JOB, "bad")] * (len(messages) // every)
        for number in self.long_jobs:
            messages[number] = LONG_JOB, "good"
        return messages

    @property
    def long_jobs(self):
        """Their numbers. The restart comes when each slot holds one."""
        return range(2 * SLOTS, 3 * SLOTS) if self.restart else ()


SITUATIONS = (
    Situation("poison message", poison=0.01),
    Situation("poison message, tasks", poison=0.01, task=True),
    Situation("poison message that fails late", poison=JOB),
    Situation("10% bad jobs, tasks", bad_every=10, task=True),
    Situation("10% bad jobs", bad_every=10),
    Situation("blip, new workers", blip=True),
    Situation("recycling by exit code 12", ("-n", "15", "-e", "12")),
    Situation("recycling by SIGKILL", ("-n", "15", "-k")),
    Situation("restart", restart=True),
    Situation("restart, second TERM aborts", ("-a",), restart=True),
    Situation("restart, wrapper script", restart=True, wrapped=True),
    Situation("blip, workers over 10 s old", blip=True, age=10),
)
