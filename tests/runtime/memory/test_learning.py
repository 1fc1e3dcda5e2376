"""Peaks that outlive a run, and state files that cannot be used."""

import json
import os
import shutil
from pathlib import Path

import pytest

from tests.support.kernel import MIB, hold

FIXTURE = Path(__file__).parents[2] / "fixtures/state-version-1.json"


@pytest.fixture
def state(agent):
    (agent.directory / "state").mkdir()
    return agent.directory / "state/state.json"


def run(agent, body="take || true"):
    agent.configure(agent.task("a", body, section="t"), state_directory="state").fill("a", 1)
    agent.start("--until-idle").wait()
    assert agent.depth("a") == 0


def test_the_peak_of_a_brief_spike_is_learned_and_saved(agent, state):
    run(agent, f"take; {hold(120, 'undef $held')}")
    record = json.loads(state.read_text())["lanes"]["a"]
    assert 118 * MIB < record["peak"] < 135 * MIB
    assert record["run_time"] > 0


def test_a_saved_peak_serves_a_new_lane_of_the_section(agent, kernel, state):
    shutil.copy(FIXTURE, state)
    section = agent.task("a", "take; await go", section="publish")
    agent.configure(section, memory="free_buffer = 0", state_directory="state").fill("a", 5)
    kernel.memory(available=1000)
    agent.start(program=kernel.program).wait_for_log("a waits for memory: needs 410M, 1000M free")
    agent.wait_for(lambda: len(agent.records("take")) == 2)


def test_what_a_released_agent_saved_is_kept_whole(agent, state):
    shutil.copy(FIXTURE, state)
    run(agent)
    before, after = (json.loads(each.read_text())["lanes"] for each in (FIXTURE, state))
    for lane, record in before.items():
        assert record.items() <= after[lane].items()


def test_a_saved_peak_gives_way_to_the_first_size_that_is_measured(agent, kernel, state):
    state.write_text(json.dumps({"version": 1, "lanes": {"a": {"peak": 1500 * MIB}}}))
    section = agent.task("a", 'take; sleep 0.3; [ "$QAGENT_WORKER_ID" = 1 ] || await go')
    agent.configure(section, memory="free_buffer = 0", state_directory="state").fill("a", 6)
    kernel.memory(available=1000)
    agent.start("--until-idle", program=kernel.program)
    agent.wait_for(lambda: len(agent.records("take")) == 6)
    agent.touch("go")
    assert agent.wait().most_at_once() == 5


def test_peaks_are_saved_while_the_agent_runs(agent, state):
    agent.configure(agent.task("a"), state_directory="state").fill("a", 1)
    agent.start().wait_for(state.exists)
    agent.process.kill()
    assert "a" in json.loads(state.read_text())["lanes"]


def test_a_truncated_file_is_set_aside(agent, state):
    state.write_bytes(cut := FIXTURE.read_bytes()[:70])
    run(agent)
    assert agent.log.count("it is cut short") == 1
    assert state.with_suffix(".json.damaged").read_bytes() == cut
    assert "a" in json.loads(state.read_text())["lanes"]


def test_a_second_damaged_file_does_not_replace_the_first(agent, state):
    state.with_suffix(".json.damaged").write_text("first")
    state.write_text("second")
    run(agent)
    assert state.with_suffix(".json.damaged").read_text() == "first"
    assert state.with_suffix(".json.damaged2").read_text() == "second"


def test_a_newer_file_is_left_alone(agent, state):
    state.write_text(newer := '{"version": 2, "lanes": []}')
    run(agent)
    assert agent.log.count("it has format version 2") == 1
    assert state.read_text() == newer


def test_an_unreadable_file_is_left_alone(agent, state):
    os.mkfifo(state)
    run(agent)
    assert agent.log.count("Not a regular file") == 1
    assert state.is_fifo()


def test_an_unwritable_file_costs_one_warning(agent, state):
    shutil.copy(FIXTURE, state)
    state.with_suffix(".json.new").mkdir()  # stops root too
    run(agent)
    assert agent.log.count("cannot save") == 1
    assert state.read_bytes() == FIXTURE.read_bytes()
