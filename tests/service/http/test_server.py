"""The listener on a real socket, with clients that misbehave."""

import asyncio
import contextlib
import os
import socket
import time
from http import HTTPStatus

from qagent.service.http import server as http
from qagent.service.http.protocol import Response

BIG = b"x" * (16 << 20)  # more than the kernel will buffer


def page(body):
    async def answer():
        return Response(HTTPStatus.OK, "text/plain", body)

    return answer


class Clients:
    def __init__(self, port):
        self.port = port
        self.writers = []

    async def send(self, data):
        reader, writer = await asyncio.open_connection("127.0.0.1", self.port)
        self.writers.append(writer)
        writer.write(data)
        return reader

    async def ask(self, data):
        return await (await self.send(data)).read()

    async def get(self, path="/"):
        return await self.ask(f"GET {path} HTTP/1.1\r\n\r\n".encode())


def serve(scenario):
    async def main():
        server = socket.create_server(("127.0.0.1", 0), backlog=512)
        listener = http.HttpServer({"/": page(b"fine"), "/big": page(BIG)})
        listener.serve(server)
        clients = Clients(server.getsockname()[1])
        try:
            async with asyncio.timeout(120):
                return await scenario(clients)
        finally:
            await listener.close()
            for writer in clients.writers:
                writer.transport.abort()

    return asyncio.run(main())


def test_get_head_and_an_unknown_path():
    async def scenario(clients):
        head = await clients.ask(b"HEAD / HTTP/1.1\r\n\r\n")
        assert head.startswith(b"HTTP/1.1 200 OK\r\n") and b"Content-Length: 4\r\n" in head
        assert await clients.get() == head + b"fine"
        assert (await clients.get("/big")).endswith(BIG)
        assert (await clients.get("/nope")).endswith(b"use / or /big\n")

    serve(scenario)


def test_a_request_may_come_in_pieces():
    async def scenario(clients):
        reader = await clients.send(b"GET / HT")
        await clients.get()  # by now the first piece has been read
        clients.writers[0].write(b"TP/1.1\r\n\r\n")
        assert (await reader.read()).endswith(b"fine")

    serve(scenario)


def test_an_oversized_request_hears_why():
    assert serve(lambda clients: clients.get("/" * 100_000)).startswith(b"HTTP/1.1 431 ")


def test_an_unfinished_request_times_out(monkeypatch):
    monkeypatch.setattr(http, "READ_TIMEOUT", 0.1)
    assert serve(lambda clients: clients.ask(b"GET / HTTP/1.1\r\n")).startswith(b"HTTP/1.1 408 ")


def test_silent_clients_make_way_and_do_not_cut_an_answer_short(monkeypatch):
    monkeypatch.setattr(http, "READ_TIMEOUT", 600)

    async def scenario(clients):
        slow = await clients.send(b"GET /big HTTP/1.1\r\n\r\n")
        await slow.readuntil(b"\r\n\r\n")
        silent = [await clients.send(b"") for _ in range(2 * http.MAX_CONNECTIONS)]
        assert (await clients.get()).endswith(b"fine")
        for reader in silent[: http.MAX_CONNECTIONS]:
            assert await reader.read() == b""
        assert await slow.read() == BIG

    serve(scenario)


def test_clients_that_never_read_make_way():
    async def scenario(clients):
        for _ in range(http.MAX_CONNECTIONS + 2):
            await (await clients.send(b"GET /big HTTP/1.1\r\n\r\n")).readline()
        assert (await clients.get()).endswith(b"fine")

    serve(scenario)


def test_many_requests_are_all_answered_but_paced():
    async def scenario(clients):
        began = time.monotonic()
        answers = await asyncio.gather(*(clients.get() for _ in range(100)))
        assert all(answer.endswith(b"fine") for answer in answers)
        assert time.monotonic() - began >= 99 * http.ACCEPT_PAUSE

    serve(scenario)


def test_closing_leaves_no_descriptor_open():
    async def scenario(clients):
        for data in (b"", b"GET /big HTTP/1.1\r\n\r\n", b"\0"):
            await clients.send(data)
        await clients.get()

    def sockets():
        links = set()
        for name in os.listdir("/proc/self/fd"):
            with contextlib.suppress(OSError):
                links.add(os.readlink(f"/proc/self/fd/{name}"))
        return {link for link in links if link.startswith("socket:")}

    before = sockets()
    serve(scenario)
    assert sockets() <= before
