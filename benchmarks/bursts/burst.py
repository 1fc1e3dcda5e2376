"""One burst: its jobs, the ways of running them, and what came of it."""

import random
from pathlib import Path
from typing import NamedTuple

HOME = "/srv/bursts"
RAM = 1024  # sizes are in MiB
BUFFER = 128
POOL = 20
JOBS = {24: 20, 64: 18, 128: 12}  # size: how many
SECONDS_SMALL = (0.2, 0.8)

QAGENT = f"qagent run -c {HOME}/qagent.ini --until-idle"
ROWS = {
    "cold": ("qagent, cold", f"rm -rf state; exec {QAGENT}"),
    "learned": ("qagent, learned", f"exec {QAGENT}"),
    "xargs": (f"`xargs -P{POOL}`", f"xargs -P{POOL} -I SIZE sh -c './job.pl SIZE; true' <order"),
    "plain": ("plain rule, at once", f"./plain.pl {POOL} {BUFFER} 0 <order"),
    "paced": ("plain rule, one a second", f"./plain.pl {POOL} {BUFFER} 1 <order"),
}

HEAD = f"""
[agent]
pool_size = {POOL}
max_per_queue = {POOL}
state_directory = state
socket = qagent.sock

[memory]
free_buffer = {BUFFER}M
"""
SECTION = """
[task:size{size}]
source = directory
spool = spool
queues = {size}
command = {home}/job.pl {{queue}}
"""


class Result(NamedTuple):
    oom_kills: int
    finished: int
    seconds: float  # from the first start to the last end
    usable: float
    busy: float | None  # the share of `usable` that grown jobs held, while others were waiting
    busy_overall: float  # the same over `seconds`


def install(machine):
    machine.copy(Path(__file__).parent / "guest", HOME)
    sections = (SECTION.format(size=size, home=HOME) for size in JOBS)
    machine.write(f"{HOME}/qagent.ini", HEAD + "".join(sections))
    machine.run(f"chown -R qagent {HOME}")


def run(machine, row, seed, seconds):
    """Every row gets the same jobs for the same seed, as the same user in the same kind of unit."""
    chance = random.Random(seed)
    order = [size for size, count in JOBS.items() for _ in range(count)]
    chance.shuffle(order)
    files = (
        f"spool/{size}/{n:03}-{chance.uniform(*SECONDS_SMALL):.2f}"
        f"-{seconds * chance.uniform(0.5, 1.5):.2f}"
        for n, size in enumerate(order)
    )
    machine.write(f"{HOME}/row.sh", ROWS[row][1])
    said = machine.run(
        f"""
        set -e; cd {HOME}; rm -rf spool records; touch records
        mkdir -p {" ".join(f"spool/{size}" for size in JOBS)}; touch {" ".join(files)}
        printf '%s\\n' {" ".join(map(str, order))} >order; chown -R qagent .
        grep -E 'MemFree|MemAvailable' /proc/meminfo; grep oom_kill /proc/vmstat
        systemd-run --quiet --wait --collect --unit=burst --uid=qagent --same-dir \
            -p Delegate=yes -p OOMPolicy=continue sh row.sh
        grep oom_kill /proc/vmstat; cat records
        """
    ).stdout
    free, available, before, after, *records = (line.split() for line in said.splitlines())
    usable = max(int(free[1]), int(available[1])) / 1024 - BUFFER
    return score([list(map(float, job)) for job in records], usable, int(after[1]) - int(before[1]))


def score(jobs, usable, oom_kills):
    if not jobs:
        return Result(oom_kills, 0, 0.0, usable, None, 0.0)
    _, starts, _, ends = zip(*jobs, strict=True)
    first = min(starts)

    def busy(until):
        held = sum(kib / 1024 * max(min(end, until) - grown, 0) for kib, _, grown, end in jobs)
        return held / (usable * (until - first))

    complete = len(jobs) == sum(JOBS.values())  # a killed job leaves no record
    waiting = busy(max(starts)) if complete else None
    return Result(oom_kills, len(jobs), max(ends) - first, usable, waiting, busy(max(ends)))
