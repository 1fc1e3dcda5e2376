"""The management API's client, against the real API and against servers that misbehave."""

import http.server
import json
import threading
import time
from dataclasses import replace

import pytest

from qagent.config.model import Queue
from qagent.config.settings.rabbitmq import Endpoint, Management
from qagent.config.syntax.address import Host
from qagent.sources.fault import SourceError
from qagent.sources.polling import discovery
from qagent.sources.rabbitmq import lister, management
from qagent.sources.rabbitmq.management import count_unacked, list_queues
from tests.support.waiting import wait_for


@pytest.fixture
def api(rabbitmq):
    return Management("http", rabbitmq.host, rabbitmq.management_port, "", "guest", "guest")


@pytest.fixture
def fake():
    """A server whose `reply(path)` gives a status, headers and the chunks of a body."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            server.paths.append(self.path)
            status, headers, chunks = server.reply(self.path)
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()
            for chunk in chunks:
                self.wfile.write(chunk)

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.paths = []
        server.handle_error = lambda *_: None  # the client hangs up on purpose
        server.api = Management("http", *server.server_address, "", "user", "secret")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def short_rests(monkeypatch):
    """A first answer that takes a second would otherwise bring a rest of a minute or more."""
    for pace in ("NAMES", "COUNTS"):
        monkeypatch.setattr(lister, pace, getattr(lister, pace)._replace(longest_rest=5))


def page(names):
    return 200, {}, [json.dumps([{"name": name} for name in names]).encode()]


def test_streams_and_exclusive_queues_are_not_listed(api, vhost, client):
    client.fill(vhost, {"classic": 0})
    client.fill(vhost, {"quorum": 0}, {"x-queue-type": "quorum"})
    client.fill(vhost, {"stream": 0}, {"x-queue-type": "stream"})
    with client.channel(vhost) as channel:
        channel.queue_declare("exclusive", exclusive=True)
        assert list_queues(api, vhost) == {"classic", "quorum"}


@pytest.mark.usefixtures("short_rests")
def test_unacked_messages_are_counted_and_unknown_in_an_outage(
    looker, api, rabbitmq, relays, vhost, client, monkeypatch
):
    monkeypatch.setattr(lister, "INTERVAL", 0.3)
    relay = relays(api.port).start()
    hosts = (Host(rabbitmq.host, rabbitmq.port),)
    endpoint = Endpoint(hosts, vhost, "guest", "guest", management=replace(api, port=relay.port))
    client.fill(vhost, {"a": 3})
    watched = looker.watch(Queue(endpoint, "a"))

    def unacked():
        return looker.call(lambda: looker.sources.figures(Queue(endpoint, "a")).unacked)

    with client.channel(vhost) as channel:
        channel.basic_get("a"), channel.basic_get("a")
        wait_for(lambda: unacked() == 2, "two unacked")
        relay.close()
        wait_for(lambda: unacked() is None, "an unknown count")
        watched.until(depth=1)
    troubles = wait_for(looker.troubles, "a failed listing")  # the counts may have failed first
    assert [line.startswith("management API") for line in troubles] == [True]


def test_refusals_are_named(api, vhost):
    with pytest.raises(SourceError, match='login refused for user "guest"'):
        list_queues(replace(api, password="wrong"), vhost)
    with pytest.raises(SourceError, match="check the vhost"):
        list_queues(api, "no such vhost")


def test_a_new_queue_has_no_count_and_the_path_is_encoded(fake):
    fake.reply = lambda _: page(["new"])
    assert count_unacked(replace(fake.api, path="/mq"), "/a b?") == {}
    assert fake.paths[0].startswith("/mq/api/queues/%2Fa%20b%3F?")


def test_a_suspended_queue_hides_no_other(api, rabbitmq, vhost, client):
    client.fill(vhost, {"stuck": 0, "other": 1})
    with client.channel(vhost) as channel, rabbitmq.suspended(vhost, "stuck"):
        channel.basic_get("other")
        assert list_queues(api, vhost) == {"stuck", "other"}
        wait_for(lambda: count_unacked(api, vhost).get("other") == 1, "its count")


def test_a_redirect_is_not_followed(fake):
    fake.reply = lambda _: (302, {"Location": f"{fake.api}/elsewhere"}, [])
    with pytest.raises(SourceError, match="redirected"):
        list_queues(fake.api, "/")
    assert len(fake.paths) == 1


def test_a_proxy_in_the_environment_is_not_used(fake, relays, monkeypatch):
    proxy = relays(fake.api.port).start()
    for name in ("http_proxy", "HTTP_PROXY", "all_proxy"):
        monkeypatch.setenv(name, f"http://{proxy.address}")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    fake.reply = lambda _: page(["a"])
    assert list_queues(fake.api, "/") == {"a"}
    assert not proxy.accepted


@pytest.mark.parametrize(
    "body",
    [
        b"<html>",
        b"",
        b"null",
        b"[1]",
        b'["a"]',
        b'[{"name": 5}]',
        b"{}",
        b"[" * 100_000,
    ],
    ids=lambda body: repr(body[:30]),
)
def test_a_reply_of_another_shape_is_a_fault_and_never_an_empty_list(fake, body):
    fake.reply = lambda _: (200, {}, [body])
    with pytest.raises(SourceError, match="no list of queues"):
        list_queues(fake.api, "/")


def test_replies_without_end_are_cut_short(fake, monkeypatch):
    fake.reply = lambda _: (200, {}, iter(lambda: b" " * 65536, None))
    with pytest.raises(SourceError, match="over 16M"):
        list_queues(fake.api, "/")
    monkeypatch.setattr(management, "DEADLINE", 0.2)
    fake.reply = lambda _: (200, {}, iter(lambda: time.sleep(0.01) or b" ", None))
    with pytest.raises(SourceError, match="no answer within"):
        list_queues(fake.api, "/")


@pytest.mark.usefixtures("short_rests")
def test_a_costly_listing_is_asked_for_less_often(looker, fake, monkeypatch):
    monkeypatch.setattr(lister, "INTERVAL", 0.01)
    asked = []

    def reply(path):
        if "disable_stats" in path:
            asked.append(time.monotonic())
            time.sleep(0.03)
        return page(["a"])

    fake.reply = reply
    endpoint = Endpoint((), "/", "user", "secret", management=fake.api)
    looker.call(lambda: looker.sources.discover([endpoint], lambda _: None))
    wait_for(lambda: len(asked) >= 2, "a second listing")
    assert asked[1] - asked[0] >= 0.03 / lister.NAMES.share


def test_names_are_passed_on_though_counts_cannot_be_had(looker, fake, monkeypatch):
    monkeypatch.setattr(discovery, "GATHER", 0)
    fake.reply = lambda path: page("bcde") if "disable_stats" in path else (500, {}, [])
    endpoint = Endpoint((), "/", "user", "secret", management=fake.api)
    lists = []

    def discover():
        looker.sources.discover([endpoint], lambda names: lists.append(names[endpoint]))
        return looker.sources.undiscovered()

    assert looker.call(discover)
    wait_for(lambda: lists and lists[-1] == set("bcde"), "the list")
    wait_for(lambda: len(fake.paths) >= 2, "a request for counts")
    assert not looker.troubles()
    assert not looker.call(looker.sources.undiscovered)
    lists.clear()
    looker.call(discover)
    wait_for(lambda: lists == [set("bcde")], "the known list, for the new caller")
