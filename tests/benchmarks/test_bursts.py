"""The small host is as hard on a runner as a kernel would be, and the row measures its targets."""

import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.bursts import runners
from benchmarks.bursts.host import AVAILABLE, HEADROOM, SmallHost
from benchmarks.bursts.workloads import STEADY, Job, Kind, Workload
from benchmarks.figures import Sheet
from benchmarks.rig import compile_worker
from benchmarks.rows import Effort
from benchmarks.rows.bursts import compare
from tests.support.waiting import PATIENCE, wait_for

pytestmark = pytest.mark.xdist_group("benchmarks")


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    return compile_worker(tmp_path_factory.mktemp("job"), "bursts/job.c")


@pytest.fixture
def host(tmp_path):
    return SmallHost(tmp_path, ["jobs"])


def work(*sizes, seconds):
    jobs = [Job(number, "jobs", size, 0, 0.1, seconds) for number, size in enumerate(sizes)]
    return runners.Work(STEADY, [], jobs)


def test_a_runner_that_overfills_the_host_loses_a_job(host, program):
    outcome = runners.xargs(host, program, work(280, 280, 280, seconds=5))
    assert outcome.lost == 1
    assert outcome.peak > AVAILABLE


def test_the_knowing_runner_keeps_to_the_headroom(host, program):
    outcome = runners.knowing(host, program, work(280, 280, 100, seconds=4))
    assert 380 <= outcome.peak <= HEADROOM


def test_a_runner_sees_what_its_jobs_have_left_and_a_stopped_job_counts_as_held(host, program):
    def available():
        argv = [*host.wrapper, "grep", "MemAvailable", "/proc/meminfo"]
        return int(subprocess.check_output(argv).split()[1]) / 1024

    assert available() == AVAILABLE
    with ThreadPoolExecutor() as threads:
        run = threads.submit(runners.xargs, host, program, work(100, seconds=PATIENCE))
        wait_for(lambda: AVAILABLE - 102 < available() < AVAILABLE - 100)
        pid = int(host.records.read_text().split()[2])
        os.kill(pid, signal.SIGSTOP)
        wait_for(lambda: host.held)
        os.kill(pid, signal.SIGCONT)
        wait_for(lambda: not host.held)
        os.kill(pid, signal.SIGKILL)
    assert run.result().holds == 1


def test_the_row_measures_its_targets(tmp_path_factory):
    kinds = (Kind("jobs", 20, 2),)
    sheet, workloads = Sheet("bursts"), [Workload("few", kinds, kinds)]
    compare(tmp_path_factory.mktemp("row"), sheet, Effort(repeats=1, scale=0.02), workloads)
    targets = {figure.label: figure for figure in sheet if figure.met is not None}
    assert targets["few: jobs lost, qagent"].samples == [0]
    assert targets["few: qagent / knowing"].most == 1.15
