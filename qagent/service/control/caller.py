"""Who gave an order, as the kernel tells it. Nothing here is the client's own word."""

import pwd
import socket
import struct
from contextlib import suppress
from dataclasses import dataclass

from qagent.host import kernel
from qagent.host.offload import offload

NO_LOGIN = 2**32 - 1
LOOK_UP_TIMEOUT = 2.0  # names may come from a directory server
_CREDENTIALS = struct.Struct("iII")  # struct ucred


@dataclass(frozen=True)
class Caller:
    pid: int  # 0 if it is outside this process's namespace
    account: str
    login: str | None = None  # the account that logged in, which sudo and su leave as it is

    def __str__(self) -> str:
        if self.login in (None, self.account):
            return self.account
        return f"{self.account} (logged in as {self.login})"


async def peer_of(client: socket.socket) -> Caller:
    credentials = client.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    pid, uid, _ = _CREDENTIALS.unpack(credentials)
    try:
        return await offload(lambda: look_up(pid, uid), LOOK_UP_TIMEOUT)
    except OSError:
        return Caller(pid, f"uid {uid}")


def look_up(pid: int, uid: int) -> Caller:
    """It blocks."""
    login = NO_LOGIN
    with suppress(OSError, ValueError):
        login = int(kernel.proc(f"{pid}/loginuid"))
    return Caller(pid, _name(uid), None if login == NO_LOGIN else _name(login))


def _name(uid: int) -> str:
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return f"uid {uid}"
