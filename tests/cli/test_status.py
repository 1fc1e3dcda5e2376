"""`qagent status`, against a running agent."""

import os
import pty
import re
import subprocess

import pika
import pytest

from tests.support.agent import QAGENT
from tests.support.consumers import FAST, consumer
from tests.support.control import TIMER, lane, pretend_timer, run, run_json, start, status
from tests.support.schedules import schedule
from tests.support.scrape import SAY


def on_terminal(agent, *arguments, **env):
    ours, theirs = pty.openpty()
    env = agent.env | {"TERM": "xterm", "COLUMNS": "80", "NO_COLOR": "", **env}
    argv = [*QAGENT, "status", "-c", agent.ini, *arguments]
    shown = b""
    with subprocess.Popen(argv, stdout=theirs, env=env), open(ours, "rb", 0) as terminal:
        os.close(theirs)
        with pytest.raises(OSError):  # which is how a terminal ends
            while True:
                shown += terminal.read(65536)
    return shown.decode()


def test_each_lane_has_its_one_reason(agent):
    agent.configure(
        agent.task("capped", "await go", max=1, priority=2)
        + agent.task(
            "broken",
            "echo no database >&2; exit 3",
            priority=3,
            failure_limit=1,
            backoff_base="1h",
            backoff_max="1h",
        )
        + agent.task("busy", "await go", priority=1)
        + agent.task("idle, missing"),
        pool_size=3,
    )
    (agent.directory / "spool/missing").rmdir()
    for queue in ("capped", "broken", "busy"):
        agent.fill(queue, 9)
    expected = {"capped": "max", "broken": "backoff", "busy": "slot", "idle": None}
    expected["missing"] = "source"

    def settled():
        found = status(agent)
        waits = {each["name"]: each["waiting_for"] for each in found["lanes"]}
        return waits == expected

    start(agent).wait_for(settled)
    done = agent.command("status")
    rows = {line.split()[0]: line.split()[1:] for line in done.stdout.splitlines() if line}
    assert rows["busy"] == ["9", "2", "-", "-", "slot"]
    assert rows["missing"] == ["?", "0", "-", "-", "source"]
    assert "busy: all 3 slots of the pool are in use" in done.stdout
    assert "last: exit code 3: no database" in done.stdout
    assert "no such queue for missing" in done.stdout
    assert "\x1b" not in done.stdout
    assert "\x1b[" in on_terminal(agent)
    assert "\x1b" not in on_terminal(agent, NO_COLOR="1")


def test_a_pool_that_stays_full_is_too_small(agent):
    agent.configure(agent.task("a", "await go"), pool_size=1, max_wait="100ms").fill("a", 9)
    start(agent).wait_for(lambda: status(agent)["pool"]["too_small"])
    assert "pool too small" in agent.command("status").stdout


def test_a_failing_lane_makes_it_degraded(agent):
    agent.configure(agent.task("a", "exit 3", failure_limit=1, backoff_base="10ms")).fill("a", 1)
    start(agent).wait_for_log("is failing")
    found = run_json(agent, "status", expect=1)
    assert (found["version"], found["state"]) == (1, "degraded")
    assert found["problems"] == ["a is failing"]


def test_a_lane_that_waits_for_memory_says_how_much(agent):
    agent.configure(agent.task("a"), memory="free_buffer = 60T").fill("a", 1)
    start(agent).wait_for(lambda: lane(agent, "a")["waiting_for"] == "memory")
    shown = agent.command("status").stdout
    assert "short (" in shown
    assert "60T buffer" in " ".join(shown.split())


def test_a_lane_that_memory_stops_has_no_forecast_and_the_buffer_is_blamed(agent):
    agent.configure(agent.task("a", "take; sleep 0.2"), memory="free_buffer = 0").fill("a", 1000)
    start(agent).wait_for(lambda: lane(agent, "a")["time_to_drain"])
    run(agent, "set", "free_buffer=60T")
    agent.wait_for(lambda: not lane(agent, "a")["workers"])
    assert lane(agent, "a")["time_to_drain"] is None
    agent.wait_for_log("Lower free_buffer")


