"""Measuring real process trees."""

import contextlib
import os
import signal
import subprocess
from pathlib import Path

import pytest

from qagent.host import kernel
from qagent.host.memory import sizes
from tests.support.kernel import MIB, hold
from tests.support.waiting import wait_for

READY = '$| = 1; print "$$\\n"; <STDIN>'


@pytest.fixture
def start():
    """Runs a shell command as a session, and returns its pid and that of whoever says READY."""
    with contextlib.ExitStack() as stack:

        def start(command):
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            process = subprocess.Popen(command, shell=True, start_new_session=True, **pipes)
            stack.enter_context(process)
            return process.pid, int(process.stdout.readline())

        yield start


def used(trees, leader):
    return sizes.measure(trees.members({leader: 1})[leader]).used / MIB


def test_pages_that_children_share_count_once(start):
    leader, _ = start(hold(60, f"for (1..4) {{ fork or <STDIN>, exit }} {READY}"))
    trees = sizes.Trees()
    assert len(trees.members({leader: 1})[leader]) >= 5
    assert 60 <= used(trees, leader) < 75


def test_a_worker_under_a_wrapper_is_measured_without_a_walk_of_its_pages(start, monkeypatch):
    leader, child = start(f"{hold(60, READY)}; true")
    paths, read = [], kernel.read
    monkeypatch.setattr(kernel, "read", lambda path: paths.append(path) or read(path))
    assert 60 <= sizes.measure([leader, child]).used / MIB < 65
    assert paths == [f"/proc/{leader}/status", f"/proc/{child}/status"]


def test_a_child_stays_in_its_tree_after_setsid_and_the_death_of_its_parent(start):
    middle = "sh -c 'setsid \"$@\"; true' middle"
    leader, child = start(f"{middle} {hold(40, READY)}; read line")
    trees = sizes.Trees()
    assert 40 <= used(trees, leader) < 55

    def parent():
        return int(Path(f"/proc/{child}/stat").read_text().split()[3])

    os.kill(first := parent(), signal.SIGKILL)
    wait_for(lambda: parent() != first)
    assert 40 <= used(trees, leader) < 55


def test_a_neighbour_is_not_counted(start):
    start(hold(60, READY))
    leader, _ = start(hold(10, READY))
    assert 10 <= used(sizes.Trees(), leader) < 25


@pytest.mark.parametrize("own_choice", [None, 1000])
def test_a_workers_oom_score_is_raised_and_never_lowered(start, own_choice):
    _, pid = start(f"perl -e '{READY}'")
    score = Path(f"/proc/{pid}/oom_score_adj")
    raised = min(max(int(score.read_text()), 0) + 500, 1000)
    if own_choice:
        score.write_text(str(own_choice))
    sizes.volunteer(pid)
    assert int(score.read_text()) == (own_choice or raised)
