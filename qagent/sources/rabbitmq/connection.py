"""One AMQP connection.

pika's asyncio adapter speaks the protocol, over a stream that asyncio opens. pika's own way of
opening one resolves names in threads that hold up the exit, cannot be cancelled at every stage, and
reduces TLS errors to text.
"""

import asyncio
import contextlib
import logging
import re
import socket
import ssl
import struct
from dataclasses import dataclass
from typing import Any

import pika
from pika import exceptions
from pika.adapters.asyncio_connection import AsyncioConnection

from qagent import __version__
from qagent.config.settings.rabbitmq import Endpoint
from qagent.config.syntax.address import Host
from qagent.core.reading import Trouble
from qagent.host import clock
from qagent.host.offload import offload
from qagent.sources import tls
from qagent.sources.fault import DEADLINE, Fault, SourceError
from qagent.sources.network import TLS_HUNG_UP, explain

HEARTBEAT = 5
GOODBYE = 0.5

# pika logs every failed attempt, with tracebacks. Faults are reported once, by their cause.
logging.getLogger("pika").setLevel(logging.CRITICAL + 1)

_NOT_AMQP = Fault(Trouble.SILENT, 'the server does not speak AMQP 0-9-1; check the port and "tls"')
_NO_GREETING = Fault(
    Trouble.SILENT, 'the server hung up before any greeting; check the port and "tls"'
)
_BROKER_SAID = re.compile(r"\((\d{3})\) (['\"])(.*)\2")
_LAST_DATA_RECEIVED = struct.Struct("52xI")  # tcpi_last_data_recv of Linux's tcp_info, in ms


@dataclass
class Departure:
    """When the frames of one turn of the loop went out. It is filled in as they do."""

    at: float = 0.0


