"""Keeping consumers running, and stopping them."""

import json
import sys
import time

import pytest

from tests.support.consumers import FAST, consumer, loop, wait_for_records, wait_for_size
from tests.support.scrape import Site

QUICK_BACKOFF = {"backoff_base": "50ms", "backoff_max": "200ms", "failure_window": "2s"}


def test_a_fixed_pool_needs_no_queue(agent):
    agent.configure(f"[consumer:clock]\ncommand = {agent.worker(loop())}\nprocesses = 3").start()
    wait_for_size(agent, None, 3)
    agent.stop()
    assert agent.summary["exit_codes"] == {"0": 3}


def test_queues_keep_their_order_and_any_of_them_wakes_the_lane(agent):
    command = agent.worker('echo "reads $*"; exec sleep 600') + " {queues}"
    agent.fill("urgent", 0)
    agent.fill("bulk", 1)
    agent.configure(consumer(agent, "mail", queues="urgent, mail, bulk", command=command, max=1))
    agent.start().wait_for_log("[worker 1 mail] reads urgent mail bulk")


@pytest.mark.parametrize("fault", ["exits 1", "is missing"])
def test_a_failing_lane_recovers_unaided_and_others_carry_on(agent, fault):
    script = agent.worker(f"[ -e mended ] || exit 1\n{loop()}")
    link = agent.directory / "current"
    link.symlink_to(script)
    sections = consumer(agent, "ill", command=link, processes=2, **QUICK_BACKOFF)
    if fault == "is missing":
        link.unlink()
    agent.configure(sections + consumer(agent, "well", processes=1), **FAST).start()
    agent.wait_for_log("ill is failing")
    agent.fill("well", 10)
    wait_for_records(agent, "done", 10, "well")
    agent.touch("mended")
    if fault == "is missing":
        link.symlink_to(script)
    agent.wait_for_log("ill has recovered")
    wait_for_size(agent, "ill", 2)
    assert agent.starts()["well"] == 1


def test_a_stop_signals_all_leaders_together_and_kills_only_the_deaf_one(agent):
    # No worker ends before all nine have been signalled, and a signalled child would spoil its job.
    body = """
        trap 'record term' TERM
        sh -c 'until [ "$(grep -c ^term records)" = 9 ]; do sleep 0.05; done' &
        record ready
        wait $!
        wait $! && record done
    """
    deaf = "trap '' TERM; record ready; exec sleep 600"
    sections = consumer(agent, "busy", body, processes=9, stop_timeout=0)
    sections += consumer(agent, "deaf", deaf, processes=1, stop_timeout="1s")
    agent.configure(sections, pool_size=10).start()
    wait_for_size(agent, None, 10)
    agent.stop()
    assert len(agent.records("done")) == 9
    assert agent.summary["exit_codes"] == {"0": 9, "137": 1}
    assert "gets SIGKILL: still running 1s after" in agent.log


def test_quick_clean_exits_that_consume_are_not_slowed(agent):
    # Without the trap, the stop could orphan an `mv` that fails, and take its exit code.
    section = consumer(agent, "mail", "trap : TERM; take; sleep 0.2", processes=8)
    agent.fill("mail", 500)
    agent.configure(section, pool_size=8).start()
    wait_for_records(agent, "take", 120)
    agent.stop()
    assert "slowed" not in agent.log
    assert agent.summary["workers"]["failed"] == 0


@pytest.mark.parametrize("waiting", [0, 500])
def test_quick_clean_exits_that_consume_nothing_are_slowed(agent, waiting):
    section = consumer(agent, "mail", "true", processes=2)
    agent.fill("mail", waiting)
    agent.configure(section, **FAST).start().wait_for_log("consume nothing")
    time.sleep(3)  # enough for 60 starts, unslowed
    agent.stop()
    assert agent.log.count("consume nothing") == 1
    assert 5 < agent.summary["workers"]["spawned"] < 30
    assert agent.summary["workers"]["failed"] == 0


def test_a_standing_consumer_stays_up_under_the_timer(agent):
    section = consumer(agent, "mail", loop("sleep 0.1", events=True), min=1, max=1)
    agent.fill("mail", 10)
    agent.configure(section, timer_runtime="100ms").start(env={"TRIGGER_UNIT": "qagent.timer"})
    agent.wait_for(lambda: len(agent.records("done")) == 10)
    agent.wait_for_log("statistics after", agent.log.count("statistics after") + 2)
    assert not agent.records("term")
    agent.stop()
    assert agent.summary["workers"]["spawned"] == 1


def test_json_log_lines_name_their_worker_and_other_lines_are_prefixed(agent):
    body = """
        echo '{"message":"hello","extra":{"uid":7}}'
        echo '{"message":"bare","extra":[]}' >&2
        echo '{not json'
        exec sleep 600
    """
    agent.configure(consumer(agent, "mail", body)).start()
    agent.wait_for_log("[worker 1 mail] {not json")
    agent.stop()
    records = [json.loads(line) for line in agent.log.splitlines() if line.startswith("{")]
    named = {"worker_id": 1, "consumer": "mail"}
    extras = {record["message"]: record["extra"] for record in records}
    assert extras == {"hello": {"uid": 7, **named}, "bare": named}


NOISE = r"""
import os
with open(int(os.environ["QAGENT_EVENTS_FD"]), "wb") as events:
    events.write(b'nonsense\n\xff\x00\n[1]\n{"event":"exploded"}\n' + b"[" * 4000 + b"\n")
    for _ in range(2):
        events.write(b"x" * 1_000_000)
    events.write(b"\n")
    for n in range(6000):
        events.write(b'{"event":"received","queue":"q%d","class":"c%d"}\n' % (n, n))
    events.write(b'{"event":"handled","queue":"mail","duration":NaN}\n')
"""


def test_malformed_huge_and_flooding_events_harm_nothing(agent):
    (agent.directory / "noise.py").write_text(NOISE)
    flood = """yes '{"event":"alive"}' > /dev/fd/$QAGENT_EVENTS_FD"""
    site = Site(agent)
    site.start(
        consumer(agent, "mail", f"{sys.executable} noise.py\n{loop()}")
        + consumer(agent, "flood", f"await go; record ready; exec {flood}", processes=3)
        + agent.task("other")
    )
    page = site.until(lambda page: page("messages_processed_total", consumer="mail") == 1)
    assert len(page.samples) < 6000
    agent.touch("go")
    wait_for_size(agent, None, 4)
    agent.fill("other", 20)
    wait_for_records(agent, "take", 20)
    agent.stop()
    assert agent.summary["workers"]["failed"] == 0
