"""The two pages: health at / and metrics at /metrics."""

import asyncio
import json
import socket
import traceback
from functools import partial
from http import HTTPStatus

from qagent.config.syntax.address import Host
from qagent.host import clock
from qagent.host.offload import offload
from qagent.runtime import status
from qagent.runtime.metrics.counters import Counters
from qagent.runtime.metrics.exposition import CONTENT_TYPE, render
from qagent.runtime.metrics.rows import rows
from qagent.runtime.pool import Pool
from qagent.service.http.protocol import Response, refusal
from qagent.service.http.server import HttpServer, Page
from qagent.service.log.messages import Message
from qagent.service.log.writer import report

MAX_REASONS = 20
LOOKUP_TIMEOUT = 10.0
# A page is kept for REST times as long as it took to make, within these bounds.
REST, SHORTEST_KEEP, LONGEST_KEEP = 9, 0.25, 10.0


class Exporter(Counters):
    def __init__(self, pool: Pool) -> None:
        super().__init__(pool)
        self._pages = {"/": _Kept(self._health), "/metrics": _Kept(self._metrics)}
        self._server = HttpServer(self._pages)

    async def open(self) -> None:
        """Raises OSError."""
        self.pool.slots.listeners.append(self)
        if address := self.pool.config.http.listen:
            self._server.serve(await offload(partial(_listen, address), LOOKUP_TIMEOUT))

    async def close(self) -> None:
        await self._server.close()
        for page in self._pages.values():
            page.close()

    async def _health(self) -> Response:
        code, answer = HTTPStatus.OK, dict[str, object](status="ok")
        if reasons := status.problems(self.pool):
            if (more := len(reasons) - MAX_REASONS) > 0:
                reasons[MAX_REASONS:] = [f"and {more:,} more"]
            code = HTTPStatus.SERVICE_UNAVAILABLE
            answer = {"status": "degraded", "reasons": reasons}
        body = json.dumps(answer, separators=(",", ":"))
        return Response(code, "application/json", body.encode())

    async def _metrics(self) -> Response:
        return Response(HTTPStatus.OK, CONTENT_TYPE, await render(rows(self)))


class _Kept:
    """One making of a page serves every request that comes during it or soon after."""

    def __init__(self, page: Page) -> None:
        self._page = page
        self._making: asyncio.Task[Response] | None = None
        self._expires = 0.0
        self._failed = False

    async def __call__(self) -> Response:
        if self._making is None or (self._making.done() and clock.now() >= self._expires):
            self._making = asyncio.create_task(self._make())
        return await asyncio.shield(self._making)

    def close(self) -> None:
        if self._making:
            self._making.cancel()

    async def _make(self) -> Response:
        began = clock.now()
        try:
            return await self._page()
        except Exception:  # a page only reads, so its bug is no reason to stop the workers
            if not self._failed:
                self._failed = True
                report(Message.FAULT, f"internal error in HTTP\n{traceback.format_exc().rstrip()}")
            return refusal(HTTPStatus.INTERNAL_SERVER_ERROR, "the agent's log has the cause")
        finally:
            now = clock.now()
            self._expires = now + min(max(REST * (now - began), SHORTEST_KEEP), LONGEST_KEEP)


def _listen(address: Host) -> socket.socket:
    try:
        found = socket.getaddrinfo(address.name, address.port, type=socket.SOCK_STREAM)
    except UnicodeError:
        raise socket.gaierror(socket.EAI_NONAME, "Not a host name") from None
    # IPv4 first, since clients of "localhost" all try it and not all try IPv6.
    family, *_, place = min(found, key=lambda each: each[0] != socket.AF_INET)
    return socket.create_server(place, family=family, dualstack_ipv6=place[0] == "::")
