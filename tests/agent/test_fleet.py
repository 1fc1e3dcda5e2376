"""Several agents on the same queues."""

import contextlib
import os
import sys
import time

import pika
import psutil
import pytest

from qagent.core.scheduling.fleet import place_in_line
from tests.chaos import checks
from tests.chaos.load import AmqpLoad
from tests.chaos.service import WORKER
from tests.support.rabbitmq import RabbitMQ
from tests.support.waiting import wait_for

QUEUES = [("/", f"q{n}") for n in range(6)]
POOL = 2


@pytest.fixture
def cluster():
    with contextlib.ExitStack() as stack:
        first = stack.enter_context(RabbitMQ())
        yield [first, *(stack.enter_context(RabbitMQ(join=first)) for _ in range(2))]


def handled(load):
    return {number for entry in load.records("handled") for number in entry["numbers"]}


def expect_progress(load, agents):
    """Every queue takes new messages and is served, and every agent starts more workers."""
    before = set(load.confirmed)

    def served():
        fresh = (handled(load) - before) & set(load.confirmed)
        return {load.confirmed[number] for number in fresh} == set(QUEUES)

    wait_for(served, "new messages of every queue handled", 120)
    for agent in agents:
        agent.wait_for_log(" started in slot ", agent.log.count(" started in slot ") + 2)


@pytest.mark.timeout(600)
def test_three_agents_on_three_nodes_lose_nothing_when_a_node_and_then_an_agent_die(
    cluster, agents, tmp_path
):
    fleet = [agents() for _ in cluster]
    ports = ",".join(str(node.port) for node in cluster)
    load = AmqpLoad(cluster, QUEUES, tmp_path, rate=15, arguments={"x-queue-type": "quorum"})
    with load:
        for n, agent in enumerate(fleet):
            hosts = ", ".join(f"{node.host}:{node.port}" for node in cluster[n:] + cluster[:n])
            text = f"""
                [broker]
                hosts = {hosts}
                [task:work]
                queues = {", ".join(name for _, name in QUEUES)}
                command = {sys.executable} {WORKER} {tmp_path} {ports} agent{n} task
                batch_size = 20
                backoff_max = 2s
            """
            agent.configure(text, pool_size=POOL, fleet_size=3, fleet_member=n + 1).start("-v")
        expect_progress(load, fleet)
        assert cluster[1].ctl("list_queues", "members").count("rabbit-") == 3 * len(QUEUES)

        began = time.monotonic()
        cluster[0].kill()  # it leads every queue, since they were declared there
        expect_progress(load, fleet)
        blows = [checks.Blow(began, time.monotonic(), undoes_acknowledgements=True)]

        fleet[1].wait_for(psutil.Process(fleet[1].process.pid).children, "a worker")
        fleet[1].close()  # with its workers, as when a host dies
        expect_progress(load, [fleet[0], fleet[2]])
        blows.append(checks.Blow(began, time.monotonic()))

    wait_for(lambda: not load.unhandled(), "every message handled", 120)
    for agent in (fleet[0], fleet[2]):
        agent.stop()
    assert checks.unexplained_repeats(load, blows) == []
    assert checks.overflow(load, POOL) == []


def second_in_line(agent, rabbitmq, vhost, messages):
    with pika.BlockingConnection(pika.URLParameters(rabbitmq.url(vhost))) as connection:
        channel = connection.channel()
        channel.queue_declare("q")
        channel.confirm_delivery()
        for _ in range(messages):
            channel.basic_publish("", "q", b"")
    text = f"""
        [broker]
        url = {rabbitmq.url(vhost)}
        [task:work]
        queues = q
        command = {agent.worker("await go")}
    """
    member = next(n for n in (1, 2) if place_in_line("q", n, 2) == 1)
    return agent.configure(text, pool_size=3, fleet_size=2, fleet_member=member)


def test_an_agent_leaves_a_small_backlog_to_the_one_ahead_and_takes_it_if_that_does_not(
    agent, rabbitmq, vhost
):
    second_in_line(agent, rabbitmq, vhost, messages=3).start("-vvv")
    agent.wait_for(lambda: len(agent.records("start")) == 3, "the workers")
    agent.wait_for_log("started in slot")
    assert agent.log.index("first turn") < agent.log.index("started in slot")


def test_a_spool_is_not_shared_and_so_never_left_to_another_agent(agent):
    member = next(n for n in range(1, 101) if place_in_line("q", n, 100) == 99)
    agent.configure(agent.task("q"), fleet_size=100, fleet_member=member).fill("q", 1)
    agent.start("--until-idle").wait()
    assert not os.listdir(agent.directory / "spool/q")
