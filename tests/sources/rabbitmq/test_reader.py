"""Depths from a real broker, without an agent."""

import socket
import threading
import time
from dataclasses import replace

import pytest

from qagent.config.model import Queue
from qagent.config.settings.rabbitmq import Endpoint
from qagent.config.syntax.address import Host
from qagent.core.reading import Trouble
from qagent.sources.rabbitmq.reader import refusal
from tests.support.waiting import wait_for


def at(*servers, vhost="/"):
    return Endpoint(tuple(Host(each.host, each.port) for each in servers), vhost, "guest", "guest")


@pytest.fixture
def endpoint(relay, vhost):
    return at(relay, vhost=vhost)


def test_watches_share_one_connection_that_closes_with_the_last(
    looker, relay, endpoint, client, monkeypatch
):
    monkeypatch.setattr("qagent.sources.rabbitmq.connection.GOODBYE", 30)  # channels close first
    client.fill(endpoint.vhost, {"a": 3, "b": 0})
    first, second, other = (looker.watch(Queue(endpoint, name)) for name in "aab")
    first.until(depth=3), second.until(depth=3), other.until(depth=0)
    first.close(), other.close()
    heard = len(first.readings)
    client.fill(endpoint.vhost, {"a": 1})
    second.until(depth=4)
    assert len(first.readings) == heard
    assert (relay.accepted, relay.connections) == (1, 1)
    second.close()
    wait_for(lambda: not relay.connections, "the connection's end")
    methods = [frame for frame in relay.frames if frame[0] == 1]  # a heartbeat may come after
    assert methods[-1][7:11] == b"\x00\x0a\x00\x32"  # connection.close


def test_hurry_during_a_request_gets_one_later_reading(looker, relay, endpoint, client):
    client.fill(endpoint.vhost, {"slow": 1})
    looker.call(lambda: setattr(looker.sources, "poll_interval", 3600))
    relay.hold = b"slow"
    watched = looker.watch(Queue(endpoint, "slow"))
    wait_for(lambda: relay.declares("slow"), "the first request")
    hurried = time.monotonic()
    for _ in range(50):
        watched.hurry()
    relay.release()
    wait_for(lambda: any(r.asked >= hurried and r.depth for r in watched.readings), "a fresh one")
    assert watched.readings[0].asked < hurried
    assert len(relay.declares("slow")) <= 3  # a last tick of the old interval may add one


def test_queues_that_hang_become_unknown_and_hold_up_no_other(looker, relay, endpoint, client):
    names = [f"hang{n}" for n in range(20)]
    client.fill(endpoint.vhost, dict.fromkeys([*names, "fine"], 1))
    hanging = [looker.watch(Queue(endpoint, name)) for name in names]
    fine = looker.watch(Queue(endpoint, "fine"))
    for watched in hanging:
        watched.until(depth=1)
    relay.hold = b"hang"
    for watched in hanging:
        assert watched.until(depth=None).cause == "no answer within 5s"
    client.fill(endpoint.vhost, {"fine": 1})
    fine.until(depth=2)
    assert all(reading.depth for reading in fine.readings)
    relay.release()
    for watched in hanging:
        watched.until(depth=1)
    assert relay.accepted == 1


def test_a_connection_gone_silent_is_left_for_the_next_host(
    looker, relays, relay, rabbitmq, vhost, client
):
    client.fill(vhost, {"a": 1})
    spare = relays(rabbitmq.port).start()
    watched = looker.watch(Queue(at(relay, spare, vhost=vhost), "a"))
    watched.until(depth=1)
    assert not spare.accepted
    relay.silent = True
    client.fill(vhost, {"a": 1})
    watched.until(depth=2)
    assert {r.cause for r in watched.readings if r.depth is None} == {"no answer within 5s"}
    assert (relay.accepted, spare.accepted) == (1, 1)
    assert len(looker.said("cannot read")) == len(looker.said("answers again")) == 1


def test_a_queue_missing_for_a_thousand_polls_costs_one_connection_and_one_warning(
    looker, relay, endpoint, client
):
    client.fill(endpoint.vhost, {"first": 1, "third": 3})
    first, second, third = (looker.watch(Queue(endpoint, n)) for n in ("first", "second", "third"))
    second.until(trouble=Trouble.MISSING)
    deadline = time.monotonic() + 120
    while len(second.readings) < 1000:
        assert time.monotonic() < deadline
        second.hurry()
        time.sleep(0.001)
    wait_for(lambda: looker.log, "the warning")
    assert {r.trouble for r in second.readings} == {Trouble.MISSING}
    assert {r.depth for r in first.readings} == {1} and {r.depth for r in third.readings} == {3}
    assert looker.troubles() == []
    client.fill(endpoint.vhost, {"second": 2})
    second.until(depth=2)
    wait_for(lambda: looker.said("can be read now"), "the all-clear")
    assert len(looker.log) == 2
    assert relay.accepted == 1
    assert set(relay.declares()) == {1}


def test_hundreds_of_missing_queues_are_told_together(looker, endpoint):
    names = [f"q{n}" for n in range(300)]
    looker.call(lambda: [looker.sources.watch(Queue(endpoint, n), lambda _: None) for n in names])

    def told():
        subjects = [line.split()[2] for line in list(looker.log)]
        return sum(int(subject) if subject.isdigit() else 1 for subject in subjects)

    wait_for(lambda: told() == 300, "every queue in the log", context=lambda: looker.log)
    assert len(looker.log) < 60


