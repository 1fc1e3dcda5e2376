"""Waiting for a client, in a way that may be cancelled at any moment.

Python 3.11's `loop.sock_accept` raises InvalidStateError in the loop if it is cancelled in the turn
in which a client arrives.
"""

import asyncio
import socket


async def accept(server: socket.socket) -> socket.socket:
    """The next client of a non-blocking socket, itself non-blocking. Raises OSError."""
    loop = asyncio.get_running_loop()
    while True:
        try:
            client, _ = server.accept()
        except BlockingIOError:
            readable = asyncio.Event()
            loop.add_reader(server, readable.set)
            try:
                await readable.wait()
            finally:
                loop.remove_reader(server)
        else:
            client.setblocking(False)
            return client
