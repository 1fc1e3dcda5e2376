"""Bursts on a small host, under qagent and under three simpler runners."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.bursts.host import SmallHost
from benchmarks.bursts.runners import Work, knowing, paced, qagent, xargs
from benchmarks.bursts.workloads import WORKLOADS
from benchmarks.rig import compile_worker

RUNNERS = (qagent, knowing, paced, xargs)
APART = 2.5  # seconds between two runners' starts, so that their first jobs do not all grow at once
LEARNED, SURPRISED = 1.15, 1.35


def bursts(rig, sheet, effort):
    """Bursts that need several times a small host's memory"""
    compare(rig.directory, sheet, effort, WORKLOADS)


def compare(directory, sheet, effort, workloads):
    program = compile_worker(directory, "bursts/job.c")
    turns = [
        _turn(directory, program, order, seed, effort.scale)
        for seed, order in enumerate(effort.rounds(workloads))
    ]
    for workload in workloads:
        _add(sheet, workload, [turn[workload] for turn in turns])


def _turn(directory, program, order, seed, scale):
    """The outcomes, by workload and runner. Jobs mostly sleep, so the runners overlap."""
    futures = {workload: {} for workload in order}
    with ThreadPoolExecutor(len(order) * len(RUNNERS)) as threads:
        for runner in RUNNERS:
            for workload in order:
                work = Work(workload, workload.earlier(seed, scale), workload.burst(seed, scale))
                host = SmallHost(Path(tempfile.mkdtemp(dir=directory)), workload.queues)
                futures[workload][runner] = threads.submit(runner, host, program, work)
                time.sleep(APART * scale)
    return {
        workload: {runner: future.result() for runner, future in each.items()}
        for workload, each in futures.items()
    }


def _add(sheet, workload, turns):
    name, most = workload.name, LEARNED if workload.learned else SURPRISED
    for turn in turns:
        ours = turn[qagent]
        for runner in RUNNERS:
            sheet.add(f"{name}: {runner.__name__}", turn[runner].seconds, "s")
        sheet.add(f"{name}: qagent / knowing", ours.seconds / turn[knowing].seconds, most=most)
        for runner in RUNNERS:
            sheet.add(f"{name}: peak, {runner.__name__}", turn[runner].peak, "MiB")
        sheet.add(f"{name}: qagent's holds", ours.holds)
        sheet.add(f"{name}: qagent's longest hold", ours.longest_hold, "s")
    # Sums over the turns: a median would hide a job that is lost only now and then.
    for runner in (qagent, paced, xargs):
        lost = sum(turn[runner].lost for turn in turns)
        sheet.add(
            f"{name}: jobs lost, {runner.__name__}", lost, most=0 if runner is qagent else None
        )
