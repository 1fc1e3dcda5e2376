"""The little of HTTP/1.1 that a scraper or a browser needs: one GET or HEAD, then close."""

import re
from http import HTTPStatus
from typing import NamedTuple

MAX_HEAD = 16 << 10

_END = re.compile(rb"\n\r?\n")
_REQUEST_LINE = re.compile(
    rb"(?P<method>[A-Z]+) (?:https?://[^/ ]*+|(?=/))(?P<path>[!->@-~]*+)(?:\?[!-~]*)? "
    rb"HTTP/1\.[01]\r?\n"
)
_HOST = re.compile(rb"^host:([^\n]*)", re.IGNORECASE | re.MULTILINE)


class HttpRequest(NamedTuple):
    method: str
    path: str
    host: str = ""  # its Host header, if it has exactly one


class Response(NamedTuple):
    status: HTTPStatus
    content_type: str
    body: bytes
    headers: tuple[str, ...] = ()

    def head(self) -> bytes:
        headers = "".join(f"{each}\r\n" for each in self.headers)
        return (
            f"HTTP/1.1 {self.status.value} {self.status.phrase}\r\n"
            f"Content-Type: {self.content_type}\r\n"
            f"Content-Length: {len(self.body)}\r\n"
            f"{headers}"
            "Allow: GET, HEAD\r\n"
            "Cache-Control: no-store\r\n"
            "Connection: close\r\n"
            "X-Content-Type-Options: nosniff\r\n\r\n"
        ).encode("ascii")


def refusal(status: HTTPStatus, reason: str) -> Response:
    return Response(status, "text/plain; charset=utf-8", f"{reason}\n".encode())


def parse(received: bytes) -> HttpRequest | Response | None:
    """The request, or the answer that refuses it, or None while more has to come."""
    head = received[:MAX_HEAD].lstrip(b"\r\n")
    line = _REQUEST_LINE.match(head)
    # A first byte is enough to turn away TLS, whose client would wait for us.
    if not line and (b"\n" in head or (head and not head[:1].isupper())):
        return refusal(HTTPStatus.BAD_REQUEST, "expected plain HTTP/1.1, such as GET /metrics")
    if not line or not (end := _END.search(head)):
        if len(received) < MAX_HEAD:
            return None
        return refusal(
            HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, f"the limit is {MAX_HEAD >> 10} KiB"
        )
    if line["method"] not in (b"GET", b"HEAD"):
        return refusal(HTTPStatus.METHOD_NOT_ALLOWED, "use GET or HEAD")
    hosts = _HOST.findall(head, 0, end.start())
    host = hosts[0].strip().decode("latin-1") if len(hosts) == 1 else ""
    return HttpRequest(line["method"].decode(), line["path"].decode() or "/", host)
