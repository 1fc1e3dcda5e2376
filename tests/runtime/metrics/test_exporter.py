"""The real agent's pages, with real workers."""

import contextlib
import os
import signal
import socket
import threading

import psutil
import pytest

from qagent.runtime.metrics import counters, messages
from tests.support.daemon import free_port
from tests.support.scrape import SAY, get

QUICK = "backoff_base = 10ms\nbackoff_max = 50ms\n"


def consumer(agent, body, name="mail", keys=""):
    return f"[consumer:{name}]\ncommand = {agent.worker(SAY + body)}\n{keys}\n"


def test_health_names_a_failing_lane_until_it_recovers(agent, site):
    site.start(agent.task("a", "[ -e mended ] && { take || true; }") + QUICK)
    assert get(site.port, "/") == (200, '{"status":"ok"}')
    agent.fill("a", 1)
    agent.wait_for(lambda: site.health()[0] == 503)
    assert site.health()[1] == {"status": "degraded", "reasons": ["a is failing"]}
    page = site.until(lambda page: page("qagent_lane_failing") and page("qagent_healthy") == 0)
    assert page("qagent_task_backoffs_total", lane="a") >= 1
    agent.touch("mended")
    agent.wait_for(lambda: site.health()[0] == 200)
    agent.stop()


def test_a_silent_broker_is_unhealthy_and_its_depth_is_not_zero(agent, site):
    port = free_port()
    site.start(
        f"[broker]\nurl = amqp://u:hunter22@127.0.0.1:{port}/\n[task:t]\nqueues=a\ncommand=true"
    )
    agent.wait_for(lambda: site.health()[0] == 503)
    (reason,) = site.health()[1]["reasons"]
    assert str(port) in reason and "hunter22" not in reason
    page = site.scrape()
    assert page("qagent_queue_readable", lane="a", queue="a") == 0
    assert page("qagent_queue_depth") is None
    assert page.by("qagent_lane_waiting", "reason") == {"source": 1}


def test_task_counts_are_the_true_ones(agent, site):
    text = agent.task("a", "take && [ ! -e done/000003 -o -e done/000004 ] || exit 7", "t", max=1)
    agent.fill("a", 5)
    site.start(text + QUICK + "success_codes = 0")
    page = site.until(
        lambda page: (
            page("qagent_queue_depth") == 0
            and page("qagent_lane_workers") == 0
            and page("qagent_task_exits_total") == len(agent.records("start"))
        )
    )
    starts = page("qagent_task_exits_total")
    assert page("qagent_task_starts_total", lane="a") == starts
    exits = page.by("qagent_task_exits_total", "exit_code")
    assert {code: n for code, n in exits.items() if n} == {"0": 4, "7": starts - 4}
    assert page("qagent_task_failures_total") == starts - 4
    assert page("qagent_task_backoffs_total") == 0  # a bad job among good ones costs no wait
    assert page("qagent_lane_jobs_cut_total") == page("qagent_lane_stuck") == 0
    assert page("qagent_task_duration_seconds_count", task="t") == starts
    assert page("qagent_cycles_total", state="started") == starts
    assert page("worker_starts_total") is None
    agent.stop()


def test_a_hung_task_shows_as_stuck_and_then_as_a_job_cut_short(agent, site):
    text = agent.task("a", '[ "$QAGENT_WORKER_ID" = 1 ] && await never; take || true', max=1)
    agent.fill("a", 2)
    site.start(text + agent.task("idle"), max_wait="100ms")
    page = site.until(lambda page: page("qagent_lane_stuck"))
    assert page.by("qagent_lane_stuck", "lane") == {"a": 1, "idle": 0}
    assert page("qagent_lane_jobs_cut_total") == 0
    assert agent.command("restart", "--kill-after", "100ms").returncode == 0
    page = site.until(lambda page: page("qagent_queue_depth") == page("qagent_lane_stuck") == 0)
    assert page.by("qagent_lane_jobs_cut_total", "lane") == {"a": 1, "idle": 0}


def test_a_full_pool_shows_its_backlog_and_that_it_is_too_small(agent, site):
    text = agent.task("first", "await never", priority=1) + agent.task("a")
    agent.fill("first", 2)
    site.start(text, pool_size=2, max_wait="100ms")
    agent.wait_for(lambda: agent.starts()["first"] == 2)  # or `a`, once overdue, gets a slot
    agent.fill("a", 9)
    page = site.until(
        lambda page: page("qagent_pool_too_small") == 1 and page("qagent_queue_depth") == 2 + 9
    )
    assert page("qagent_slots") == page("qagent_slots_used") == page("qagent_lane_workers") == 2
    assert page("qagent_queue_depth", lane="a", queue="a") == 9
    assert page("qagent_lane_waiting", lane="a", reason="slot") == 1
    assert page("qagent_state_seconds_total", state="no_slot") > 0


