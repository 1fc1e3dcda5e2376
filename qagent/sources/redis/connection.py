"""One connection to Redis. Every call blocks.

The `redis` package speaks the protocol, over a socket that is opened here. Its own ways to open one
and to log in differ between its versions, as does whether it verifies a host name.
"""

import socket
from collections.abc import Sequence
from typing import Any

import redis
from redis import exceptions

from qagent.config.settings.redis import RedisDatabase
from qagent.config.syntax.redis_url import NO_CLUSTER, NO_SENTINEL
from qagent.core.reading import Trouble
from qagent.sources import tls
from qagent.sources.fault import DEADLINE, Fault, SourceError, overdue
from qagent.sources.network import TLS_HUNG_UP, explain
from qagent.sources.redis.layouts.layout import RedisCommand

_CLUSTER = Fault(Trouble.REFUSED, f"the server is part of {NO_CLUSTER}")
_SENTINEL = Fault(Trouble.REFUSED, f"the server is {NO_SENTINEL}")
_LOGIN = Fault(Trouble.REFUSED, 'login refused; check "user" and the password')
_NO_LOGIN = Fault(Trouble.REFUSED, 'the server wants a password; give one in "url" or "password"')
_NOT_REDIS = Fault(Trouble.SILENT, 'the server does not speak as Redis; check the port and "tls"')
_HUNG_UP = Fault(Trouble.SILENT, 'the server hung up; if it always does, check the port and "tls"')
_OPTIONS = {"protocol": 2} if int(redis.__version__.partition(".")[0]) >= 5 else {}


class RedisLink:
    """Raises SourceError when the whole database cannot be read, and is then of no more use."""

    def __init__(self, database: RedisDatabase) -> None:
        self._database = database
        try:
            stream = _open(database)
        except (OSError, UnicodeError) as error:
            raise SourceError(explain(error, bool(database.tls))) from None
        self._connection = redis.Connection(
            socket_timeout=DEADLINE,
            encoding_errors="surrogateescape",
            redis_connect_func=lambda connection: connection._parser.on_connect(connection),
            **_OPTIONS,
        )
        self._connection._connect = lambda: stream
        try:
            self._greet()
        except BaseException:
            self.close()
            stream.close()
            raise

    def close(self) -> None:
        self._connection.disconnect()

    def send(self, commands: Sequence[RedisCommand]) -> list[Any]:
        """A reply for each, which is a Fault if that command was refused."""
        if not commands:
            return []
        try:
            self._connection.send_packed_command(self._connection.pack_commands(commands))
            return [self._reply() for _ in commands]
        except (exceptions.RedisError, OSError, ValueError) as error:
            raise SourceError(self._explain(error)) from None

    def _greet(self) -> None:
        database = self._database
        if database.user or database.password:
            login = (database.user,) if database.user else ()
            if self.send([("AUTH", *login, database.password)]) != [b"OK"]:
                raise SourceError(_LOGIN)  # the server's words could quote the password
        (hello,) = self.send([("HELLO", 2)])  # any account may; Redis 5 does not know it
        if isinstance(hello, list) and b"mode" in hello:
            mode = hello[hello.index(b"mode") + 1]
            if fault := {b"cluster": _CLUSTER, b"sentinel": _SENTINEL}.get(mode):
                raise SourceError(fault)
        if database.database:
            (reply,) = self.send([("SELECT", database.database)])
            if isinstance(reply, Fault):
                summary = "the database cannot be selected"
                raise SourceError(Fault(Trouble.REFUSED, summary, reply.detail))

    def _reply(self) -> Any:
        try:
            return self._connection.read_response()
        except exceptions.ResponseError as error:
            text = str(error)
            if text.startswith(("no such key", "NOGROUP")):
                return None
            if text.startswith("WRONGTYPE"):
                summary = 'its key holds another kind of value; check "layout" and "prefix"'
                return Fault(Trouble.REFUSED, summary)
            if isinstance(error, exceptions.NoPermissionError):
                return Fault(Trouble.REFUSED, "access refused; check the account's ACL", text)
            if isinstance(error, exceptions.AskError | exceptions.ClusterCrossSlotError):
                raise SourceError(_CLUSTER) from None
            return Fault(Trouble.SILENT, "the server answered with an error", text)

    def _explain(self, error: Exception) -> Fault:
        secure = bool(self._database.tls)
        if isinstance(error, exceptions.AuthenticationError):
            return _LOGIN if self._database.user or self._database.password else _NO_LOGIN
        if isinstance(error, exceptions.BusyLoadingError):
            return Fault(Trouble.SILENT, "the server is loading its data")
        if isinstance(error, exceptions.TimeoutError):
            return overdue()
        if isinstance(error, exceptions.InvalidResponse | ValueError):
            return _NOT_REDIS
        if "max number of clients" in str(error):
            return Fault(Trouble.SILENT, "the server has too many clients")
        cause = error if isinstance(error, OSError) else error.__context__
        if secure:
            return explain(cause, secure) if isinstance(cause, OSError) else TLS_HUNG_UP
        return _HUNG_UP


def _open(database: RedisDatabase) -> socket.socket:
    address = database.address
    if isinstance(address, str):
        stream = socket.socket(socket.AF_UNIX)
        try:
            stream.settimeout(DEADLINE)
            stream.connect(address)
        except OSError:
            stream.close()
            raise
        return stream
    context = database.tls and tls.context(database.tls)
    stream = socket.create_connection((address.name, address.port or 0), DEADLINE)
    stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return context.wrap_socket(stream, server_hostname=address.name) if context else stream
