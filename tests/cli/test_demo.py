import json
import os
import re
import signal
import socket
import subprocess

from tests.support.agent import QAGENT
from tests.support.scrape import get
from tests.support.waiting import PATIENCE, wait_for


def demo(*arguments):
    argv = [*QAGENT, "demo", *arguments]
    return subprocess.run(argv, capture_output=True, text=True, timeout=170)


def test_on_a_broker_it_handles_everything_scales_its_consumer_and_deletes_its_queues(
    rabbitmq, vhost
):
    result = demo("--broker", rabbitmq.url(vhost))
    assert result.returncode == 0, result.stderr
    assert "handled 2,890 of 2,890 messages" in result.stdout
    assert "success rate 100%" in result.stderr
    mail = re.findall(r"^ +\d+s  .{22}\S+ ?(\**)", result.stdout, re.MULTILINE)
    assert len(set(mail)) >= 3
    assert rabbitmq.api("GET", "queues", vhost) == []


def test_with_ui_it_prints_the_address_adds_work_and_leaves_nothing_when_stopped(tmp_path):
    argv, env = [*QAGENT, "demo", "--ui"], os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(argv, env=env, stdout=subprocess.PIPE, text=True) as process:
        try:
            port = int(re.search(r"http://127.0.0.1:(\d+)/ui$", process.stdout.readline())[1])
            assert "<title>qagent</title>" in get(port, "/ui")[1]
            (spool,) = tmp_path.glob("*/spool")
            first = set(spool.glob("*/*/*"))
            wait_for(lambda: set(spool.glob("*/*/*")) - first, "new messages")
            assert len(json.loads(get(port, "/ui/data")[1])["lanes"]) == 8
        finally:
            process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 0
    assert not os.listdir(tmp_path)


def test_a_broker_that_is_down_is_named_without_its_password():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{held.getsockname()[1]}"
        result = demo("--broker", f"amqp://shop:Zq81-pass@{address}/")
    assert result.returncode == 69
    assert address in result.stderr
    assert "Zq81" not in result.stdout + result.stderr


def test_a_wrong_url_is_a_usage_error_that_does_not_quote_it():
    result = demo("--broker", "amqp://shop:Zq81#pass@127.0.0.1:1/")
    assert result.returncode == 2
    assert "percent-encode" in result.stderr and "Zq81" not in result.stderr