def test_events_are_counted_by_transport_and_class(agent, site):
    body = r"""
say received high 'App\\Mail'; say handled high 'App\\Mail' 0.2
say received high 'App\\Mail'; say failed high 'App\\Mail' 3; say retried high 'App\\Mail' 3
say received low Vendor; say handled low Vendor
say received low 'App\\Slow'
await never"""
    metrics = "[metrics]\nmessage_classes = App\\*\nduration_buckets = 1, 5\n"
    site.start(metrics + consumer(agent, body))
    page = site.until(
        lambda page: page("messenger_messages_processed_total", message_class="App\\Slow") == 0
    )
    mail = {"transport": "high", "message_class": "App\\Mail"}
    for outcome in ("processed", "failed", "retried"):
        assert page(f"messenger_messages_{outcome}_total", **mail) == 1
    assert page("messenger_messages_processed_total", transport="low", message_class="other") == 1
    assert page.by("messenger_message_duration_seconds_bucket", "le") == {"1": 1, "5": 2, "+Inf": 2}
    assert page.by("messages_processed_total", "transport") == {"high": 1, "low": 1}
    assert page.by("messenger_messages_in_flight", "transport") == {"high": 0, "low": 1}
    assert page("worker_busy", worker="1", consumer="mail", transport="low") == 1
    assert page("worker_busy_workers", consumer="mail") == 1
    assert page("worker_last_pong_timestamp", worker="1") >= page("qagent_start_time_seconds") - 1


def test_a_worker_that_dies_mid_message_leaves_nothing_behind(agent, site):
    body = '[ "$QAGENT_WORKER_ID" = 1 ] && say received high A; await never'
    site.start(consumer(agent, body, keys=QUICK + "healthy_after = 1h"))
    site.until(lambda page: page("messenger_messages_in_flight") == 1)
    os.kill(int(agent.records("start")[0][2]), signal.SIGKILL)
    page = site.until(lambda page: page("worker_starts_total", consumer="mail") == 2)
    assert page("messenger_messages_in_flight") == page("worker_busy_workers") == 0
    assert page("worker_busy") is page("worker_last_pong_timestamp") is None
    assert page("worker_exits_total", consumer="mail", exit_code="137") == 1
    assert page("worker_failures_total") == page("worker_backoffs_total") == 1
    assert page("worker_sigkills_total") == 0


def test_the_agents_own_kills_are_counted(agent, site):
    body = "trap '' TERM; await never"
    site.start(consumer(agent, body, keys="timeout = 1s\nstop_timeout = 100ms"))
    assert site.until(lambda page: page("worker_sigkills_total"))("worker_starts_total") >= 1


def test_a_stopping_agent_says_so_and_counts_no_draining_worker(agent, site):
    site.start(consumer(agent, "trap '' TERM; say alive; await go", keys="stop_timeout = 0"))
    page = site.until(lambda page: page("worker_busy") == 0)
    assert page("process_manager_running") == page("autoscaler_current_workers") == 1
    agent.process.terminate()
    page = site.until(lambda page: page("process_manager_running") == 0)
    assert (page("autoscaler_current_workers"), page("qagent_lane_workers")) == (0, 1)
    agent.touch("go")
    agent.wait()


def test_message_metrics_can_be_turned_off(agent, site):
    body = "say received high A; say handled high A 1; await never"
    site.start("[metrics]\nmessages = no\n" + consumer(agent, body))
    page = site.until(lambda page: page("messages_processed_total", transport="high") == 1)
    assert "messenger_" not in page.text


def test_a_secret_in_an_event_stays_out_of_the_labels(agent, site):
    body = 'say handled "q-$API_TOKEN" "c-$API_TOKEN"; await never'
    site.start(consumer(agent, body, keys="env = API_TOKEN=hunter22"))
    page = site.until(lambda page: page("messages_processed_total") == 1)
    assert "hunter22" not in page.text


