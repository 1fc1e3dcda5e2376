"""Both servers, closed in the very turn of the loop in which a client arrives."""

import asyncio
import socket

import pytest

from qagent.service.control.server import ControlServer
from qagent.service.http.server import HttpServer


def control(path):
    server = ControlServer(path)
    server.serve(answer=None)
    return server, socket.AF_UNIX, path


def http(_):
    listening = socket.create_server(("127.0.0.1", 0))
    server = HttpServer({})
    server.serve(listening)
    return server, socket.AF_INET, listening.getsockname()


@pytest.mark.parametrize("start", [control, http])
def test_a_client_that_arrives_at_the_close_causes_no_internal_error(start, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    errors = []

    async def main():
        asyncio.get_running_loop().set_exception_handler(lambda _, error: errors.append(error))
        server, family, address = start("control.sock")
        await asyncio.sleep(0)  # now it waits for a client
        with socket.socket(family) as client:
            client.connect(address)
            await asyncio.sleep(0)  # this task goes on just before the socket's callback
            await server.close()

    asyncio.run(main())
    assert errors == []
