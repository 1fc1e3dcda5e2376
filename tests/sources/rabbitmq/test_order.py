"""`priority` and `weight` decide who gets the slots, whichever reading comes first."""

import sys

import pytest

# The agent waits a second for first readings, which a loaded machine can spend on connecting.
PATIENT_AGENT = """
import qagent.sources.polling.awaited
qagent.sources.polling.awaited.UNKNOWN_BOUND = 30
import qagent.__main__
"""
PATIENT = (sys.executable, "-c", PATIENT_AGENT)


def configure(agent, relay, slots, lanes):
    """Each lane is its vhost and one more key, and has a queue of its name. No worker ends."""
    command = agent.worker("await go")
    text = f"[broker]\nurl = amqp://{relay.address}/\n"
    for name, (vhost, key) in lanes.items():
        text += f"[store:{name}]\nvhost = {vhost}\n"
        text += f"[task:{name}]\nstores = {name}\nqueues = {name}\ncommand = {command}\n{key}\n"
    agent.configure(text, pool_size=slots)


def first_starts(agent, slots):
    agent.wait_for(lambda: agent.starts().total() == slots, "a full pool")
    return agent.starts()


@pytest.fixture(params=["one-vhost", "two-vhosts"])
def low_then_high(request, vhost, vhosts, client):
    other = vhost if request.param == "one-vhost" else vhosts()
    client.fill(vhost, {"low": 20})
    client.fill(other, {"high": 20})
    return {"low": (vhost, "priority = 0"), "high": (other, "priority = 10")}


def test_priority_decides_at_every_start(agents, relay, low_then_high):
    for _ in range(4):
        agent = agents()
        configure(agent, relay, 4, low_then_high)
        assert first_starts(agent.start(program=PATIENT), 4) == {"high": 4}
        agent.touch("go")
        agent.stop()


def test_priority_decides_when_the_broker_is_back(agent, relay, low_then_high):
    relay.close()
    configure(agent, relay, 4, low_then_high)
    agent.start(program=PATIENT).wait_for_log("connection refused")
    relay.start()
    assert first_starts(agent, 4) == {"high": 4}


def test_weights_decide_at_the_start(agent, relay, vhost, client):
    lanes = {f"w{weight}": (vhost, f"weight = {weight}") for weight in (1, 3, 6)}
    client.fill(vhost, dict.fromkeys(lanes, 20))
    configure(agent, relay, 10, lanes)
    assert first_starts(agent.start(program=PATIENT), 10) == {"w6": 6, "w3": 3, "w1": 1}


def test_a_queue_that_hangs_does_not_keep_the_others_waiting(agent, relay, vhost, client):
    client.fill(vhost, {"low": 20, "high": 20})
    relay.hold = b"\x04high"
    configure(agent, relay, 4, {"low": (vhost, ""), "high": (vhost, "priority = 10")})
    assert first_starts(agent.start(), 4) == {"low": 4}
