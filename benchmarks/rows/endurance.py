"""Whether anything piles up in the agent over many starts, reloads and reconnections."""

import contextlib
import os
import subprocess
import sys
import time
from pathlib import Path

from benchmarks import schedulers
from benchmarks.rig import BenchmarkError, Job
from qagent.host import kernel
from qagent.host.memory.cgroups import MOST_DYING
from tests.support.relay import Relay
from tests.support.waiting import wait_for

STARTS = 100_000
LEGS = 20
UPSETS = 3  # reloads in each leg, and as many cuts of the agent's connections
QUEUES, VHOSTS, SLOTS = 12, 2, 10
REST = 2.0  # for the agent to dismiss its shells on standby, and remove the last workers' cgroups
# Python's allocator takes memory from the system in arenas of this many MiB.
ARENA = 1


def endurance(rig, sheet, effort):
    """100,000 worker starts as qagent.service, with reloads and reconnections"""
    queues, trial = rig.queues(QUEUES, VHOSTS), rig.trial()
    legs, upsets = effort.count(LEGS, 3), effort.count(UPSETS)
    work = queues * -(-effort.count(STARTS) // (legs * QUEUES))
    with contextlib.closing(Relay(rig.broker.port).start()) as relay:
        kept = [queue for queue in queues if queue.name != queues[0].name]
        texts = [  # the second drops some lanes and changes the command of the rest
            schedulers.job_settings(trial, among, job, port=relay.port, pool_size=SLOTS)
            for among, job in ((queues, Job(0)), (kept, Job(0.001)))
        ]
        with effort.qagent(trial, texts[0]) as agent:
            rests = []
            for _ in range(legs):
                before = len(trial.published)
                trial.fill(work)
                for step in range(2 * upsets):
                    trial.wait(before + len(work) * step // (3 * upsets))
                    _reload(agent, texts[1 - step % 2])
                    if step % 2:
                        relay.cut()
                trial.wait()
                wait_for(lambda: relay.connections == VHOSTS, "the agent's connections")
                time.sleep(REST)
                if not agent.is_running():
                    raise BenchmarkError("the agent did not last")
                rests.append((schedulers.resident(agent), agent.num_fds(), _cgroups(agent)))
        sheet.add("starts", len(trial.runs()))
        sheet.add("reloads", 2 * upsets * legs)
        sheet.add("reconnections", relay.accepted - VHOSTS)
    measures = (("memory", "MiB", ARENA), ("descriptors", "", 0), ("cgroups", "", 0))
    for (label, unit, most), series in zip(measures, zip(*rests, strict=True), strict=True):
        if None not in series:
            sheet.add(f"{label} after the first {len(work):,} starts", series[0], unit)
            sheet.add(f"{label}: most gained since", max(series) - series[0], unit, most=most)


def _reload(agent, text):
    argv = agent.cmdline()
    path = Path(argv[argv.index("-c") + 1]) if "-c" in argv else schedulers.UNIT_INI
    path.with_suffix(".new").write_text(text)
    path.with_suffix(".new").replace(path)
    command = [sys.executable, "-m", "qagent", "reload", "-c", path]
    done = subprocess.run(command, env=agent.environ(), capture_output=True, text=True)
    if done.returncode:
        raise BenchmarkError(f"a reload failed: {done.stdout}{done.stderr}")


def _cgroups(agent):
    """How many its unit has; None if it has no delegated cgroup, or keeps them for reuse."""
    own = Path(f"/proc/{agent.pid}/cgroup").read_text().rpartition("0::")[2].strip()
    if not own.endswith("/qagent.service/agent"):
        return None
    unit = f"/sys/fs/cgroup{os.path.dirname(own)}"
    if kernel.total(kernel.read(f"{unit}/cgroup.stat"), "nr_dying_descendants ") >= MOST_DYING:
        return None
    return sum(1 for _ in os.walk(unit))
