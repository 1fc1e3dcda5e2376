"""Consumers and tasks in one pool."""

from tests.support.consumers import BRISK, FAST, consumer, loop, wait_for_records, wait_for_size

STAYING = BRISK | {"scale_down_cooldown": "1h"}


def test_a_consumer_that_holds_the_whole_pool_does_not_starve_a_task(agent):
    sections = consumer(agent, "mail", loop("sleep 0.2"), max=3, priority=1, **STAYING)
    agent.fill("mail", 2000)
    agent.configure(sections + agent.task("report"), pool_size=3, max_wait="300ms", **FAST).start()
    wait_for_size(agent, "mail", 3)
    agent.fill("report", 3)
    wait_for_records(agent, "take", 3, "report")
    wait_for_size(agent, "mail", 3)
    agent.stop()
    assert agent.depth("mail") > 0
    assert agent.most_at_once() == 3


def test_a_slow_drain_keeps_its_slot_and_holds_up_no_other(agent):
    old = loop('await "go$QAGENT_WORKER_ID"')  # no events, so the busy worker is stopped too
    sections = consumer(agent, "old", old, max=5, scale_down_step=5, **BRISK)
    sections += consumer(agent, "new", loop("await end"), max=5, **STAYING)
    agent.fill("old", 10)
    agent.configure(sections, pool_size=5, max_wait="1h", **FAST).start()
    wait_for_records(agent, "take", 5)
    for worker in (1, 2, 3, 4):
        agent.touch(f"go{worker}")
    agent.wait_for_log("to 0 workers")
    agent.fill("new", 50)
    wait_for_size(agent, "new", 4)
    agent.wait_for_log("new scales from 3 to 5 workers")
    assert len(agent.records("end")) == 4
    agent.touch("go5")
    wait_for_size(agent, "new", 5)
    assert agent.most_at_once() == 5