class _Outbox:
    """The stream as pika sees it. Frames of one turn of the loop go out in one system call."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._frames: list[bytes] = []
        self.departure = Departure()  # of the frames that wait

    def write(self, frame: bytes) -> None:
        if not self._frames:
            asyncio.get_running_loop().call_soon(self.flush)
        self._frames.append(frame)

    def flush(self) -> None:
        frames, self._frames = self._frames, []
        if frames and not self._transport.is_closing():
            self.departure.at, self.departure = clock.now(), Departure()
            self._transport.write(b"".join(frames))

    def abort(self) -> None:
        self.flush()
        self._transport.abort()


class Link(asyncio.BufferedProtocol):
    def __init__(self, endpoint: Endpoint) -> None:
        loop = asyncio.get_running_loop()
        self.ended: asyncio.Future[Fault] = loop.create_future()
        self._settled = asyncio.Event()  # open, or ended
        self._endpoint = endpoint
        self._buffer = memoryview(bytearray(4096))
        self._transport: asyncio.Transport | None = None
        self._outbox: _Outbox | None = None
        self._stream_error: Exception | None = None
        self._greeted = False
        self.amqp: Any = AsyncioConnection(
            pika.ConnectionParameters(
                virtual_host=endpoint.vhost,
                credentials=pika.PlainCredentials(endpoint.user, endpoint.password),
                heartbeat=HEARTBEAT,
                client_properties={"connection_name": f"qagent {__version__}"},
            ),
            on_open_callback=lambda _: self._settled.set(),
            on_open_error_callback=self._on_closed,
            on_close_callback=self._on_closed,
            custom_ioloop=loop,
            internal_connection_workflow=False,
        )

    async def open(self, host: Host) -> None:
        secure = self._endpoint.tls
        try:
            context = await offload(lambda: tls.context(secure), DEADLINE) if secure else None
            stream = await _connect(host)
            async with asyncio.timeout(DEADLINE):
                await asyncio.get_running_loop().create_connection(
                    lambda: self,
                    sock=stream,
                    ssl=context,
                    server_hostname=host.name if context else None,
                )
                await self._settled.wait()
        except (OSError, UnicodeError) as error:
            self.abort(explain(error, secure is not None))
        if self.ended.done():
            raise SourceError(self.ended.result())

    def abort(self, fault: Fault) -> None:
        if not self.ended.done():
            self.ended.set_result(fault)
        self._settled.set()
        if self._transport:
            self._transport.abort()

    async def close(self) -> None:
        """Say goodbye if the broker is listening: it logs a warning about clients that do not."""
        try:
            if self.amqp.is_open and not self.ended.done():
                self.amqp.close()
                await asyncio.wait([self.ended], timeout=GOODBYE)
        finally:
            self.abort(Fault(Trouble.SILENT, "closed"))

    @property
    def departure(self) -> Departure:
        """That of a request made now."""
        assert self._outbox
        return self._outbox.departure

    def last_arrival(self) -> float:
        """When the kernel last received data, which a busy agent reads only later."""
        now = clock.now()
        if self._transport:
            with contextlib.suppress(OSError, struct.error):
                stream = self._transport.get_extra_info("socket")
                info = stream.getsockopt(
                    socket.IPPROTO_TCP, socket.TCP_INFO, _LAST_DATA_RECEIVED.size
                )
                return now - int(_LAST_DATA_RECEIVED.unpack(info)[0]) / 1000
        return now

    def connection_made(self, transport: Any) -> None:
        self._transport, self._outbox = transport, _Outbox(transport)
        self.amqp._proto_connection_made(self._outbox)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        data = bytes(self._buffer[:nbytes])
        # A connection starts with a method frame. pika would wait for the rest of anything else.
        if not self._greeted and data[0] != 1:
            self.abort(_NOT_AMQP)
            return
        self._greeted = True
        try:
            self.amqp._proto_data_received(data)
        except Exception as error:  # pika's decoder lets struct.error and KeyError through
            self.abort(Fault(Trouble.SILENT, "the server broke the protocol", repr(error)))

    def connection_lost(self, exc: Exception | None) -> None:
        if self._transport is None:
            return
        self._transport, self._stream_error = None, exc
        if exc is None and self.amqp._error is None:
            exc = EOFError()
        self.amqp._proto_connection_lost(exc if self.amqp._error is None else None)

    def _on_closed(self, _connection: object, error: Exception) -> None:
        self.abort(self._explain(error))

    def _explain(self, error: Exception) -> Fault:
        if not self._greeted:
            if isinstance(self._stream_error, ssl.SSLError):
                return explain(self._stream_error, secure=True)
            return TLS_HUNG_UP if self._endpoint.tls else _NO_GREETING
        if isinstance(error, exceptions.ConnectionClosedByBroker):
            return Fault(Trouble.SILENT, "the broker closed the connection", error.reply_text)
        # While logging in, pika keeps only the text of what the broker said.
        if said := _BROKER_SAID.search(str(error).replace("\\'", "'")):
            user = self._endpoint.user
            if said[1] == "403":
                return Fault(
                    Trouble.REFUSED, f'login refused for user "{user}"; check the user and password'
                )
            if said[1] == "530":
                return Fault(Trouble.REFUSED, f'vhost refused to user "{user}"', said[3])
            return Fault(Trouble.SILENT, "the broker closed the connection", said[3])
        if isinstance(error, exceptions.AuthenticationError):
            return Fault(Trouble.REFUSED, "the broker does not offer login by password (PLAIN)")
        if isinstance(error, exceptions.AMQPHeartbeatTimeout):
            return Fault(Trouble.SILENT, "the broker's heartbeats stopped")
        return Fault(Trouble.SILENT, "the connection was lost")


async def _connect(host: Host) -> socket.socket:
    """A TCP connection to the first of the host's addresses that takes one."""
    name = host.name.encode() if host.name.isascii() else host.name  # spares the IDNA tables
    addresses = await offload(
        lambda: socket.getaddrinfo(name, host.port, type=socket.SOCK_STREAM), DEADLINE
    )
    for address in addresses[:-1]:
        try:
            return await _connect_to(address[0], address[4])
        except OSError:
            continue
    return await _connect_to(addresses[-1][0], addresses[-1][4])


async def _connect_to(family: int, address: Any) -> socket.socket:
    stream = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        stream.setblocking(False)
        async with asyncio.timeout(DEADLINE):
            await asyncio.get_running_loop().sock_connect(stream, address)
    except BaseException:
        stream.close()
        raise
    return stream
