"""The control socket's server. It shares the agent's loop, so clients get a bounded part of it."""

import asyncio
import contextlib
import errno
import os
import socket
import stat
from collections.abc import Awaitable, Callable
from dataclasses import replace

from qagent.service.accept import accept
from qagent.service.control.caller import peer_of
from qagent.service.control.protocol import (
    MOST_BYTES,
    QUESTIONS,
    Refused,
    Reply,
    Request,
    encode,
    parse,
)
from qagent.service.log.messages import Message
from qagent.service.log.writer import report

MODE = 0o660
MOST_CONNECTIONS = 16  # the rest wait in the kernel's queue
ACCEPT_PAUSE = READ_PAUSE = 0.005
READ_TIMEOUT = 2.0
SEND_TIMEOUT = 10.0

Answer = Callable[[Request], Awaitable[Reply]]


class ControlServer:
    def __init__(self, path: str, inherited: int | None = None) -> None:
        """Raises OSError. From now on clients can connect; they are answered after `serve`."""
        self.path = path
        self._tasks: set[asyncio.Task[None]] = set()
        self._places = asyncio.Semaphore(MOST_CONNECTIONS)
        self._socket = _listen(path) if inherited is None else socket.socket(fileno=inherited)
        self._socket.setblocking(False)

    @property
    def descriptor(self) -> int:
        return self._socket.fileno()

    def serve(self, answer: Answer) -> None:
        self._tasks.add(asyncio.create_task(self._accept(answer)))

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        with contextlib.suppress(OSError):
            os.unlink(self.path)
        self._socket.close()

    async def _accept(self, answer: Answer) -> None:
        while True:
            await self._places.acquire()
            try:
                client = await accept(self._socket)
            except OSError:  # out of descriptors, most likely
                self._places.release()
                await asyncio.sleep(0.5)
                continue
            task = asyncio.create_task(self._converse(client, answer))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
            await asyncio.sleep(ACCEPT_PAUSE)

    async def _converse(self, client: socket.socket, answer: Answer) -> None:
        try:
            with client, contextlib.suppress(OSError):  # TimeoutError is one
                try:
                    reply = await answer(await _receive(client))
                except Refused as refused:
                    reply = refused.reply
                async with asyncio.timeout(SEND_TIMEOUT):
                    await asyncio.get_running_loop().sock_sendall(client, encode(reply))
        finally:
            self._places.release()


async def _receive(client: socket.socket) -> Request:
    """Raises Refused."""
    request = parse(await _read_line(client))
    if request.command in QUESTIONS:
        return request
    caller = await peer_of(client)
    text = f"order from {caller}: {request}"
    report(Message.ORDERED, text, account=caller.account, login=caller.login)
    return replace(request, caller=caller)


async def _read_line(client: socket.socket) -> bytes:
    received = b""
    async with asyncio.timeout(READ_TIMEOUT):
        while data := await asyncio.get_running_loop().sock_recv(client, 1 << 16):
            received += data
            if b"\n" in data or len(received) > MOST_BYTES:
                break
            await asyncio.sleep(READ_PAUSE)
    return received.partition(b"\n")[0]


def _listen(path: str) -> socket.socket:
    _remove_stale(path)
    server = socket.socket(socket.AF_UNIX)
    try:
        server.bind(path)
        # Nobody can connect before listen(), so the mode that bind() gave does not matter.
        if os.stat(path).st_gid != os.getegid():  # in a setgid directory
            os.chown(path, -1, os.getegid())
        os.chmod(path, MODE)
        server.listen(128)
    except OSError:
        server.close()
        raise
    return server


def _remove_stale(path: str) -> None:
    """Only a dead agent's socket: the setting may name something else by mistake."""
    try:
        if not stat.S_ISSOCK(os.lstat(path).st_mode):
            raise OSError(errno.EEXIST, "Something that is not a socket has that name")
    except FileNotFoundError:
        return
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        # Refused: dead. Denied: left by a run as another user, which would still hold the lock.
        if probe.connect_ex(path) not in (errno.ECONNREFUSED, errno.EACCES):
            raise OSError(errno.EADDRINUSE, "Another program listens there")
    os.unlink(path)
