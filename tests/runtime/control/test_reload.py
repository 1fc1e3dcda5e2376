"""Reading the file again, and `set`."""

import shutil
import signal
from pathlib import Path

from tests.support.agent import is_alive
from tests.support.control import (
    TIMER,
    consumer,
    pids,
    pretend_timer,
    run,
    run_json,
    start,
    state_file,
    status,
    workers,
)


def pool_size(agent):
    return status(agent)["pool"]["size"]


def test_only_affected_workers_drain_and_a_broken_file_is_refused(agent):
    agent.touch("go")
    kept = consumer(agent, "kept")
    start(agent.configure(kept + consumer(agent, "removed") + consumer(agent, "changed")))
    pids(agent, 3)
    before = workers(agent)

    agent.configure(kept + consumer(agent, "changed") + consumer(agent, "added"))
    reply = run_json(agent, "reload")
    assert all(reply[kind] == [kind] for kind in ("added", "changed", "removed"))
    assert reply["message"].endswith("draining 2 workers")
    pids(agent, 5)
    agent.wait_for(lambda: not any(map(is_alive, before["removed"] + before["changed"])))
    after = workers(agent)
    assert after.keys() == {"kept", "changed", "added"}
    assert after["kept"] == before["kept"]

    agent.configure(kept, pool_sise=9)
    said = run(agent, "reload", expect=78)
    assert f"{agent.ini}:2:" in said
    assert 'did you mean "pool_size"' in said
    assert "the last reload was refused" in run(agent, "status")
    agent.ini.unlink()
    run(agent, "reload", expect=78)
    assert workers(agent) == after
    assert agent.stop().summary["workers"]["failed"] == 0


def test_sighup_reloads_and_survives_a_broken_file(agent):
    start(agent.configure("", pool_size=2))
    agent.configure("", pool_size="many").process.send_signal(signal.SIGHUP)
    agent.wait_for_log("the old settings stay")
    agent.configure("", pool_size=3)
    for _ in range(50):
        agent.process.send_signal(signal.SIGHUP)
    agent.wait_for(lambda: pool_size(agent) == 3)
    agent.stop()


def test_set_changes_the_pool_until_the_next_reload(agent):
    agent.configure(agent.task("a", "take; await go"), pool_size=1)
    agent.fill("a", 9)
    start(agent)
    run(agent, "set", "pool_size=2")
    assert "pool_size=3, max_wait=1h" in run(agent, "set", "agent.pool_size=3", "max_wait=1h")
    agent.wait_for(lambda: len(agent.records("take")) == 3)
    assert "no longer set: pool_size=3" in run(agent, "reload")
    pool = status(agent)["pool"]
    assert (pool["size"], pool["in_use"]) == (1, 3)


def test_set_passes_the_checks_of_the_file_or_changes_nothing(agent):
    start(agent.configure(consumer(agent, "mail", 2)))
    for pair, fault in {
        "pool_size=1": "minimums",
        "pool_size=lots": "pool_size",
        "pool_sise=3": 'did you mean "pool_size"',
        "socket=/x": "reload",
    }.items():
        assert fault in run(agent, "set", "max_wait=1", pair, expect=78)
    for pair in ("pool_size", "pool_size=", "=3"):
        assert "KEY=VALUE" in run(agent, "set", pair, expect=2)
    assert status(agent)["set"] == {}


def test_set_outlives_windows_until_a_reload_or_a_start_by_hand(agent):
    pretend_timer(agent.configure("", pool_size=2))
    start(agent, env=TIMER)
    run(agent, "set", "pool_size=3")
    assert pool_size(start(agent.stop(), env=TIMER)) == 3
    assert "next window" in run(agent.stop(), "set", "pool_size=4")
    run(agent, "set", "pool_size=0", expect=78)
    assert pool_size(start(agent, env=TIMER)) == 4
    run(agent, "reload")
    assert pool_size(start(agent.stop(), env=TIMER)) == 2
    run(agent, "set", "pool_size=3")
    assert "no longer set: pool_size=3" in run(agent.stop(), "reload")
    run(agent, "set", "pool_size=5")
    assert pool_size(start(agent)) == 2
    assert not state_file(agent, "window.json").exists()


def test_a_saved_value_gives_way_to_a_file_that_it_does_not_suit(agent):
    agent.touch("go")
    fixture = Path(__file__).parent / "fixtures/window-1.json"
    shutil.copy(fixture, state_file(agent.configure(""), "window.json"))
    assert pool_size(start(agent, env=TIMER)) == 7
    agent.stop().configure(consumer(agent, "mail", 8), pool_size=9)
    assert pool_size(start(agent, env=TIMER)) == 9
    assert "dropped what was set earlier" in agent.log


def test_between_windows_reload_checks_the_file_and_with_no_timer_it_fails(agent):
    start(agent.configure(""), env=TIMER).stop()
    pretend_timer(agent)
    run(agent.configure("[task:a"), "reload", expect=78)
    pretend_timer(agent.configure(""), timer="inactive")
    assert "no agent is running" in run(agent, "reload", expect=3)
    assert "no agent is running" in run(agent, "set", "pool_size=2", expect=3)
