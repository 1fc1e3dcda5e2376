"""A quorum queue answers 0 when its leader is slow. Other slowness must not look like that."""

import sys
import time

import pytest

from qagent.config.model import Queue
from tests.sources.rabbitmq.test_outages import IMPATIENT
from tests.sources.rabbitmq.test_reader import at
from tests.support.waiting import wait_for

QUORUM = {"x-queue-type": "quorum"}


def test_until_idle_does_not_take_a_slow_leader_for_an_empty_queue(agent, rabbitmq, vhost, client):
    client.fill(vhost, {"jobs": 50}, QUORUM)
    agent.configure(f"""
        [broker]
        url = {rabbitmq.url(vhost)}
        [task:work]
        queues = jobs
        command = true
    """)
    with rabbitmq.suspended(vhost, "jobs"):
        assert client.depth(vhost, "jobs") == 0
        assert "0 messages" not in agent.command("check", "--connect").stdout
        agent.start("--until-idle", program=(sys.executable, "-c", IMPATIENT)).wait(expect=69)
    assert "slow to answer 0" in agent.log


@pytest.mark.parametrize("slow", ["nothing", "network", "agent"])
def test_only_the_zero_of_a_slow_leader_is_unknown(looker, rabbitmq, relay, vhost, client, slow):
    client.fill(vhost, {"full": 50, "empty": 0}, QUORUM)

    def stall():
        time.sleep(0.3)
        stalls.append(looker.loop.call_soon(stall))

    stalls = []
    with rabbitmq.suspended(vhost, "full"):
        relay.delay = 0.3 if slow == "network" else 0
        endpoint = at(relay, vhost=vhost)
        full, empty = (looker.watch(Queue(endpoint, name)) for name in ("full", "empty"))
        wait_for(lambda: empty.readings, "the connection")
        if slow == "agent":
            looker.call(stall)
        heard = len(full.readings), len(empty.readings)
        wait_for(lambda: len(full.readings) > heard[0] + 1, "more readings")
        wait_for(lambda: [r.depth for r in empty.readings[heard[1] :]].count(0) > 1, "true zeros")
        looker.call(lambda: stalls and stalls[-1].cancel())
        assert {reading.depth for reading in full.readings} == {None}
    full.until(depth=50)


def test_zeros_are_believed_again_on_a_network_that_has_become_slow(looker, relay, vhost, client):
    client.fill(vhost, {"empty": 0}, QUORUM)
    empty = looker.watch(Queue(at(relay, vhost=vhost), "empty"))
    empty.until(depth=0)
    relay.delay, slowed = 0.3, time.monotonic()
    wait_for(lambda: any(r.asked > slowed and r.depth == 0 for r in empty.readings), "a zero")
    assert relay.accepted == 1