def test_the_common_start_of_several_names_is_answered_with_its_glob(agent):
    start(agent.configure(agent.task("publish.price, publish.product")))
    assert "did you mean 'publish.*'?" in run(agent, "status", "publish", expect=1)


def test_a_draining_queue_has_a_rate_and_a_time_to_drain(agent):
    agent.configure(agent.task("a", "take; sleep 0.2"), pool_size=1).fill("a", 1000)
    start(agent)
    found = agent.wait_for(lambda: (facts := lane(agent, "a"))["time_to_drain"] and facts)
    assert 0 < found["rate"] < 10  # a worker takes 0.2 s at least
    assert found["time_to_drain"] >= 0.99 * found["depth"] / found["rate"]


def test_a_consumer_with_a_backlog_says_what_holds_its_size_and_has_a_rate_from_events(agent):
    body = f"{SAY}while :; do say handled; sleep 0.1; done"  # the depth never falls
    text = consumer(agent, "capped", body, min=0, max=1)
    text += consumer(agent, "cooling", body, min=0, max=9, scale_up_cooldown="1h")
    for queue in ("capped", "cooling"):
        agent.fill(queue, 100)
    start(agent.configure(text, pool_size=10, **FAST))

    def settled():
        lanes = status(agent)["lanes"]
        return [each["rate"] and each["waiting_for"] for each in lanes] == ["max", "scaling"]

    agent.wait_for(settled)
    assert lane(agent, "capped")["time_to_drain"] is None


def test_unacked_messages_are_shown_where_the_broker_tells_of_them(agent, rabbitmq, vhost):
    agent.configure(f"""
        [broker]
        url = {rabbitmq.url(vhost)}
        management_url = {rabbitmq.management_url}
        [task:t]
        queues = held
        command = true
    """)
    with pika.BlockingConnection(pika.URLParameters(rabbitmq.url(vhost))) as connection:
        channel = connection.channel()
        channel.queue_declare("held")
        channel.confirm_delivery()
        for _ in range(2):
            channel.basic_publish("", "held", b"")
            channel.basic_get("held")
        start(agent).wait_for(lambda: lane(agent, "held")["unacked"] == 2)
        assert "UNACKED WORKERS RATE DRAIN WAITS FOR held 0 2 0" in run(agent, "status")


def test_a_thousand_lanes_fit_a_screen_and_a_pipe_gets_them_all(agent):
    names = [f"{'long.' * 20}{number}" for number in range(1000)]
    agent.configure(agent.task(",".join(names), "await go"), pool_size=2)
    for name in names[-100:]:
        agent.fill(name, 3)
    start(agent).wait_for(lambda: None not in (each["depth"] for each in status(agent)["lanes"]))
    lines = on_terminal(agent, NO_COLOR="1").splitlines()
    assert len(lines) < 50
    assert max(map(len, lines)) <= 80
    assert any("970 lanes not shown, 900 of them idle" in line for line in lines)
    piped = agent.command("status").stdout.splitlines()
    assert {line.split()[0] for line in piped if line} >= set(names)
    assert [each["name"] for each in run_json(agent, "status", "*.17")["lanes"]] == [names[17]]


def test_columns_stay_in_line_beside_a_long_name(agent):
    long = "shop-update-product-label-relations-of-every-store"
    start(agent.configure(agent.task(f"mail,{long}", "await go")))
    agent.wait_for(lambda: None not in (each["depth"] for each in status(agent)["lanes"]))
    piped = agent.command("status").stdout
    assert long in piped
    for shown in (piped, on_terminal(agent, NO_COLOR="1"), on_terminal(agent, "-a", NO_COLOR="1")):
        titles, *rows = shown[shown.index("LANE") :].splitlines()[:3]
        assert [row.rindex("-") for row in rows] == [titles.index("WAITS FOR")] * 2