def test_endless_names_are_bounded_lose_no_count_and_leave_room_for_others(agent, site):
    noisy = "for i in $(seq 400); do say handled q$i A; say handled q1 C$i; done; await never"
    calm = "await go; say handled mail Mail; await never"
    site.start(consumer(agent, noisy, "noisy") + consumer(agent, calm, "calm"))
    # Events go on while a page is made, so its first rows may be older than its last.
    page = site.until(
        lambda page: (
            page("messages_processed_total") == page("messenger_messages_processed_total") == 800
            and page("qagent_label_overflows_total") >= 350
        )
    )
    assert len(page.find("messages_processed_total")) == counters.SECTION_TRANSPORTS + 1
    most = messages.SECTION_PAIRS + counters.SECTION_TRANSPORTS + 1
    assert len(page.find("messenger_messages_processed_total")) <= most
    agent.touch("go")
    site.until(
        lambda page: page(
            "messenger_messages_processed_total", transport="mail", message_class="Mail"
        )
    )


def test_kills_and_the_usual_exits_are_at_zero_before_the_first_one(agent, site):
    site.start(agent.task("a") + "[consumer:c]\ncommand = sleep 600\n")
    page = site.scrape()
    assert page.by("qagent_lane_oom_kills_total", "lane") == {"a": 0, "c": 0}
    assert page("worker_sigkills_total") == 0
    for name in ("qagent_task_exits_total", "worker_exits_total"):
        assert page.by(name, "exit_code") == dict.fromkeys(["0", "1", "137", "143", "255"], 0)


def test_exit_codes_are_bounded(agent, site):
    codes = ", ".join(map(str, range(100)))
    text = agent.task("a", "take; exit $QAGENT_WORKER_ID", success_codes=codes)
    agent.fill("a", 30)
    site.start(text)
    page = site.until(lambda page: page("qagent_task_exits_total") >= 30)
    assert len(page.find("qagent_task_exits_total")) == counters.LANE_EXIT_CODES + 1


def test_bad_clients_stop_neither_the_work_nor_the_exit(agent, site):
    site.start(agent.task("a"))
    done = threading.Event()

    def pester(data):
        while not done.is_set():
            with contextlib.suppress(OSError), socket.create_connection(address, 5) as client:
                client.sendall(data)
                client.recv(1)

    address = ("127.0.0.1", site.port)
    requests = (b"GET /metrics HTTP/1.1\r\n\r\n", b"GET /" + b"a" * 1_000_000, b"\0", b"GET /")
    threads = [threading.Thread(target=pester, args=(data,)) for data in requests * 2]
    with contextlib.ExitStack() as stack:
        for _ in range(100):
            stack.enter_context(socket.create_connection(address))
        for thread in threads:
            thread.start()
            stack.callback(thread.join)
        stack.callback(done.set)
        agent.fill("a", 50)
        site.until(
            lambda page: page("qagent_queue_depth") == 0 and len(agent.records("take")) == 50
        )
        agent.stop()


def test_a_port_in_use_is_named(agent, site):
    with socket.create_server(("127.0.0.1", site.port)):
        agent.configure(site.section + agent.task("a")).start().wait(1)
    assert str(site.port) in agent.log and "in use" in agent.log


def test_the_port_is_free_again_for_the_next_run(agent, site):
    site.start(agent.task("a"))
    site.scrape()
    agent.stop().start().wait_for_log("started:", 2)
    assert site.health()[0] == 200


@pytest.mark.parametrize("address", ["", "localhost:"])
def test_loopback_is_all_that_it_listens_on(agent, site, address):
    site.section = f"[http]\nlisten = {address}{site.port}\n"
    site.start(agent.task("a"))
    assert site.health()[0] == 200
    process = psutil.Process(agent.process.pid)
    sockets = (getattr(process, "net_connections", None) or process.connections)("tcp")
    assert [s.laddr for s in sockets if s.status == "LISTEN"] == [("127.0.0.1", site.port)]


def test_a_removed_lane_takes_its_series_along(agent, site):
    kept, gone = agent.task("kept"), agent.task("gone", section="gone")
    gone += consumer(agent, "say handled q A; await never", "gone-too")
    for queue in ("kept", "gone"):
        agent.fill(queue, 1)
    site.start(kept + gone)
    site.until(
        lambda page: page("messages_processed_total") and page("qagent_task_exits_total") >= 2
    )
    agent.configure(site.section + kept)
    assert agent.command("reload").returncode == 0
    page = site.until(lambda page: "gone" not in page.text)
    assert page("qagent_task_starts_total", lane="kept") >= 1
