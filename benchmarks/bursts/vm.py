"""The same bursts on a real kernel, under the shipped unit and the default settings for memory."""

import json
import sys
from statistics import median
from typing import NamedTuple

from benchmarks.bursts.workloads import POOL, sections
from benchmarks.rig import compile_worker

RAM = 1024  # MiB
HOME = "/srv/bursts"
HEADINGS = ("Workload", "Bursts", "Jobs finished", "OOM kills", "Holds", "Seconds a burst")


class Result(NamedTuple):
    jobs: int
    finished: int
    oom_kills: int  # by the kernel or the agent, in the earlier burst too
    holds: int
    seconds: float

    @property
    def whole(self):
        return self.finished == self.jobs and not self.oom_kills


def install(machine):
    machine.copy(compile_worker(machine.directory, "bursts/job.c"), f"{HOME}/job")


def run(machine, workload, bursts, scale):
    """A surprise happens once, so before each the agent forgets all but the workload's history."""
    text = sections(workload, f"{HOME}/spool", f"{HOME}/job", f"{HOME}/records")
    machine.write("/etc/qagent.ini", f"[agent]\npool_size = {POOL}\n{text}")
    results = []
    for seed in range(bursts):
        afresh = not seed or not workload.learned
        if afresh:
            _start_afresh(machine, workload.queues)
        before = _oom_kills(machine)
        if afresh and workload.history:
            _burst(machine, workload.earlier(seed, scale))
        jobs = workload.burst(seed, scale)
        held = _holds(machine)
        finished, seconds = _burst(machine, jobs)
        kills = max(now - then for then, now in zip(before, _oom_kills(machine), strict=True))
        results.append(Result(len(jobs), finished, kills, _holds(machine) - held, seconds))
        print(workload.name, seed, results[-1], file=sys.stderr)
    return results


def table(results):
    lines = [HEADINGS, ["---"] * len(HEADINGS)]
    for workload, each in results.items():
        jobs, finished, kills, holds, seconds = zip(*each, strict=True)
        time = f"{median(seconds):.0f} ({min(seconds):.0f} to {max(seconds):.0f})"
        done = f"{sum(finished)} of {sum(jobs)}"
        lines.append((workload.name, len(each), done, sum(kills), sum(holds), time))
    return "\n".join(f"| {' | '.join(map(str, cells))} |" for cells in lines)


def _start_afresh(machine, queues):
    machine.run(
        f"""
        set -e; systemctl stop qagent; systemctl clean --what=state qagent.service; cd {HOME}
        rm -rf spool; mkdir -p {" ".join(f"spool/{queue}" for queue in queues)}
        touch records; chown -R qagent .; systemctl start qagent
        """
    )


def _burst(machine, jobs):
    """How many jobs finished, and the seconds from the first one's start to the last record."""
    said = machine.run(
        f"""
        set -e; cd {HOME}; : >records; touch {" ".join(f"spool/{job.file}" for job in jobs)}
        while [ "$(grep -c took records)" -lt {len(jobs)} ]; do sleep 2; done
        while pgrep -x job >/dev/null; do sleep 1; done
        cat records
        """,
        timeout=len(jobs) * 60 + sum(job.work for job in jobs),
    ).stdout
    times = [float(line.split()[-1]) for line in said.splitlines()]
    return said.count("ended"), max(times) - min(times)


def _oom_kills(machine):
    """The kernel's count, and the agent's, which has the kernel's kills of workers and its own."""
    kernel = int(machine.run("grep oom_kill /proc/vmstat").stdout.split()[1])
    lanes = json.loads(machine.run("qagent status --json", check=False).stdout)["lanes"]
    return kernel, sum(lane["oom_kills"] for lane in lanes)


def _holds(machine):
    return machine.run("journalctl -u qagent -o cat").stdout.count(" is held: ")
