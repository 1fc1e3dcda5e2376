"""Servers that tests start: found on free ports, stopped by id, never left behind."""

import contextlib
import os
import random
import signal
import socket
import subprocess
import time

# Below the kernel's ephemeral range, so that no client takes a port while its server restarts.
PORTS = range(20000, 32000)
_claims = []


def free_port():
    """A free loopback port, which no other test process is given while this one lives."""
    while True:
        port = random.SystemRandom().choice(PORTS)
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0qagent-test-port-{port}")
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            claim.close()
        else:
            _claims.append(claim)
            return port


class Daemon:
    """A process group that writes to `log` and gets `orphan_signal` if this process dies."""

    def __init__(self, argv, log, *, orphan_signal="KILL", **popen):
        self.log = log
        self.name = os.path.basename(argv[0])
        with open(log, "ab") as output:
            self._process = subprocess.Popen(
                argv,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                **popen,
            )
        self.pid = self._process.pid
        # The pipe closes however this process ends, SIGKILL included.
        self._tether = subprocess.Popen(
            ["sh", "-c", f"read _; kill -s {orphan_signal} -- -{self.pid}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    @property
    def running(self):
        return self._process.poll() is None

    def send_signal(self, number):
        self._process.send_signal(number)

    def wait_until(self, condition, timeout):
        """Wait for `condition()`; fail with the end of the log if the server exits first."""
        deadline = time.monotonic() + timeout
        while not condition():
            if not self.running:
                raise self._failure(f"exited with {self._process.returncode}")
            if time.monotonic() > deadline:
                raise self._failure(f"was not ready after {timeout} s")
            time.sleep(0.1)

    def _failure(self, what):
        tail = self.log.read_text(errors="replace")[-4000:]
        return RuntimeError(f"{self.name} {what}; its output ends:\n{tail}")

    def stop(self, number=signal.SIGTERM, timeout=60):
        """Signal the leader and wait; kill the whole group if that takes too long."""
        self.send_signal(number)
        try:
            self._process.wait(timeout)
        except subprocess.TimeoutExpired:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
            self._process.wait()
        self._tether.kill()
        self._tether.communicate()
