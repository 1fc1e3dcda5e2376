"""The ways to run a burst: functions of a host, the job program and the work."""

import contextlib
import subprocess
import threading
from typing import NamedTuple

from benchmarks import schedulers
from benchmarks.bursts.host import BUFFER, HEADROOM, TICK
from benchmarks.bursts.workloads import POOL, Job, Workload, sections
from benchmarks.rig import BenchmarkError

PACE = 1.0
OWN_SIZE = 1  # of the job's program, in MiB


class Work(NamedTuple):
    workload: Workload
    earlier: list[Job]
    burst: list[Job]


def qagent(host, program, work):
    """What it loses of the earlier burst counts too."""
    text = (
        f"[agent]\npool_size = {POOL}\nstate_directory = {host.directory}\n"
        f"socket = {host.directory}/socket\n[memory]\nfree_buffer = {BUFFER}M\n"
    ) + sections(work.workload, host.spool, program, host.records)
    with schedulers.qagent(host, text, wrapper=host.wrapper):
        earlier = host.run(work.earlier)
        outcome = host.run(work.burst)
    return outcome._replace(lost=earlier.lost + outcome.lost)


def xargs(host, program, work):
    """Through a shell, since xargs gives up when its own child is killed."""
    listed = host.directory / "work"
    listed.write_text("".join(f"{host.spool / job.queue}\n" for job in work.burst))
    argv = ["xargs", "-a", listed, "-d", "\n", "-n1", f"-P{POOL}"]
    argv += ["sh", "-c", '"$0" "$2" "$1"; true', program, host.records]
    return host.run(work.burst, schedulers.running(host, argv))


def paced(host, program, work):
    """Starts a job whenever free memory is above the buffer, and then waits."""

    def fits(_):
        return host.available > BUFFER

    return host.run(work.burst, _in_order(host, program, work.burst, fits, PACE))


def knowing(host, program, work):
    """Starts the next job as soon as its final size fits beside those of the running ones."""

    def fits(jobs):
        return sum(job.size + OWN_SIZE for job in jobs) <= HEADROOM

    outcome = host.run(work.burst, _in_order(host, program, work.burst, fits))
    if outcome.lost:
        raise BenchmarkError("the runner that knows every size lost a job")
    return outcome


@contextlib.contextmanager
def _in_order(host, program, jobs, fits, pause=0.0):
    running, over = {}, threading.Event()

    def may_start(job):
        for process in [each for each in running if each.poll() is not None]:
            del running[process]
        return len(running) < POOL and fits([*running.values(), job])

    def start_all():
        for job in jobs:
            while not may_start(job) and not over.wait(TICK):
                pass
            if over.is_set():
                return
            running[subprocess.Popen([program, host.spool / job.queue, host.records])] = job
            over.wait(pause)
            while (host.spool / job.file).exists() and not over.wait(0.001):
                pass  # or the next worker might take this job

    thread = threading.Thread(target=start_all)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()
        for process in running:
            process.kill()
            process.wait()
