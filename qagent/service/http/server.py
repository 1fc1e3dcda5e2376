"""An HTTP listener that shares the agent's loop, and so takes a bounded share of it.

Whatever clients do, it accepts at a fixed pace, reads each connection at a fixed pace, and holds a
fixed number of them for a fixed time. The rest wait in the kernel's queue, which costs us nothing.
"""

import asyncio
import contextlib
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Mapping
from http import HTTPStatus

from qagent.service.accept import accept
from qagent.service.http.hosts import is_loopback, names_loopback
from qagent.service.http.protocol import MAX_HEAD, HttpRequest, Response, parse, refusal

MAX_CONNECTIONS = 32
ACCEPT_PAUSE = 0.005
READ_PAUSE = 0.05
READ_TIMEOUT = 5.0
SEND_TIMEOUT = 30.0
LINGER = 1.0
FOREIGN_HOST = (
    "the agent listens on loopback, so open this page as localhost; a proxy must send "
    '"Host: localhost"'
)

Page = Callable[[], Awaitable[Response]]


class HttpServer:
    def __init__(self, pages: Mapping[str, Page], private: Collection[str] = ()) -> None:
        """On loopback, the `private` paths are refused to a request for a foreign host."""
        self._pages = pages
        self._private = private
        self._local_name: str | None = None  # while it listens on loopback
        self._socket: socket.socket | None = None
        self._accepting: asyncio.Task[None] | None = None
        # Oldest first. True while the connection has a good request that is being answered.
        self._connections: dict[asyncio.Task[None], bool] = {}

    def serve(self, server: socket.socket, name: str = "localhost") -> None:
        """Takes over a listening socket, which the configuration calls `name`."""
        self._local_name = name if is_loopback(server.getsockname()[0]) else None
        server.setblocking(False)
        self._socket, self._accepting = server, asyncio.create_task(self._accept(server))

    @contextlib.asynccontextmanager
    async def paused(self, patience: float) -> AsyncIterator[None]:
        """Finish with the clients that it has. New ones wait in the kernel's queue."""
        assert self._accepting
        self._accepting.cancel()
        try:
            await asyncio.wait([self._accepting, *self._connections], timeout=patience)
            yield
        finally:
            if self._socket:
                self._accepting = asyncio.create_task(self._accept(self._socket))

    async def close(self) -> None:
        server, self._socket = self._socket, None
        tasks = [*self._connections, *filter(None, [self._accepting])]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        if server:
            server.close()

    async def _accept(self, server: socket.socket) -> None:
        while True:
            try:
                client = await accept(server)
            except OSError:  # out of descriptors, most likely, and workers need them more
                await asyncio.sleep(0.5)
                continue
            self._admit(client)
            await asyncio.sleep(ACCEPT_PAUSE)

    def _admit(self, client: socket.socket) -> None:
        if len(self._connections) >= MAX_CONNECTIONS:
            # Refusing the newcomer instead would let silent clients lock the scraper out.
            oldest = min(self._connections, key=self._connections.__getitem__)
            del self._connections[oldest]
            oldest.cancel()

        def forget(task: asyncio.Task[None]) -> None:
            self._connections.pop(task, None)
            client.close()

        task = asyncio.create_task(self._converse(client))
        task.add_done_callback(forget)
        self._connections[task] = False

    async def _converse(self, client: socket.socket) -> None:
        with contextlib.suppress(OSError):  # TimeoutError is one
            request = await _read(client)
            if isinstance(request, Response):
                await _send(client, request)
            else:
                self._mark(answering=True)
                await _send(client, await self._answer(request), body=request.method == "GET")
                self._mark(answering=False)
            await _linger(client)

    def _mark(self, *, answering: bool) -> None:
        if (task := asyncio.current_task()) in self._connections:
            self._connections[task] = answering

    async def _answer(self, request: HttpRequest) -> Response:
        if not (page := self._pages.get(request.path)):
            paths = (path for path in self._pages if path.count("/") == 1)
            return refusal(HTTPStatus.NOT_FOUND, f"use {' or '.join(paths)}")
        name = self._local_name
        if name and request.path in self._private and not names_loopback(request.host, name):
            return refusal(HTTPStatus.FORBIDDEN, FOREIGN_HOST)
        return await page()


async def _read(client: socket.socket) -> HttpRequest | Response:
    received = b""
    try:
        async with asyncio.timeout(READ_TIMEOUT):
            while data := await asyncio.get_running_loop().sock_recv(client, MAX_HEAD):
                received += data
                if (request := parse(received)) is not None:
                    return request
                await asyncio.sleep(READ_PAUSE)
    except TimeoutError:
        return refusal(HTTPStatus.REQUEST_TIMEOUT, f"send the request within {READ_TIMEOUT:g}s")
    return refusal(HTTPStatus.BAD_REQUEST, "the request ends early")


async def _send(client: socket.socket, response: Response, *, body: bool = True) -> None:
    loop = asyncio.get_running_loop()
    async with asyncio.timeout(SEND_TIMEOUT):
        await loop.sock_sendall(client, response.head())
        if body:
            await loop.sock_sendall(client, response.body)
    client.shutdown(socket.SHUT_WR)


async def _linger(client: socket.socket) -> None:
    """Closing with input unread resets the connection, and the client may lose our answer."""
    async with asyncio.timeout(LINGER):
        while await asyncio.get_running_loop().sock_recv(client, 1 << 16):
            await asyncio.sleep(READ_PAUSE)