def test_with_no_agent_it_tells_a_waiting_timer_from_a_stop(agent):
    assert "no agent is running" in run(agent.configure(""), "status", expect=3)
    start(agent, env=TIMER).stop()
    pretend_timer(agent)
    assert "qagent.timer is starting the agent" in run(agent, "status")
    pretend_timer(agent, ActiveState="activating", StatusText="qagent.ini:2: bad")
    assert "Problem: qagent.ini:2: bad" in run(agent, "status", expect=1)
    pretend_timer(agent, Result="exit-code")
    assert "the last window failed" in run(agent, "status", expect=1)
    pretend_timer(agent, timer="inactive")
    found = run_json(agent, "status", expect=3)
    assert (found["state"], found["lanes"]) == ("stopped", [])


def schedule_rows(shown):
    """By name: the last run, its result, the next run, and what it does now."""
    table = shown.partition("SCHEDULE")[2].partition("\r\n\r\n")[0].partition("\n\n")[0]
    rows = (re.split(r"  +", line.strip()) for line in table.splitlines()[1:])
    return {name: cells for name, *cells in rows}


def test_schedules_have_their_own_table_however_many_lanes_are_idle(agent):
    text = agent.task(",".join(f"q{number}" for number in range(40)))
    text += schedule(agent, "good") + schedule(agent, "bad", "exit 3") + schedule(agent, "off")
    text += schedule(agent, "long", "await go") + schedule(agent, "second")
    start(agent.configure(text, schedule_slots=1))
    run(agent, "trigger", "good", "--wait")
    run(agent, "trigger", "bad", "--wait", expect=1)
    run(agent, "pause", "off")
    run(agent, "trigger", "long")
    agent.wait_for(lambda: lane(agent, "long")["workers"])
    run(agent, "trigger", "second")
    agent.wait_for(lambda: lane(agent, "second")["waiting_for"])
    shown = on_terminal(agent, NO_COLOR="1")
    rows = schedule_rows(shown)
    assert rows["good"][0].endswith("s ago") and rows["good"][1].startswith("ok in")
    assert "00:00 JST" in rows["good"][2]
    assert rows["bad"][1] == "failed, exit 3"
    assert rows["off"] == ["-", "-", "-", "paused"]
    assert rows["long"][3].startswith("running") and rows["second"][3] == "waits for a slot"
    assert "Pool:    0 of" in shown and "Runs:    1 of 1 schedule slot in use" in shown
    assert "40 lanes not shown" in shown and "second: all 1 schedule_slots" in shown
    agent.touch("go")


def test_another_member_of_the_fleet_names_no_next_run(agent):
    start(agent.configure(schedule(agent, "import"), fleet_size=2, fleet_member=2))
    assert schedule_rows(agent.command("status").stdout)["import"][2] == "on fleet member 1"


def test_between_two_windows_the_schedules_come_from_their_file(agent):
    text = schedule(agent, "good") + schedule(agent, "bad", "exit 3")
    start(agent.configure(text, state_directory="state"), env=TIMER)
    run(agent, "trigger", "good", "--wait")
    run(agent, "trigger", "bad", "--wait", expect=1)
    before = [each["schedule"] for each in status(agent)["lanes"]]
    agent.stop()
    pretend_timer(agent)
    found = run_json(agent, "status", expect=1)
    assert [each["schedule"] for each in found["lanes"]] == before
    assert found["state"] == "waiting" and found["problems"][0].startswith("bad failed")
    assert list(schedule_rows(agent.command("status", "good").stdout)) == ["good"]
    run(agent, "pause", "bad")
    assert schedule_rows(agent.command("status").stdout)["bad"][1:] == [
        "failed, exit 3",
        "-",
        "paused",
    ]
    (agent.directory / "state/schedules.json").write_text("[")
    assert run_json(agent, "status", expect=1)["lanes"] == []
    assert agent.read("state/schedules.json") == "["
