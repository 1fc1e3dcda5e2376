"""What `[http] listen` serves: health at /, metrics at /metrics and the page at /ui."""

import json
import socket
from contextlib import AsyncExitStack
from functools import partial
from http import HTTPStatus

from qagent.config.syntax.address import Host
from qagent.host.offload import offload
from qagent.runtime import status
from qagent.runtime.control.commands import Commands
from qagent.runtime.metrics.exporter import Exporter
from qagent.runtime.pool import Pool
from qagent.service.http.kept import KeptPage
from qagent.service.http.protocol import Response
from qagent.service.http.server import HttpServer, Page

MAX_REASONS = 20
LOOKUP_TIMEOUT = 10.0


async def listen(address: Host, pool: Pool, commands: Commands, stack: AsyncExitStack) -> None:
    """Serve until `stack` is closed. Raises OSError."""
    exporter = Exporter(pool)
    pool.slots.listeners.append(exporter)
    metrics = partial(exporter.page, commands.teller)
    pages = {"/": KeptPage(partial(_health, pool)), "/metrics": KeptPage(metrics)}
    for page in pages.values():
        stack.callback(page.close)
    ui: dict[str, Page] = {}
    if pool.config.http.ui:
        from qagent.runtime.ui.pages import open_pages

        ui = await open_pages(pool, commands, stack)
    server = HttpServer({**pages, **ui}, private=ui)
    server.serve(await offload(partial(_bind, address), LOOKUP_TIMEOUT), address.name)
    stack.push_async_callback(server.close)


async def _health(pool: Pool) -> Response:
    code, answer = HTTPStatus.OK, dict[str, object](status="ok")
    if reasons := status.problems(pool):
        if (more := len(reasons) - MAX_REASONS) > 0:
            reasons[MAX_REASONS:] = [f"and {more:,} more"]
        code = HTTPStatus.SERVICE_UNAVAILABLE
        answer = {"status": "degraded", "reasons": reasons}
    body = json.dumps(answer, separators=(",", ":"))
    return Response(code, "application/json", body.encode())


def _bind(address: Host) -> socket.socket:
    try:
        found = socket.getaddrinfo(address.name, address.port, type=socket.SOCK_STREAM)
    except UnicodeError:
        raise socket.gaierror(socket.EAI_NONAME, "Not a host name") from None
    # IPv4 first, since clients of "localhost" all try it and not all try IPv6.
    family, *_, place = min(found, key=lambda each: each[0] != socket.AF_INET)
    return socket.create_server(place, family=family, dualstack_ipv6=place[0] == "::")
