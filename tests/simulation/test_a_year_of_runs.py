"""A year in Berlin, with clock steps, restarts and a full pool.

The agent lives through the seconds around each due time. The hours between, in which nothing is
due, pass as steps of the wall clock.
"""

import bisect
import re
from collections import Counter
from datetime import datetime
from zoneinfo import ZoneInfo

from tests.simulation.world import Program, World
from tests.simulation.world.service import Service

BERLIN = ZoneInfo("Europe/Berlin")
YEAR, HALF_HOUR = 365 * 86400, 1800
CONFIGURATION = """
    [agent]
    pool_size = 2
    schedule_slots = 2
    poll_interval = 5s
    stats_interval = 0
    [memory]
    enabled = no
    [consumer:busy]
    command = work
    processes = 2
"""
# Each with its expression, and with the same said of a time on the clock and the one before it.
SCHEDULES = {
    "nightly": (
        "30 2 * * *",
        lambda at, before: f"{before:%H%M}" < "0230" <= f"{at:%H%M}" and not at.fold,
    ),
    "weekly": ("0 3 * * sun", lambda at, _: (at.weekday(), at.hour, at.minute) == (6, 3, 0)),
    "hourly": (
        "30 * 28,31 3,10 *",
        lambda at, _: at.minute == 30 and at.day in (28, 31) and at.month in (3, 10),
    ),
}


def due_times(is_due, start):
    moments = range(start, start + YEAR, HALF_HOUR)
    faces = [datetime.fromtimestamp(each, BERLIN) for each in moments]
    return [at for at, *pair in zip(moments[1:], faces[1:], faces, strict=False) if is_due(*pair)]


class Starts:
    """Each start is that of the latest run which the clock has ever shown to be due."""

    def __init__(self, world, dues):
        self.runs = {name: Counter() for name in dues}
        self.latest = 0
        self._world, self._dues = world, dues

    def started(self, process):
        if dues := self._dues.get(process.lane):
            self.latest = max(self.latest, self._world.wall)
            self.runs[process.lane][dues[bisect.bisect(dues, self.latest) - 1]] += 1

    def ended(self, process, code):
        pass


def skipped(world, name, dues):
    shown = [f"{datetime.fromtimestamp(each, BERLIN):%Y-%m-%d %H:%M %Z}" for each in dues]
    found = Counter()
    for line in world.said(f"{name} skipped"):
        number, first = re.search(r"(?:the run of|(\d+) runs from) (.{16} CES?T)", line).groups()
        found.update(dues[shown.index(first) :][: int(number or 1)])
    return found


def test_each_due_run_happens_once_or_is_reported_as_skipped():
    text = CONFIGURATION.replace("\n    ", "\n") + "".join(
        f"[schedule:{name}]\ncron = {cron}\ntimezone = Europe/Berlin\ncommand = job {name}\n"
        for name, (cron, _) in SCHEDULES.items()
    )
    with World(text, job=Program(lasts=0.01, boot=0.01), work=Program(consumer=True)) as world:
        dues = {name: due_times(is_due, world.epoch) for name, (_, is_due) in SCHEDULES.items()}
        world.watchers.append(starts := Starts(world, dues))
        world.run(1)
        moments, rng = sorted(set().union(*dues.values())), world.rng
        for moment in moments:
            if world.wall > moment:
                continue
            trouble = rng.random() if moment < moments[-5] else 1
            world.epoch += moment - 0.5 - world.wall
            if trouble < 0.1:  # a stop, of a moment or of days
                world.run(rng.uniform(0, 1.5))
                world.stop()
                world.epoch += rng.choice([0, 5, 600, 7200, 200_000])
                world.start(Service())
            elif trouble < 0.15:  # a step over it
                world.epoch += rng.choice([2, 90, 4000, 100_000])
            elif trouble < 0.2:  # a step back, after which its time comes again
                world.run(1.6)
                world.epoch -= 2
                world.run(1)
            world.run(1.6)
        assert world.working("busy") == 2
        for name, expected in dues.items():
            assert starts.runs[name] + skipped(world, name, expected) == Counter(expected), name
            assert len(starts.runs[name]) > len(expected) / 2
        assert (len(dues["nightly"]), len(dues["hourly"])) == (365, 96)
        assert world.said("nightly skipped")
        assert world.said("makes up")
