import json
import re
import socket
import subprocess
import uuid
from pathlib import Path

import pytest

from tests.support.agent import QAGENT

PASSWORD = "p@:/#%;? $x"
SHOP = r"""
    [broker]
    url = amqp://broker.test
    management_url = http://broker.test:15672
    [store:DE]
    vhost = de
    env = DB_PASSWORD=sesame
    [task:publish]
    queues = price, sync.*
    command = echo -n a@%h --job 'App\Jobs\X' --opt '{"k":1}' {queue} 'a ; b # c'
    directory = /
    batch_size = 500
    [consumer:mail]
    queues = mail, bulk
    command = echo {queues} --token=hunter2 amqp://u:hunter3@h
    max = 4
"""


def test_each_lane_is_shown_with_its_command(agent):
    result = agent.configure(SHOP).command("check")
    assert (result.returncode, result.stderr) == (0, "")
    lines = result.stdout.splitlines()
    assert lines[:7] == [
        f"{agent.ini} is valid: 2 lanes, 1 wildcard, 5 slots",
        "",
        "DE/price: task, up to 5 workers, batches of 500",
        '  watches    price at broker.test:5672 vhost "de"',
        r"""  runs       echo -n a@%h --job 'App\Jobs\X' --opt '{"k":1}' price 'a ; b # c'""",
        "  directory  /",
        "  env        DB_PASSWORD",
    ]
    assert "DE/mail: consumer, 0 to 4 workers" in lines
    assert "DE/sync.*: a task for each match, up to 5 workers, batches of 500" in lines
    assert not re.search("sesame|hunter|timer", result.stdout)


def test_json_has_the_exact_argv_and_no_secret(agent):
    output = agent.configure(SHOP).command("check", "--json").stdout
    assert {lane["name"]: lane["argv"] for lane in json.loads(output)["lanes"]} == {
        "DE/price": [
            *("echo", "-n", "a@%h", "--job", r"App\Jobs\X", "--opt", '{"k":1}', "price"),
            "a ; b # c",
        ],
        "DE/mail": ["echo", "mail", "bulk", "--token=***", "amqp://u:***@h"],
    }
    assert not re.search("sesame|hunter", output)


@pytest.mark.parametrize(("prefer", "said"), [("10", True), ("publish, big # 10", False)])
def test_a_numeric_prefer_is_spelt_out(agent, prefer, said):
    output = agent.configure(SHOP, prefer=prefer).command("check").stdout
    assert ("prefer = 10 means: publish, big." in output) is said


def test_it_warns_of_a_missing_executable_and_prints_no_control_character(agent):
    result = agent.configure("[consumer:c]\ncommand = absent \x1b[2J").command("check")
    assert result.returncode == 0
    assert "\x1b" not in result.stdout
    assert re.fullmatch(r'warning: \S+:\d+: .*no executable "absent".*\n', result.stderr)


def test_it_shows_how_limits_were_read_and_warns_of_a_buffer_larger_than_the_host(agent):
    agent.configure(agent.task("a", memory_limit=512, timeout=600), memory="free_buffer = 60T")
    result = agent.command("check")
    assert "timeout 10m, memory_limit 512M" in result.stdout
    assert "no worker would ever start" in result.stderr


@pytest.mark.parametrize(("word", "hint"), [("-c", "comes first"), ("start", "systemctl start")])
def test_a_habit_from_other_tools_gets_a_hint(word, hint):
    result = subprocess.run([*QAGENT, word], capture_output=True, text=True)
    assert result.returncode == 2
    assert hint in result.stderr


def test_a_wrong_file_exits_78_with_every_error(agent):
    result = agent.configure(f"[broker]\nurl = amqp://u:{PASSWORD}@h", poolsize=1).command("check")
    assert (result.returncode, result.stdout) == (78, "")
    assert [line.split(": ")[0] for line in result.stderr.splitlines()] == [
        f"{agent.ini}:2",
        f"{agent.ini}:6",
    ]
    assert "$x" not in result.stderr


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_plugin_that_cannot_be_imported_is_a_configuration_error(agent, command):
    result = agent.configure("", settings_plugin="absent:choose").command(command)
    assert result.returncode == 78
    assert f'{agent.ini}:2: [agent] settings_plugin: there is no module "absent"' in result.stderr


def test_the_manuals_spryker_example_passes(agent):
    page = (Path(__file__).parents[2] / "docs/switching.md").read_text()
    (example,) = re.findall(r"```ini\n(.*?)```", page, re.DOTALL)
    agent.ini.write_text(example)
    result = agent.command("check", "--json")
    assert result.returncode == 0, result.stderr
    lanes = {lane["name"]: lane for lane in json.loads(result.stdout)["lanes"]}
    assert len(lanes) == 12
    assert lanes["AT/event"]["argv"] == ["vendor/bin/console", "queue:task:start", "event"]
    assert "at_queue" in lanes["AT/event"]["queues"][0]["source"]


def depths(result):
    lanes = json.loads(result.stdout)["lanes"]
    return {lane["name"]: lane["queues"][0]["depth"] for lane in lanes}


def test_connect_reads_every_source_and_one_that_fails_exits_69(agent):
    agent.fill("a", 3)
    assert "a at" in agent.configure(agent.task("a")).command("check").stdout
    result = agent.command("check", "--connect")
    assert (result.returncode, ": 3 messages\n" in result.stdout) == (0, True)
    with socket.socket() as held:  # bound and not listening, so connections are refused
        held.bind(("127.0.0.1", 0))
        port = held.getsockname()[1]
        broker = f"[broker]\nport = {port}\n[task:t]\nqueues = b, c\ncommand = true\n"
        result = agent.configure(agent.task("a") + broker).command("check", "--connect", "--json")
    assert (result.returncode, depths(result)) == (69, {"a": 3, "b": None, "c": None})
    (error,) = result.stderr.splitlines()
    assert error.startswith(f"cannot read b, c at 127.0.0.1:{port}")


@pytest.fixture
def login(rabbitmq, vhost):
    """A broker section, less its password, for a vhost with one queue."""
    user = uuid.uuid4().hex
    rabbitmq.add_user(user, PASSWORD, vhosts=[vhost], tags="management")
    rabbitmq.api("PUT", "queues", vhost, "sync.a", body={})
    yield (
        "[task:t]\nqueues = absent, sync.*\ncommand = true\n"
        f"[broker]\nurl = {rabbitmq.url(vhost)}\nmanagement_url = {rabbitmq.management_url}\n"
        f"user = {user}\n"
    )
    rabbitmq.delete_user(user)


def test_connect_follows_wildcards_and_a_missing_queue_is_only_a_warning(agent, login):
    result = agent.configure(f"{login}password = {PASSWORD}").command(
        "check", "--connect", "--json"
    )
    assert (result.returncode, depths(result)) == (0, {"absent": None, "sync.a": 0})
    (warning,) = json.loads(result.stdout)["warnings"]
    assert re.fullmatch("cannot read absent at .*: no such queue yet", warning)


def test_a_wrong_password_exits_69_and_is_not_shown(agent, login):
    result = agent.configure(f"{login}password = {PASSWORD}!").command("check", "--connect")
    assert result.returncode == 69
    assert "absent at" in result.stderr
    assert "sync.* at" in result.stderr
    assert "unknown (refused)" in result.stdout
    assert not re.search(r"p@:|#%;|\$x", result.stdout + result.stderr)
