import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from qagent.service.http.protocol import MAX_HEAD, HttpRequest, Response, parse

GOOD = b"GET /metrics HTTP/1.1\r\nHost: a\r\n\r\n"
PIECES = [b"GET", b"HEAD", b"PUT", b" ", b"/", b"?", b"http://", b"HTTP/1.1", b"\r", b"\n", b"\xff"]


def spliced(at, cut, insert):
    return GOOD[:at] + insert + GOOD[at + cut :]


junk = st.lists(st.sampled_from(PIECES) | st.binary(max_size=4), max_size=12).map(b"".join)
inputs = junk | st.builds(spliced, st.integers(0, len(GOOD)), st.integers(0, 4), junk)


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (GOOD, ("GET", "/metrics", "a")),
        (b"GET /ui HTTP/1.1\nX-Host: a\nhOST:\tb:1 \n\nHost: c\n", ("GET", "/ui", "b:1")),
        (b"GET /ui HTTP/1.1\r\nHost: localhost\r\nHost: b\r\n\r\n", ("GET", "/ui", "")),
        (b"HEAD / HTTP/1.0\n\n", ("HEAD", "/")),
        (b"\r\nGET /metrics?name[]=a HTTP/1.1\r\n\r\n", ("GET", "/metrics")),
        (b"GET http://host:9100/metrics HTTP/1.1\r\n\r\n", ("GET", "/metrics")),
        (b"GET http://host HTTP/1.1\r\n\r\n", ("GET", "/")),
        (b"GET / HTTP/1.1\r\nCookie: \xff\0\r\n\r\nrest", ("GET", "/")),
    ],
)
def test_requests_as_clients_send_them_are_understood(data, expected):
    assert parse(data) == HttpRequest(*expected)


@pytest.mark.parametrize(
    ("data", "status"),
    [
        (b"POST / HTTP/1.1\r\n\r\n", 405),
        (b"GET /\r\n", 400),
        (b"GET metrics HTTP/1.1\r\n\r\n", 400),
        (b"GET /\xff HTTP/1.1\r\n\r\n", 400),
        (b"PRI * HTTP/2.0\r\n\r\n", 400),
        (b"\x16\x03\x01", 400),
        pytest.param(b"GET /" + b"a" * MAX_HEAD, 431, id="long path"),
        pytest.param(b"GET / HTTP/1.1\r\n" + b"A: b\r\n" * MAX_HEAD + b"\r\n", 431, id="headers"),
        pytest.param(b"\r\n" * MAX_HEAD, 431, id="blank lines"),
    ],
)
def test_bad_requests_are_refused(data, status):
    assert parse(data).status == status


def test_a_request_is_awaited_until_its_last_byte():
    assert [parse(GOOD[:length]) for length in range(len(GOOD))] == [None] * len(GOOD)


@seed(1)
@settings(max_examples=1500, deadline=None, database=None)
@given(inputs, st.integers(0, 60))
def test_any_input_gets_one_verdict_however_it_is_split(data, cut):
    verdict = parse(data)
    assert parse(data[:cut]) in (None, verdict)
    assert parse(data.ljust(MAX_HEAD, b"a")) is not None
    if isinstance(verdict, Response):
        assert verdict.status in (400, 405)
    elif verdict:
        assert verdict.method in ("GET", "HEAD")
        assert verdict.path.startswith("/") and verdict.path.isprintable()
