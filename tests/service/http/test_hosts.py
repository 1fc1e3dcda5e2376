import pytest

from qagent.service.http.hosts import is_loopback, names_loopback


@pytest.mark.parametrize(
    "host",
    ["localhost", "LocalHost.:80", "a.localhost:1", "127.0.0.2:9310", "[::1]:9310", "Agent.lan:1"],
)
def test_its_own_names_are_let_in(host):
    assert names_loopback(host, "agent.lan")


@pytest.mark.parametrize(
    "host",
    [
        *("", "a.example", "localhost.a.example", "127.0.0.1.a.example", "notlocalhost"),
        *("localhost@a.example", "localhost:1, a.example", "0.0.0.0", "192.0.2.1", "[::]", "[::1"),
    ],
)
def test_any_other_is_foreign(host):
    assert not names_loopback(host, "agent.lan")


def test_only_a_listener_on_loopback_counts_as_one():
    addresses = ["127.0.0.1", "::1", "::ffff:127.0.0.1", "0.0.0.0", "::", "192.0.2.1"]
    assert list(filter(is_loopback, addresses)) == addresses[:3]
