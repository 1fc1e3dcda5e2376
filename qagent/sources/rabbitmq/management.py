"""The queues of one vhost, from RabbitMQ's management API. Everything here blocks.

http.client takes no proxy from the environment and follows no redirect, so the password goes to the
configured server and nowhere else.
"""

import base64
import contextlib
import http.client
import json
from time import monotonic
from typing import Any, NamedTuple
from urllib.parse import quote

from qagent.config.settings.rabbitmq import Management
from qagent.core.reading import Trouble
from qagent.sources import tls
from qagent.sources.fault import Fault, SourceError, overdue
from qagent.sources.network import explain

PAGE_SIZE = 500  # the most that RabbitMQ allows
MOST_PAGES = 200
MOST_BYTES = 4 << 20  # in a page
PAGE_DEADLINE = 10.0

# Without rates the broker does a fraction of the work.
_QUERY = (
    f"page_size={PAGE_SIZE}&sort=name&disable_stats=true&enable_queue_totals=true"
    "&columns=name,type,exclusive,messages_unacknowledged"
)
_NOT_THE_API = Fault(Trouble.SILENT, 'the reply is no list of queues; check "management_url"')


class Listing(NamedTuple):
    unacked: dict[str, int | None]  # a new queue has no counts yet
    paged: bool  # a queue may have slipped between two pages


def list_queues(api: Management, vhost: str) -> Listing:
    """Leaves out streams, whose count is no backlog, and queues exclusive to one client."""
    unacked: dict[str, int | None] = {}
    page = pages = 1
    try:
        with contextlib.closing(_connection(api)) as connection:
            while page <= pages and (body := _get(connection, api, vhost, page)) is not None:
                pages = _read_page(body, unacked)
                page += 1
    except TimeoutError:
        raise SourceError(overdue(PAGE_DEADLINE)) from None
    except (OSError, UnicodeError) as error:
        raise SourceError(explain(error, secure=api.tls is not None)) from None
    except http.client.HTTPException:
        raise SourceError(_NOT_THE_API) from None
    return Listing(unacked, page > 2 or pages > 1)


def _connection(api: Management) -> http.client.HTTPConnection:
    if api.tls is None:
        return http.client.HTTPConnection(api.host, api.port, timeout=PAGE_DEADLINE)
    context = tls.context(api.tls)
    return http.client.HTTPSConnection(api.host, api.port, timeout=PAGE_DEADLINE, context=context)


def _get(
    connection: http.client.HTTPConnection, api: Management, vhost: str, page: int
) -> bytearray | None:
    """None if queues were deleted meanwhile, so that there is no such page any more."""
    deadline = monotonic() + PAGE_DEADLINE
    login = base64.b64encode(f"{api.user}:{api.password}".encode()).decode()
    connection.request(
        "GET",
        f"{quote(api.path, safe='/%')}/api/queues/{quote(vhost, safe='')}?page={page}&{_QUERY}",
        headers={"Authorization": f"Basic {login}", "Accept": "application/json"},
    )
    with connection.getresponse() as response:
        if response.status == 400 and page > 1:
            return None
        if response.status != 200:
            raise SourceError(_refusal(response.status, api.user))
        body = bytearray()
        while chunk := response.read1(1 << 16):
            body += chunk
            if len(body) > MOST_BYTES:
                raise SourceError(Fault(Trouble.SILENT, f"a reply is over {MOST_BYTES >> 20}M"))
            if monotonic() > deadline:
                raise TimeoutError
    return body


def _read_page(body: bytearray, unacked: dict[str, int | None]) -> int:
    """Adds the page's queues, and returns the number of pages."""
    try:
        reply: Any = json.loads(body.decode(errors="surrogateescape"))
        # A broker or proxy that ignores paging sends the bare list.
        items, pages = (reply, 1) if type(reply) is list else (reply["items"], reply["page_count"])
        if type(items) is not list or type(pages) is not int:
            raise TypeError
        for item in items:
            name, held = item["name"], item.get("messages_unacknowledged")
            if type(name) is not str:
                raise TypeError
            if item.get("type") != "stream" and not item.get("exclusive"):
                unacked[name] = held if type(held) is int and held >= 0 else None
    except (ValueError, TypeError, KeyError, RecursionError):
        raise SourceError(_NOT_THE_API) from None
    if pages > MOST_PAGES or len(unacked) > MOST_PAGES * PAGE_SIZE:
        limit = MOST_PAGES * PAGE_SIZE
        raise SourceError(Fault(Trouble.REFUSED, f"there are over {limit:,} queues to list"))
    return pages


def _refusal(status: int, user: str) -> Fault:
    if status in (401, 403):
        return Fault(
            Trouble.REFUSED,
            f'login refused for user "{user}" (HTTP {status}); it needs the right password, '
            'the tag "management" and access to the vhost',
        )
    if status == 404:
        return Fault(Trouble.REFUSED, 'not found (HTTP 404); check the vhost and "management_url"')
    if 300 <= status < 400:
        return Fault(
            Trouble.REFUSED,
            f"redirected (HTTP {status}), which is not followed; put the final address in "
            '"management_url"',
        )
    return Fault(Trouble.SILENT, f"HTTP {status}")
