"""Which workers the real agent starts, on a made-up host."""

import psutil
import pytest

from tests.support.kernel import hold, until

BUFFER = "free_buffer = 750M\nread_timeout = 60s"
HELD = "take; await go"


def test_workers_that_grow_late_are_counted_at_their_full_size(agent, kernel):
    body = f"take; sleep 1; {hold(300, 'select undef, undef, undef, 0.5')}"
    agent.configure(agent.task("a", body), memory=BUFFER, pool_size=20, max_per_queue=20)
    agent.fill("a", 7)
    kernel.follow(agent, available=750 + 1024)
    agent.start("--until-idle", program=kernel.program).wait()
    assert agent.depth("a") == 0
    assert agent.most_at_once() == 3
    assert agent.summary["cycles"]["no_memory"] > 0


def test_nothing_starts_below_the_buffer_until_memory_returns(agent, kernel):
    agent.configure(agent.task("a", memory="410M"), memory=BUFFER).fill("a", 2)
    kernel.memory(available=700)
    agent.start("--until-idle", program=kernel.program)
    agent.wait_for_log("a waits for memory: needs 410M")
    agent.wait_for_log("memory is short: 50M short of the 750M buffer")
    assert not agent.records()
    kernel.memory(available=5000)
    agent.wait()
    assert agent.depth("a") == 0
    assert "memory no longer holds workers back" in agent.log


def test_the_gate_can_be_turned_off(agent, kernel):
    agent.configure(agent.task("a", HELD), memory="enabled = no").fill("a", 3)
    kernel.memory(available=10)
    agent.start(program=kernel.program).wait_for(lambda: len(agent.records("take")) == 3)


@pytest.mark.parametrize("version", [1, 2])
def test_a_parent_slice_limits_starts_and_its_cache_does_not(agent, kernel, version):
    agent.configure(agent.task("a", HELD, memory="100M"), memory=BUFFER, pool_size=10)
    agent.fill("a", 10)
    kernel.join("/shop.slice/qagent.service", version)
    kernel.limit("/shop.slice", 512, anon=112, cache=400, version=version)
    agent.start(program=kernel.program)
    agent.wait_for_log("349M free within 90% of the 512M limit on cgroup /shop.slice")
    agent.wait_for(lambda: len(agent.records("take")) >= 3)
    agent.touch("go")
    agent.wait_for(lambda: agent.depth("a") == 0)
    assert agent.stop().summary["workers"]["max_concurrent"] == 3


def test_a_large_lane_is_served_while_small_ones_keep_arriving(agent, kernel):
    small = agent.task("small", "take; sleep 0.$((QAGENT_WORKER_ID % 4 + 2))", memory="100M")
    large = agent.task("large", memory="450M")
    agent.configure(small + large, memory=BUFFER, pool_size=10, max_wait="1s").fill("small", 3000)
    kernel.memory(available=750 + 500)
    agent.start(program=kernel.program).wait_for(lambda: agent.starts()["small"] > 5)
    agent.fill("large", 3)
    agent.wait_for(lambda: agent.depth("large") == 0)
    before = agent.starts()["small"]
    agent.wait_for(lambda: agent.starts()["small"] > before + 5)


def test_a_lane_that_can_never_fit_says_so_and_runs_alone(agent, kernel):
    agent.configure(agent.task("a", memory="3G"), memory=BUFFER).fill("a", 3)
    kernel.memory(available=1500, total=2048)
    agent.start("--until-idle", program=kernel.program).wait()
    assert agent.log.count("a can never fit: it needs 3G, but the host has 2G") == 1
    assert (agent.depth("a"), agent.most_at_once()) == (0, 1)


def test_workers_too_quick_to_sample_do_not_stay_unmeasured(agent, kernel):
    agent.configure(agent.task("a"), memory=BUFFER).fill("a", 40)
    kernel.memory(available=750 + 500)
    agent.start("--until-idle", program=kernel.program).wait()
    assert agent.summary["workers"]["max_concurrent"] == 5


def test_lasting_pressure_stops_starts_until_it_ends(agent, kernel):
    agent.configure(agent.task("a"), memory=BUFFER)
    kernel.keep_pressure(some=55, full=30)
    agent.start(program=kernel.program).wait_for_log("memory is under pressure")
    agent.fill("a", 1)
    agent.wait_for_log("a waits for memory")
    assert not agent.records()
    kernel.keep_pressure(some=1, full=0)
    agent.wait_for(lambda: agent.depth("a") == 0)


def test_a_shortage_stops_consumers_down_to_their_min_and_they_come_back(agent, kernel):
    perl = f'mkdir "ready-$$"; {until("never")}'  # from then on, neither process loses a signal
    command = agent.worker(f"trap exit TERM; {hold(1, perl)} & wait")
    agent.configure(
        f"""
        [consumer:c]
        queues = c
        source = directory
        spool = spool
        command = {command}
        memory = 50M
        min = 1
        max = 3
        scale_up_cooldown = 0
        smoothing_window = 0
        """,
        memory=BUFFER,
        autoscaler_interval="200ms",
    ).fill("c", 50)
    agent.start(program=kernel.program)
    agent.wait_for(lambda: len(list(agent.directory.glob("ready-*"))) == 3)
    kernel.memory(available=600)
    agent.wait_for(lambda: len(agent.records("end")) == 2)
    kernel.memory(available=5000)
    agent.wait_for(lambda: len(agent.records("start")) == 5)
    assert len(agent.records("end")) == 2


@pytest.mark.parametrize("fault", ["missing", "hangs"])
@pytest.mark.parametrize("ignored", [False, True])
def test_unreadable_memory_is_loud_and_stops_starts_unless_ignored(agent, kernel, fault, ignored):
    memory = f"read_timeout = 500ms\nignore_read_failure = {ignored}"
    agent.configure(agent.task("a"), memory=memory).fill("a", 2)
    if fault == "hangs":
        kernel.hang()
    else:
        (kernel.proc / "meminfo").unlink()
    agent.start(program=kernel.program)
    agent.wait_for_log("no answer within read_timeout" if fault == "hangs" else "No such file")
    if ignored:
        agent.wait_for(lambda: agent.depth("a") == 0)
    else:
        agent.wait_for_log("a waits for memory")
        assert not agent.records()
    agent.stop()


def test_an_agent_that_grows_is_replaced_in_place(agent, kernel):
    leak = """
import os, sys, threading, time
def leak(kept=[]):
    while len(kept) < 400:
        kept.append(b"x" * 500_000)
        time.sleep(0.05)
    time.sleep(600)
if "QAGENT_HANDOVER" not in os.environ and "--try-handover" not in sys.argv:
    threading.Thread(target=leak, daemon=True).start()
"""
    agent.configure(agent.task("a", f"{HELD}; record finished")).fill("a", 1)
    agent.start(program=(*kernel.program[:2], leak + kernel.program[2]))
    agent.wait_for_log("more than max_growth (50%)")
    grown = psutil.Process(agent.process.pid).memory_info().rss
    agent.wait_for_log("has taken over 1 worker")
    assert psutil.Process(agent.process.pid).memory_info().rss < grown
    agent.touch("go")
    agent.wait_for(lambda: agent.records("finished"))
