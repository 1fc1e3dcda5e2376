"""A worker that is held for lack of memory misses its heartbeats."""

import contextlib
import sys

from tests.support.control import lane, start
from tests.support.kernel import Kernel

# Each job takes what its message says, 2M at a time, and keeps it until the file `go` is there.
WORKER = """
import os, sys, pika

def note(name, text):
    with open(name, "a") as file:
        print(text, file=file)

connection = pika.BlockingConnection(pika.URLParameters(sys.argv[1] + "?heartbeat=2"))
channel = connection.channel()
method, _, body = channel.basic_get("jobs")
if method:
    note("deliveries", f"{body.decode()} {method.redelivered}")
    while not os.path.exists("grow"):
        connection.sleep(0.05)
    held = []
    for _ in range(int(body) // 2):
        held.append(b"x" * (2 << 20))
        connection.sleep(0.02)
    while not os.path.exists("go"):
        connection.sleep(0.05)
    channel.basic_ack(method.delivery_tag)
    connection.close()
    note("acknowledged", body.decode())
"""
SIZES = ["200", "202"]


def test_the_job_of_a_held_worker_that_the_broker_drops_is_done_again(
    agent, rabbitmq, vhost, client
):
    client.fill(vhost, {"jobs": 0})
    with client.channel(vhost) as channel:
        for size in SIZES:
            channel.basic_publish("", "jobs", size)
    url = rabbitmq.url(vhost)
    (agent.directory / "job.py").write_text(WORKER)
    command = agent.worker(f"{sys.executable} job.py {url}")
    task = f"queues = jobs\ncommand = {command}\nbatch_size = 1\nmemory = 30M\nbackoff_base = 100ms"
    text = f"[broker]\nurl = {url}\n[task:work]\n{task}"
    agent.configure(text, memory="free_buffer = 200M", pool_size=2)

    with contextlib.closing(Kernel(agent.directory)) as kernel:
        start(agent, program=kernel.program)
        agent.wait_for(lambda: agent.read("deliveries").count("False") == 2, "both jobs taken")
        kernel.follow(agent, available=450)
        agent.touch("grow")
        agent.wait_for(lambda: client.depth(vhost, "jobs") == 1, "a job back in the queue")
        assert lane(agent, "jobs")["held"] == 1
        agent.touch("go")
        agent.wait_for(lambda: sorted(agent.read("acknowledged").split()) == SIZES, "both done")
        assert agent.read("deliveries").count("True") == 1
        assert client.depth(vhost, "jobs") == 0
        agent.stop()
    assert agent.summary["workers"]["failed"] == 1
    assert "out of memory" not in agent.log
