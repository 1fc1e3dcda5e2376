"""A private Redis on loopback and on a Unix socket, for tests and benchmarks.

with Redis(password="secret") as server:
    server.client().rpush("jobs", "x")
"""

import os
import shutil
import socket
import tempfile
from pathlib import Path
from urllib.parse import quote

import redis

from tests.support.daemon import Daemon, free_port
from tests.support.server import PrivateServer

HOST = "127.0.0.1"
PROGRAM = os.environ.get("REDIS_SERVER", "redis-server")  # valkey-server works too
START_TIMEOUT = 60


class Redis(PrivateServer):
    """One server, whose port and data last until `close()`. `config` holds more lines."""

    host = HOST

    def __init__(self, *, password=None, config=()):
        if not shutil.which(PROGRAM):
            raise FileNotFoundError(f"no {PROGRAM}; install those of tests/packages/redis.txt")
        self.directory = Path(tempfile.mkdtemp(prefix="qagent-redis-"))
        self.port = free_port()
        self.socket = self.directory / "redis.sock"
        self.password = password
        self.config = list(config)
        self._server = None

    def url(self, path=0, user="", password=None):
        """`path` is a database, or Symfony's stream."""
        password = password or self.password
        login = f"{quote(user, safe='')}:{quote(password, safe='')}@" if password else ""
        return f"redis://{login}{HOST}:{self.port}/{path}"

    def client(self, database=0, **options):
        return redis.Redis.from_url(self.url(database), **{"socket_timeout": 30, **options})

    def start(self):
        """Start the server, unless it runs, and wait until it has loaded its data."""
        if self._server and self._server.running:
            return self
        self.kill()
        lines = [f"bind {HOST}", f"port {self.port}", f"unixsocket {self.socket}"]
        lines += [f"dir {self.directory}", 'save ""', "appendonly yes", "appendfsync no"]
        lines += [f'requirepass "{self.password}"'] if self.password else []
        path = self.directory / "redis.conf"
        path.write_text("\n".join([*lines, *self.config, ""]))
        self._server = Daemon([PROGRAM, str(path)], self.directory / "log")
        self._server.wait_until(self._is_ready, START_TIMEOUT)
        return self

    def close(self):
        self.kill()
        shutil.rmtree(self.directory, ignore_errors=True)

    def _is_ready(self):
        try:
            with socket.create_connection((HOST, self.port), timeout=5) as connection:
                connection.sendall(b"PING\r\n")
                return connection.recv(100).startswith((b"+PONG", b"-NOAUTH"))
        except OSError:
            return False
