"""Autoscaled consumers, with real workers."""

import re
import shutil
import sys
from pathlib import Path

import pika
import pytest

from tests.support.agent import is_alive
from tests.support.consumers import (
    BRISK,
    FAST,
    consumer,
    live,
    loop,
    wait_for_records,
    wait_for_size,
)


def test_a_lane_goes_from_zero_to_max_and_back(agent):
    body = loop("await go; sleep 0.02", events=True)
    agent.configure(consumer(agent, "mail", body, max=3, **BRISK), **FAST).start()
    agent.wait_for_log("started:")
    assert not agent.records()
    agent.fill("mail", 20)
    wait_for_size(agent, "mail", 3)
    agent.touch("go")
    agent.wait_for_log("mail scales from 1 to 0 workers")
    wait_for_size(agent, "mail", 0)
    agent.stop()
    assert len(agent.records("done")) == 20
    assert agent.summary["workers"]["max_concurrent"] == 3
    assert agent.summary["workers"]["failed"] == 0


def test_scaling_down_never_kills_a_job_whatever_the_stop_timeout(agent):
    section = consumer(agent, "mail", loop("await go"), max=1, stop_timeout="200ms", **BRISK)
    agent.fill("mail", 2)  # the second keeps the lane up until the job has begun
    agent.configure(section, **FAST).start()
    wait_for_records(agent, "take", 1)
    next((agent.directory / "spool/mail").iterdir()).unlink()
    agent.wait_for_log("scales from 1 to 0")
    agent.wait_for_log("still draining after its stop_timeout")
    agent.touch("go")
    agent.wait_for(lambda: not is_alive(agent.records("take")[0][2]), "the worker's exit")
    agent.stop()
    assert [row[0] for row in agent.records()] == ["start", "ready", "take", "term", "done", "end"]
    assert agent.summary["exit_codes"] == {"0": 1}


def test_with_repeat_stop_a_worker_that_lost_the_signal_is_scaled_away(agent):
    body = f"trap 'record lost; up=1' TERM; take; until [ $up ]; do sleep 0.05; done\n{loop()}"
    section = consumer(agent, "mail", body, max=1, repeat_stop="yes", **BRISK)
    agent.fill("mail", 1)
    agent.configure(section, **FAST).start()
    wait_for_records(agent, "end", 1)
    assert agent.records("lost")


HOLDER = """
import sys, time, pika
channel = pika.BlockingConnection(pika.URLParameters(sys.argv[1])).channel()
while True:
    method, _, _ = channel.basic_get("mail")
    if method:
        print("took it", flush=True)
        time.sleep(3)
        channel.basic_ack(method.delivery_tag)
        print("finished it", flush=True)
    time.sleep(0.05)
"""


@pytest.mark.parametrize("until_idle", [False, True], ids=["scale-down", "until-idle"])
def test_a_held_message_is_not_cut_short_for_ever(agent, rabbitmq, vhost, until_idle):
    """The worker sends no events and dies on TERM, and its job is ten cooldowns long."""
    url = rabbitmq.url(vhost)
    (agent.directory / "holder.py").write_text(HOLDER)
    with pika.BlockingConnection(pika.URLParameters(url)) as connection:
        connection.channel().queue_declare("mail")
        connection.channel().basic_publish("", "mail", b"")
    text = f"""
        [broker]
        url = {url}
        [consumer:mail]
        queues = mail
        command = {sys.executable} {agent.directory}/holder.py {url}
        max = 1
        scale_down_cooldown = 300ms
        smoothing_window = 0
    """
    agent.configure(text, **FAST).start(*["--until-idle"] * until_idle)
    agent.wait_for_log("finished it")
    agent.wait() if until_idle else agent.stop()
    assert 2 <= agent.log.count("took it") <= 4
    assert "mail will not shrink for" in agent.log


def test_a_missing_queue_gets_one_worker_which_can_create_it(agent):
    # It may be asked to stop as soon as the queue exists.
    body = f"trap 'stop=1' TERM; await go; mkdir spool/mail\n{loop()}"
    section = consumer(agent, "mail", body, max=3, **BRISK)
    shutil.rmtree(agent.directory / "spool/mail")
    agent.configure(section, **FAST).start()
    agent.wait_for_log("mail scales from 0 to 1 worker: a queue is missing")
    agent.touch("go")
    wait_for_records(agent, "end", 1)
    agent.stop()
    assert agent.summary["workers"]["spawned"] == 1


PLUGIN = """
import pathlib, time
HERE = pathlib.Path(__file__).parent

def size(load):
    with open(HERE / "calls", "a") as calls:
        print(load.lane, load.depths, file=calls)
    return eval((HERE / "answer").read_text())

def hang():
    while not (HERE / "go").exists():
        time.sleep(0.05)
    return 0
"""


def answer(agent, expression):
    (agent.directory / "next").write_text(expression)
    (agent.directory / "next").rename(agent.directory / "answer")


def start_with_plugin(agent):
    (agent.directory / "mine.py").write_text(PLUGIN)
    answer(agent, "load.max - 1")
    sections = consumer(agent, "mail", max=3, strategy="mine:size", **BRISK) + agent.task("other")
    agent.configure(sections, **FAST).start()
    wait_for_size(agent, "mail", 2)


def wait_for_calls(agent, more):
    enough = agent.read("calls").count("\n") + more
    agent.wait_for(lambda: agent.read("calls").count("\n") >= enough, "calls of the plugin")


def test_a_plugin_that_raises_or_returns_nonsense_is_reported_and_the_size_holds(agent):
    start_with_plugin(agent)
    faults = {
        "1 / 0": "raised ZeroDivisionError",
        "exit(3)": "raised SystemExit",
        "None": "returned None",
        "-1": "returned -1",
        "True": "returned True",
        "'1'": "returned '1'",
        "float('nan')": "returned nan",
        "10 ** 5000": "raised OverflowError",
    }
    for expression, complaint in faults.items():
        answer(agent, expression)
        agent.wait_for_log(f"mail holds its size: strategy mine:size {complaint}")
        wait_for_calls(agent, 5 if expression == "None" else 0)
        answer(agent, "2")
        wait_for_calls(agent, 2)
    assert agent.log.count("holds its size") == len(faults)
    assert live(agent) == {"1", "2"}
    assert "mail {'mail': 0}" in agent.read("calls")
    answer(agent, "0")
    wait_for_size(agent, "mail", 0)


def test_a_plugin_that_hangs_holds_up_nothing_else(agent):
    start_with_plugin(agent)
    answer(agent, "hang()")
    agent.wait_for_log("strategy mine:size gave no answer")
    calls = agent.read("calls")
    agent.fill("other", 3)
    wait_for_records(agent, "take", 3)
    assert (agent.read("calls"), live(agent)) == (calls, {"1", "2"})
    agent.stop()


def test_the_manuals_plugin_scales_a_lane(agent):
    manual = (Path(__file__).parents[2] / "docs/consumers.md").read_text()
    (agent.directory / "shop_scaling.py").write_text(
        re.search("```python(.*?)```", manual, re.S)[1]
    )
    keys = {"max": 5, "batch_size": 10, "strategy": "shop_scaling:office_hours", **BRISK}
    section = consumer(agent, "mail", loop("await go"), **keys)
    agent.fill("mail", 39)
    agent.configure(section, **FAST).start()
    agent.wait_for_log("to 4 workers: shop_scaling:office_hours asks for 4")
