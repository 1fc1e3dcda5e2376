"""The pool, on spool queues with real workers."""


def test_a_backlog_is_drained_within_the_pool(agent):
    agent.configure(agent.task("a, b, c", "take; sleep 0.05"), pool_size=3)
    for queue in "abc":
        agent.fill(queue, 15)
    agent.start("--until-idle").wait()
    assert len(agent.records("take")) == 45
    assert agent.most_at_once() == agent.summary["workers"]["max_concurrent"] == 3
    assert agent.summary["queues"] == agent.starts()
