"""What `[http] listen` serves: health at /, metrics at /metrics and the page at /ui."""

import json
import os
import socket
from contextlib import AsyncExitStack
from functools import partial
from http import HTTPStatus
from typing import NamedTuple

from qagent.config.syntax.address import Host
from qagent.host.offload import offload
from qagent.host.state.plain import carry_over, plain, restored
from qagent.runtime import status
from qagent.runtime.control.commands import Commands
from qagent.runtime.metrics.counters import Counters
from qagent.runtime.metrics.exporter import Exporter
from qagent.runtime.pool import Pool
from qagent.runtime.ui.recorder import Recorder
from qagent.runtime.upgrade.giving import GiveListener
from qagent.runtime.upgrade.handover import HandedListener
from qagent.service.http.kept import KeptPage
from qagent.service.http.protocol import Response
from qagent.service.http.server import HttpServer, Page

MAX_REASONS = 20
LOOKUP_TIMEOUT = 10.0


class _Past(NamedTuple):
    counters: Counters
    history: Recorder


async def listen(
    address: Host,
    pool: Pool,
    commands: Commands,
    stack: AsyncExitStack,
    handed: HandedListener | None,
) -> GiveListener:
    """Serve until `stack` is closed. Raises OSError."""
    exporter, recorder = Exporter(pool), Recorder(pool)
    pool.slots.listeners += [exporter, recorder] if pool.config.http.ui else [exporter]
    listening = None
    if handed:
        counters, history = restored(_Past, handed.state)
        if counters.messages.settings != pool.config.metrics:
            del counters.messages
        carry_over(counters, exporter)
        carry_over(history, recorder)
        if handed.address == str(address):
            listening = socket.socket(fileno=handed.socket)
        else:
            os.close(handed.socket)
    metrics = partial(exporter.page, commands.teller)
    pages = {"/": KeptPage(partial(_health, pool)), "/metrics": KeptPage(metrics)}
    for page in pages.values():
        stack.callback(page.close)
    ui: dict[str, Page] = {}
    if pool.config.http.ui:
        from qagent.runtime.ui.pages import open_pages

        ui = await open_pages(pool, commands, recorder, stack)
    server = HttpServer({**pages, **ui}, private=ui)
    bound = listening or await offload(partial(_bind, address), LOOKUP_TIMEOUT)
    server.serve(bound, address.name)
    stack.push_async_callback(server.close)
    return lambda keep: HandedListener(
        str(address), keep(bound.fileno()), plain(_Past(exporter, recorder))
    )


def obstacle(address: Host, handed: HandedListener | None) -> str | None:
    """Why `listen` would fail after an upgrade. A port that the old program has will be free."""
    import qagent.runtime.ui.pages  # noqa: F401

    if handed:
        restored(_Past, handed.state)
    if not (handed and handed.address.endswith(f":{address.port}")):
        try:
            _bind(address).close()
        except OSError as error:
            return refusal(address, error)
    return None


def refusal(address: Host, error: OSError) -> str:
    cause = error.strerror or "looking up the name timed out"
    return f'cannot listen on {address}: {cause}; change "listen" in [http]'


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
