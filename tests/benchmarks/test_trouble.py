"""The `trouble` row runs, and each of its targets is missed by a runner that deserves it."""

import shlex

import pytest

from benchmarks import schedulers
from benchmarks.figures import Sheet
from benchmarks.rig import BenchmarkError
from benchmarks.rows import Effort
from benchmarks.rows.trouble import compare_jobs, compare_starts
from benchmarks.trouble import records
from benchmarks.trouble.records import Attempt
from benchmarks.trouble.situations import SITUATIONS, SLOTS

pytestmark = pytest.mark.xdist_group("benchmarks")


def measure(compare, rig, *situations, qagent=schedulers.qagent, scale=0.1):
    sheet, named = Sheet("trouble"), {each.name: each for each in SITUATIONS}
    arguments = [[named[name] for name in situations]] if situations else []
    compare(rig, sheet, Effort(repeats=1, scale=scale, qagent=qagent), *arguments)
    return {figure.label: figure for figure in sheet}


def test_the_row_measures_tasks_and_consumers(rig):
    figures = measure(compare_jobs, rig, "10% bad jobs, tasks", "blip, new workers", scale=0.5)
    ratios = [figure for figure in figures.values() if figure.least]
    assert len(ratios) == 4
    assert all(figure.median > 0 for figure in ratios)


def test_an_agent_that_starts_slowly_misses_the_target_for_jobs(rig):
    def slow(trial, text):
        return schedulers.qagent(trial, text.replace("[agent]", "[agent]\nspawn_interval = 1m"))

    figures = measure(compare_jobs, rig, "recycling by SIGKILL", qagent=slow, scale=0.5)
    assert [figure.met for figure in figures.values() if figure.least] == [False, False]


def test_an_agent_whose_restart_kills_misses_the_target_for_whole_jobs(rig, monkeypatch):
    for module in ("situations", "contest"):  # time for the order to come on a busy machine
        monkeypatch.setattr(f"benchmarks.trouble.{module}.LONG_JOB", 8)

    def rough(trial, text):
        header = "[consumer:work]"
        return schedulers.qagent(trial, text.replace(header, f"{header}\nstop_signal = USR1"))

    figures = measure(compare_jobs, rig, "restart", qagent=rough)
    assert figures["jobs cut short: supervisord"].median == 0
    for name in ("qagent", "qagent, imported"):
        figure = figures[f"jobs cut short only by {name}"]
        assert (figure.median, figure.met) == (SLOTS, False)


def test_an_agent_that_never_backs_off_misses_the_target_for_starts(rig):
    def eager(trial, text):
        [command] = [line for line in text.splitlines() if line.startswith("command = ")]
        return schedulers.restart_loops(trial, shlex.split(command)[2:], SLOTS)

    figures = measure(compare_starts, rig, qagent=eager, scale=0.2)
    ratios = [figure for figure in figures.values() if figure.most]
    assert len(ratios) == 3
    # The three share the processors that the loop had to itself.
    assert False in [figure.met for figure in ratios]


def test_a_restart_that_replaces_nobody_spoils_the_run():
    long_job = Attempt(number=8, pid=1, took=0, ended=3, outcome="done")
    records.check_restarted([long_job, Attempt(9, pid=2, took=3)], [8])
    with pytest.raises(BenchmarkError, match="another job"):
        records.check_restarted([long_job, Attempt(9, pid=1, took=3)], [8])


def test_only_good_jobs_that_end_in_time_count_and_each_once():
    attempts = [
        Attempt(0, 1, took=0, ended=2, outcome="done"),
        Attempt(1, 2, took=1, ended=2, outcome="done"),
        Attempt(0, 1, took=2, ended=3, outcome="done"),
        Attempt(2, 1, took=3, ended=4, outcome="failed"),
        Attempt(3, 3, took=4),
        Attempt(4, 4, took=4, ended=6, outcome="done"),
    ]
    assert records.finished(attempts, 5) == 2
    assert records.finished(records.within_slots(attempts, 1), 5) == 1
    assert records.cut_short(attempts) == {3}