def test_an_exclusive_queue_is_refused_and_not_missing(looker, endpoint, client):
    with client.channel(endpoint.vhost) as channel:
        channel.queue_declare("mine", exclusive=True)
        assert "exclusive" in looker.watch(Queue(endpoint, "mine")).until(trouble="refused").cause


def test_a_404_for_a_queue_whose_node_is_down_is_not_missing():
    down = "home node 'rabbit@b' of durable queue 'q' in vhost '/' is down or inaccessible"
    assert refusal(404, f"NOT_FOUND - {down}").trouble is Trouble.SILENT
    assert refusal(404, "NOT_FOUND - no queue 'home node' in vhost '/'").trouble is Trouble.MISSING


def test_a_name_too_long_for_the_protocol_harms_no_other_queue(looker, relay, endpoint, client):
    client.fill(endpoint.vhost, {"é" * 127: 1})
    assert "255 bytes" in looker.watch(Queue(endpoint, "é" * 128)).until(depth=None).cause
    looker.watch(Queue(endpoint, "é" * 127)).until(depth=1)
    assert relay.accepted == 1


def test_each_hosts_own_fault_is_named(looker, relays, relay, rabbitmq):
    down = relays(rabbitmq.port)
    watched = looker.watch(Queue(replace(at(down, relay), password="wrong"), "a"))
    cause = watched.until(trouble=Trouble.REFUSED).cause
    assert f"{down.address}: connection refused" in cause
    assert f'{relay.address}: login refused for user "guest"' in cause
    assert [cause in line for line in looker.troubles()] == [True]
    assert looker.troubles(longer_than=3600) == []


def test_a_vhost_cuts_its_backoff_short_when_another_is_back(
    looker, relays, rabbitmq, vhosts, client, monkeypatch
):
    down, first, second = relays(rabbitmq.port), vhosts(), vhosts()
    client.fill(first, {"a": 1})
    client.fill(second, {"a": 2})
    looker.watch(Queue(at(down, vhost=first), "a")).until(cause="connection refused")
    monkeypatch.setattr("qagent.sources.rabbitmq.reader.FIRST_RETRY", 3600)
    waiting = looker.watch(Queue(at(down, vhost=second), "a"))
    waiting.until(cause="connection refused")
    down.start()
    waiting.until(depth=2)


def test_a_watch_that_joins_an_outage_hears_of_it(looker, relays, rabbitmq, vhost, client):
    client.fill(vhost, {"a": 1, "b": 2})
    down = relays(rabbitmq.port)
    looker.watch(Queue(at(down, vhost=vhost), "a")).until(cause="connection refused")
    late = looker.watch(Queue(at(down, vhost=vhost), "b"))
    late.until(cause="connection refused")
    down.start()
    late.until(depth=2)
    assert len(looker.said("cannot read")) == 1


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (b"HTTP/1.1 400 Bad Request\r\n\r\n", "does not speak AMQP"),
        (b"AMQP\x00\x01\x00\x00", "does not speak AMQP"),
        (b"\x01\x00\x00\x00\x00\x00\x04\xff\xff\xff\xff\xce", "broke the protocol"),
        (b"", "before any greeting"),
    ],
)
def test_a_server_of_another_kind_is_named(looker, reply, cause):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)
        endpoint = Endpoint((Host(*server.getsockname()),), "/", "guest", "guest")
        watched = looker.watch(Queue(endpoint, "a"))
        with server.accept()[0] as connection:
            connection.recv(8)
            connection.sendall(reply)
        assert cause in wait_for(lambda: watched.readings)[0].cause
        watched.close()


def test_a_resolver_that_hangs_holds_up_nothing(looker, endpoint, client, monkeypatch):
    asked, answer, resolve = threading.Event(), threading.Event(), socket.getaddrinfo

    def getaddrinfo(host, *rest, **options):
        if host not in ("broker.invalid", b"broker.invalid"):
            return resolve(host, *rest, **options)
        assert threading.current_thread().daemon
        asked.set()
        answer.wait()
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    nameless = looker.watch(Queue(replace(endpoint, hosts=(Host("broker.invalid", 1),)), "a"))
    assert asked.wait(60)
    client.fill(endpoint.vhost, {"a": 1})
    looker.watch(Queue(endpoint, "a")).until(depth=1)
    answer.set()
    nameless.until(cause="the host name does not resolve: Name or service not known")


def test_an_unforeseen_error_is_retried_and_not_quoted(looker, endpoint, client, monkeypatch):
    client.fill(endpoint.vhost, {"a": 1})
    with monkeypatch.context() as patch:
        patch.setattr("pika.PlainCredentials", lambda user, password: int(password))
        watched = looker.watch(Queue(endpoint, "a"))
        watched.until(cause="the attempt failed with ValueError")
    watched.until(depth=1)


def test_a_watcher_that_raises_is_reported_and_costs_no_connection(looker, relay, endpoint, client):
    client.fill(endpoint.vhost, {"a": 1})
    broken = looker.call(lambda: looker.sources.watch(Queue(endpoint, "a"), lambda _: 1 / 0))
    sound = looker.watch(Queue(endpoint, "a"))
    wait_for(lambda: len(sound.readings) > 3, "more readings")
    looker.call(broken.close)
    assert {type(each["exception"]) for each in looker.errors} == {ZeroDivisionError}
    assert relay.accepted == 1
    looker.errors.clear()
