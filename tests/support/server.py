"""What tests do to a private server that is one process."""

import signal


class PrivateServer:
    """A subclass has `start`, which sets `_server` to a `Daemon`, and `close`."""

    _server = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *exception):
        self.close()

    @property
    def pid(self):
        return self._server.pid

    def stop(self):
        """Shut down in good order: clients are told, and durable data is kept."""
        self._end(signal.SIGTERM)

    def kill(self):
        """Crash."""
        self._end(signal.SIGKILL)

    def restart(self):
        self.stop()
        self.start()

    def freeze(self):
        """Go silent: the kernel still accepts connections, and nothing answers them."""
        self._server.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._server.send_signal(signal.SIGCONT)

    def _end(self, number):
        if self._server:
            self.thaw()
            self._server.stop(number)
            self._server = None
