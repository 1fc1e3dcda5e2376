"""Sharing the pool, with real workers."""

import itertools
import json
import sys
import time
from collections import Counter
from pathlib import Path

import pika

AMQP_WORKER = Path(__file__).parents[1] / "support" / "amqp_worker.py"


def test_ten_thousand_messages_in_twelve_queues_are_each_handled_once(agent, rabbitmq, vhosts):
    stores = {name: vhosts() for name in ("DE", "AT", "US")}
    queues = ["publish.product", "publish.price", "sync.search", "mail"]
    sizes = iter([4000, 2000, 1000, 990, 700, 500, 400, 250, 100, 52, 7, 1])
    published = []
    for vhost in stores.values():
        with pika.BlockingConnection(pika.URLParameters(rabbitmq.url(vhost))) as connection:
            channel = connection.channel()
            channel.tx_select()
            for queue in queues:
                channel.queue_declare(queue, durable=True)
                for number in range(next(sizes)):
                    channel.basic_publish("", queue, str(number))
                    published.append((vhost, queue, str(number)))
            channel.tx_commit()
    assert len(published) == 10_000
    command = agent.worker(f"{sys.executable} {AMQP_WORKER} {rabbitmq.port} handled")
    agent.configure(
        f"[broker]\nurl = {rabbitmq.url()}\n"
        + "".join(f"[store:{name}]\nvhost = {vhost}\n" for name, vhost in stores.items())
        + f"[task:all]\nqueues = {', '.join(queues)}\ncommand = {command}\nbatch_size = 200\n",
        pool_size=5,
    )
    agent.start("--until-idle").wait(timeout=170)

    batches = [json.loads(line) for line in agent.read("handled").splitlines()]
    handled = [(vhost, queue, body) for vhost, queue, bodies in batches for body in bodies]
    assert sorted(handled) == sorted(published)
    summary, starts = agent.summary, agent.records("start")
    assert agent.most_at_once() == 5
    assert summary["workers"] == {
        "spawned": len(batches),
        "failed": 0,
        "max_concurrent": 5,
        "success_rate": 100.0,
    }
    assert summary["queues"] == Counter(row[4] for row in starts)
    assert summary["stores"] == Counter(row[3] for row in starts)
    assert summary["exit_codes"] == {"0": len(starts)}


def test_the_cap_of_a_queue_holds_while_the_rest_of_the_pool_goes_to_others(agent):
    body = "take; await release"
    sections = agent.task("a", body) + agent.task("b", body, max=1) + agent.task("c", body, max=9)
    agent.configure(sections, pool_size=6, max_per_queue=2)
    agent.fill("a", 50)
    agent.fill("b", 50)
    agent.start()
    agent.wait_for(lambda: len(agent.records("take")) == 3)
    agent.fill("c", 5)
    agent.wait_for(lambda: len(agent.records("take")) == 6)
    assert agent.starts() == {"a": 2, "b": 1, "c": 3}
    agent.touch("release")
    agent.wait_for(lambda: len(agent.records("take")) == 105)
    agent.stop()
    assert (agent.most_at_once("a"), agent.most_at_once("b"), agent.most_at_once()) == (2, 1, 6)


def test_a_worker_starts_for_each_batch_and_no_more(agent):
    # A depth does not say who took, so an exit before the others have taken may cost a spare start.
    body = "await release; take; take; take; await finish"
    agent.configure(agent.task("a", body, batch_size=3), pool_size=10)
    agent.fill("a", 7)
    agent.start("--until-idle")
    agent.wait_for(lambda: agent.starts()["a"] >= 3)
    agent.touch("release")
    agent.wait_for(lambda: agent.depth("a") == 0)
    agent.touch("finish")
    agent.wait()
    assert agent.starts() == {"a": 3}


def test_a_freed_slot_is_refilled_without_a_poll(agent):
    agent.configure(agent.task("a"), pool_size=1, poll_interval="1h")
    agent.fill("a", 20)
    agent.start()
    agent.wait_for(lambda: agent.depth("a") == 0, "the queue drained")
    agent.stop()


def test_one_message_is_served_while_a_flood_of_higher_priority_holds_the_pool(agent):
    flood = (
        "[task:flood]\nqueues = flood\nsource = command\ndepth_command = echo 100000\n"
        f"command = {agent.worker('sleep 1.1')}\npriority = 10\n"
    )
    agent.configure(flood + agent.task("small"), pool_size=2, max_wait="300ms")
    agent.start("-v")
    agent.wait_for(lambda: agent.starts()["flood"] >= 2)
    agent.fill("small", 1)
    agent.wait_for(lambda: agent.depth("small") == 0, "the small queue served")
    agent.wait_for_log("pool too small")
    seen = agent.starts()["flood"]
    agent.wait_for(lambda: agent.starts()["flood"] >= seen + 3)
    agent.stop()
    assert "waited past max_wait" in agent.log
    assert agent.log.count("pool too small") == 1


def test_spawn_interval_keeps_starts_apart(agent):
    # The kernel's own record of each start, in hundredths of a second.
    body = "cut -d' ' -f22 /proc/$$/stat >> born; take"
    agent.configure(agent.task("a", body), pool_size=5, spawn_interval="300ms")
    agent.fill("a", 4)
    agent.start("--until-idle").wait()
    born = sorted(map(int, agent.read("born").split()))
    assert born[-1] - born[0] >= 60
    assert all(later > earlier for earlier, later in itertools.pairwise(born))
    assert agent.summary["cycles"]["cooldown"] > 0


def test_only_leaves_other_queues_alone_and_they_do_not_keep_the_run_open(agent):
    agent.configure(agent.task("publish.a, sync.a"), prefer="publish, only")
    agent.fill("publish.a", 3)
    agent.fill("sync.a", 3)
    agent.start("--until-idle").wait()
    assert (agent.depth("publish.a"), agent.depth("sync.a")) == (0, 3)


def test_no_worker_starts_below_the_free_buffer(agent):
    agent.configure(agent.task("a"), memory="free_buffer = 60T")
    agent.fill("a", 1)
    agent.start("-vv").wait_for_log("a waits for memory")
    time.sleep(2)  # for what must not happen
    agent.stop()
    assert not agent.starts()
    assert agent.summary["cycles"]["no_memory"] > 0
    assert agent.summary["seconds"]["no_memory"] > 0


def test_spryker_variables_override_the_file(agent):
    agent.configure(agent.task("a", "take; sleep 0.1"), pool_size=5)
    agent.fill("a", 6)
    agent.start("--until-idle", env={"QUEUE_WORKER_MAX_PROCESSES": "1"}).wait()
    assert agent.summary["workers"]["max_concurrent"] == 1
