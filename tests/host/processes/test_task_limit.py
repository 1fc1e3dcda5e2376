"""A failure during which TasksMax= was hit names the limit. The cgroup tree is made up."""

import pytest

from qagent.host import kernel as kernel_files
from qagent.host.processes.task_limit import TaskLimit
from tests.support.kernel import Kernel

SLICE, UNIT = "shop.slice", "shop.slice/qagent.service"
NAMED = (
    "the limit of 50 on processes and threads, which all workers share, was hit: "
    "raise TasksMax= of qagent.service, or lower pool_size"
)
# The kernel refuses the agent's own fork.
REFUSING = """
import errno, pathlib, subprocess

def refuse(*arguments, **options):
    events = pathlib.Path({events!r})
    events.write_text(f"max {{int(events.read_text().split()[1]) + 1}}")
    raise BlockingIOError(errno.EAGAIN, "Resource temporarily unavailable")

subprocess.Popen.__init__ = refuse
"""


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    kernel = Kernel(tmp_path)
    monkeypatch.setattr(kernel_files, "PROC", str(kernel.proc))
    kernel.join(f"/{UNIT}")
    write(kernel, SLICE, max="max", current=60, events="max 0")
    write(kernel, UNIT, max=50, current=20, events="max 7")
    return kernel


def write(kernel, group, **files):
    for name, text in files.items():
        kernel.write(kernel.cgroups / group / f"pids.{name.replace('_', '.')}", text)


def after(kernel, group, **files):
    """What is said of a run during which those files changed."""
    limit = TaskLimit()
    before = limit.refusals()
    write(kernel, group, **files)
    return limit.hit_since(before)


def test_only_the_worker_that_failed_while_it_was_hit_is_told(agent, kernel):
    hit = f"echo 'max 8' > '{kernel.cgroups / UNIT}/pids.events'"
    agent.configure(agent.task("a", f"take; {hit}; exit 1") + agent.task("b", "take; exit 1"))
    agent.fill("a", 1)
    agent.start(program=kernel.program).wait_for_log(NAMED)
    agent.fill("b", 1)
    agent.wait_for_log("b worker 2 failed")
    (line,) = (line for line in agent.stop().log.splitlines() if NAMED in line)
    assert "a worker 1 failed: ended with exit code 1" in line


def test_a_refused_start_names_it(agent, kernel):
    *python, program = kernel.program
    refusing = REFUSING.format(events=f"{kernel.cgroups / UNIT}/pids.events")
    agent.configure(agent.task("a")).fill("a", 1)
    agent.start(program=(*python, refusing + program)).wait_for_log(f"could not start: {NAMED}")


def test_a_parents_limit_is_named_when_it_is_the_tighter(kernel):
    write(kernel, SLICE, max=70)
    assert "raise TasksMax= of shop.slice" in after(kernel, UNIT, events="max 8")


def test_a_kernel_that_counts_where_the_limit_is(kernel):
    write(kernel, SLICE, max=500, peak=500, events_local="max 0")
    write(kernel, UNIT, peak=30)
    assert after(kernel, SLICE, events="max 1") is None  # another service met its own limit
    assert "limit of 500" in after(kernel, SLICE, events_local="max 1")


def test_a_limit_that_cannot_be_seen_is_not_blamed_on_one_that_can(kernel):
    assert "outside the agent's cgroup" in after(kernel, UNIT, events="max 8", peak=30)


def test_a_container_on_cgroup_version_1(kernel):
    kernel.write("self/cgroup", "5:pids:/box\n0::/")
    mount = str(kernel.cgroups).replace(" ", r"\040")
    kernel.write("self/mountinfo", f"36 32 0:33 /box {mount} rw - cgroup cgroup rw,pids")
    write(kernel, "", max=64, current=3, events="max 0")
    assert "raise pids.max of cgroup /box" in after(kernel, "", events="max 1")


def test_a_host_without_the_controller_says_nothing(kernel):
    kernel.write("self/cgroup", "")
    assert after(kernel, UNIT, events="max 8") is None
