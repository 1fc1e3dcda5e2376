"""A private RabbitMQ on loopback, for tests, benchmarks and the demo.

    with RabbitMQ(management=True) as broker:
        broker.add_vhost("shop")
        connection = pika.BlockingConnection(pika.URLParameters(broker.url("shop")))

`python -m tests.support.rabbitmq COMMAND...` runs COMMAND beside one, with the broker's URL in
$BROKER_URL and in place of each argument `{url}`.
"""

import base64
import contextlib
import http.client
import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.parse import quote

from tests.support.daemon import Daemon, free_port
from tests.support.server import PrivateServer

# The commands on PATH are wrappers that switch to the system broker's account.
BIN = Path("/usr/lib/rabbitmq/bin")
HOST = "127.0.0.1"
ERLANG_ARGS = "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}"
START_TIMEOUT = 150


class RabbitMQ(PrivateServer):
    """One node, whose ports and data last until `close()`.

    `management` enables the HTTP API, which the vhost and user methods need. `config` holds more
    lines for rabbitmq.conf. `join` is a running node to form a cluster with; close that one last.
    """

    host = HOST
    user = password = "guest"

    def __init__(self, *, management=False, config=(), join=None):
        if not (BIN / "rabbitmq-server").exists():
            raise FileNotFoundError(f"no RabbitMQ in {BIN}; run: make broker-packages")
        self.directory = Path(tempfile.mkdtemp(prefix="qagent-rabbitmq-"))
        self.port = free_port()
        self.management_port = free_port() if management else None
        self.node = f"rabbit-{self.port}@localhost"
        self.config = list(config)
        self._seed = join
        self._dist_port = free_port()
        self._epmd_port = join._epmd_port if join else free_port()
        self._cookie = join._cookie if join else secrets.token_hex(16)
        self._epmd = self._server = None

    def url(self, vhost="/", user=user, password=password):
        login = f"{_escape(user)}:{_escape(password)}"
        return f"amqp://{login}@{HOST}:{self.port}/{_escape(vhost)}"

    @property
    def management_url(self):
        if not self.management_port:
            raise RuntimeError("this needs RabbitMQ(management=True)")
        return f"http://{HOST}:{self.management_port}"

    def start(self):
        """Start the node, unless it runs, and wait until it has booted."""
        if self._server and self._server.running:
            return self
        self.kill()
        self._write_files()
        if not self._seed and not self._epmd:
            self._epmd = self._spawn("epmd")
            self._epmd.wait_until(lambda: _listens(self._epmd_port), START_TIMEOUT)
        self._server = self._spawn(BIN / "rabbitmq-server", "-noinput")
        self._server.wait_until(self._has_booted, START_TIMEOUT)
        return self

    def close(self):
        self.kill()
        if self._epmd:
            self._epmd.stop(signal.SIGKILL)
            self._epmd = None
        shutil.rmtree(self.directory, ignore_errors=True)

    def api(self, method, *path, body=None):
        """Call the management API: `api("GET", "queues", vhost, name)`."""
        target = "/api/" + "/".join(map(_escape, path))
        login = base64.b64encode(f"{self.user}:{self.password}".encode()).decode()
        headers = {"Authorization": f"Basic {login}", "Content-Type": "application/json"}
        address = self.management_url.removeprefix("http://")
        connection = http.client.HTTPConnection(address, timeout=60)
        try:
            connection.request(method, target, None if body is None else json.dumps(body), headers)
            response = connection.getresponse()
            reply = response.read()
        finally:
            connection.close()
        if response.status >= 300:
            raise RuntimeError(f"{method} {target}: {response.status} {reply.decode()}")
        return json.loads(reply) if reply else None

    def add_vhost(self, vhost):
        self.api("PUT", "vhosts", vhost, body={})
        self.set_permissions(self.user, vhost)

    def delete_vhost(self, vhost):
        self.api("DELETE", "vhosts", vhost)

    def add_user(self, user, password, *, vhosts=(), tags=""):
        """Create a user with full rights in `vhosts`, or change an existing one's password."""
        self.api("PUT", "users", user, body={"password": password, "tags": tags})
        for vhost in vhosts:
            self.set_permissions(user, vhost)

    def delete_user(self, user):
        self.api("DELETE", "users", user)

    def set_permissions(self, user, vhost, *, configure=".*", write=".*", read=".*"):
        rights = {"configure": configure, "write": write, "read": read}
        self.api("PUT", "permissions", vhost, user, body=rights)

    @contextlib.contextmanager
    def suspended(self, vhost, queue):
        """Meanwhile the queue's process answers nothing."""
        found = f'rabbit_amqqueue:lookup(rabbit_misc:r(<<"{vhost}">>, queue, <<"{queue}">>))'
        pid = f"amqqueue:get_pid(element(2, {found}))"
        self.ctl("eval", f"sys:suspend({pid}).")
        try:
            yield
        finally:
            self.ctl("eval", f"sys:resume({pid}).")

    def ctl(self, *arguments):
        """Run rabbitmqctl, which takes a second or more, and return its output."""
        argv = [BIN / "rabbitmqctl", "--quiet", *arguments]
        done = subprocess.run(argv, env=self._environment(), capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"rabbitmqctl {arguments[0]}: {done.stdout}{done.stderr}")
        return done.stdout

    def _spawn(self, *argv):
        log = self.directory / f"{Path(argv[0]).name}.out"
        log.write_bytes(b"")
        return Daemon(argv, log, env=self._environment(), cwd=self.directory)

    def _has_booted(self):
        # The banner ends once the plugins are up; the AMQP listener opens after that.
        return b" completed with " in self._server.log.read_bytes() and _listens(self.port)

    def _write_files(self):
        lines = [f"listeners.tcp.1 = {HOST}:{self.port}"]
        if self.management_port:
            lines += [
                f"management.tcp.ip = {HOST}",
                f"management.tcp.port = {self.management_port}",
            ]
        if self._seed:
            lines += [f"cluster_formation.classic_config.nodes.1 = {self._seed.node}"]
        (self.directory / "rabbitmq.conf").write_text("\n".join([*lines, *self.config, ""]))
        plugins = "rabbitmq_management" if self.management_port else ""
        (self.directory / "enabled_plugins").write_text(f"[{plugins}].\n")
        cookie = self.directory / ".erlang.cookie"
        cookie.touch(0o600)
        cookie.write_text(self._cookie)

    def _environment(self):
        home = self.directory
        return {
            "PATH": os.environ["PATH"],
            "LANG": "C.UTF-8",
            "HOME": str(home),
            "ERL_EPMD_ADDRESS": HOST,
            "ERL_EPMD_PORT": str(self._epmd_port),
            "RABBITMQ_NODENAME": self.node,
            "RABBITMQ_DIST_PORT": str(self._dist_port),
            "RABBITMQ_CONF_ENV_FILE": str(home / "rabbitmq-env.conf"),
            "RABBITMQ_CONFIG_FILE": str(home / "rabbitmq.conf"),
            "RABBITMQ_CONFIG_FILES": str(home / "conf.d"),
            "RABBITMQ_ADVANCED_CONFIG_FILE": str(home / "advanced.config"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(home / "enabled_plugins"),
            "RABBITMQ_MNESIA_BASE": str(home / "data"),
            "RABBITMQ_LOG_BASE": str(home / "log"),
            # Makes the start script exec Erlang, so that the process we signal is the broker.
            "RABBITMQ_ALLOW_INPUT": "1",
            "RABBITMQ_SCHEDULER_BUSY_WAIT_THRESHOLD": "none",
            "RABBITMQ_SCHEDULER_BIND_TYPE": "u",
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": ERLANG_ARGS,
            "RABBITMQ_CTL_ERL_ARGS": f"{ERLANG_ARGS} +sbwt none +sbwtdcpu none +sbwtdio none",
        }


def _escape(text):
    return quote(text, safe="")


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def main(command):
    if not command:
        sys.exit("usage: python -m tests.support.rabbitmq COMMAND...")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting a private RabbitMQ on loopback...", file=sys.stderr)
    try:
        with RabbitMQ() as broker:
            argv = [broker.url() if word == "{url}" else word for word in command]
            with subprocess.Popen(argv, env=os.environ | {"BROKER_URL": broker.url()}) as child:
                try:
                    return child.wait()
                except KeyboardInterrupt:
                    child.terminate()
                    return child.wait()
    except FileNotFoundError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
