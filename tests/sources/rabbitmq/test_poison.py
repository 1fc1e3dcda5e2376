"""A message that fails each worker that takes it, and returns to the head of its queue."""

import sys
from collections import Counter

import pytest

from tests.support import poisoned_worker

GOOD = [str(number) for number in range(49)]


@pytest.mark.parametrize(
    ("section", "size", "most"),
    [("task", "max = 4", "1"), ("consumer", "processes = 4", "")],
    ids=["task", "consumer"],
)
def test_the_messages_behind_a_poison_message_are_done(
    agent, rabbitmq, vhost, client, section, size, most
):
    with client.channel(vhost) as channel:
        channel.confirm_delivery()
        channel.queue_declare("jobs", durable=True)
        for body in [*GOOD[:20], "poison", *GOOD[20:]]:
            channel.basic_publish("", "jobs", body)
    url, records = rabbitmq.url(vhost), agent.directory / "handled"
    agent.configure(f"""
        [broker]
        url = {url}
        [{section}:work]
        queues = jobs
        command = {sys.executable} {poisoned_worker.__file__} {url} jobs {records} {most}
        {size}
    """).start()

    def done():
        return [body for body in agent.read("handled").split() if body != "poison"]

    # Only a standstill fails it, however slow the machine is.
    while (count := len(done())) < len(GOOD):
        agent.wait_for(lambda count=count: len(done()) > count, f"more than {count} done")
    agent.wait_for(lambda: agent.read("handled").count("poison") > 1, "the poison's return")
    assert Counter(done()) == Counter(GOOD)
    agent.stop()
