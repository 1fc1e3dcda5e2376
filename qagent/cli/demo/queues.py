"""The demo's stand-in for an application's queue client, on files or on RabbitMQ."""

import contextlib
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qagent.config.model import Queue
from qagent.config.settings.rabbitmq import Endpoint
from qagent.config.settings.sources import Spool

EXPIRY_MS = 600_000  # the broker removes the queues even if the demo is killed


class SpoolQueue:
    def __init__(self, spool: Spool, name: str) -> None:
        self._directory = Path(spool.path, name)

    def fill(self, count: int) -> None:
        self._directory.mkdir(parents=True, exist_ok=True)
        batch = time.monotonic_ns()
        for number in range(count):
            (self._directory / f"{batch}-{number:04}").touch()

    def take(self, most: int) -> int:
        taken = 0
        for path in self._directory.iterdir():
            with contextlib.suppress(FileNotFoundError):  # another worker was faster
                path.unlink()
                taken += 1
            if taken == most:
                break
        return taken

    def delete(self) -> None:
        """The files go with the demo's directory."""


class AmqpQueue:
    def __init__(self, channel: Any, name: str) -> None:
        self._channel = channel
        self._name = name

    def fill(self, count: int) -> None:
        self._channel.queue_declare(self._name, durable=True, arguments={"x-expires": EXPIRY_MS})
        for number in range(count):
            self._channel.basic_publish("", self._name, str(number))

    def take(self, most: int) -> int:
        for taken in range(most):
            if self._channel.basic_get(self._name, auto_ack=True)[0] is None:
                return taken
        return most

    def delete(self) -> None:
        self._channel.queue_delete(self._name)


@contextlib.contextmanager
def client(queue: Queue) -> Iterator[SpoolQueue | AmqpQueue]:
    """Raises OSError for whatever the broker refuses."""
    origin = queue.origin
    if isinstance(origin, Spool):
        yield SpoolQueue(origin, queue.name)
        return
    assert isinstance(origin, Endpoint)
    import pika

    from qagent.sources import tls

    host = origin.hosts[0]
    parameters = pika.ConnectionParameters(
        host.name,
        host.port,
        origin.vhost,
        pika.PlainCredentials(origin.user, origin.password),
        ssl_options=origin.tls and pika.SSLOptions(tls.context(origin.tls), host.name),
        blocked_connection_timeout=10,
    )
    try:
        with pika.BlockingConnection(parameters) as connection:
            yield AmqpQueue(connection.channel(), queue.name)
    except (
        pika.exceptions.AMQPError,
        pika.adapters.utils.connection_workflow.AMQPConnectorException,
    ) as error:
        raise OSError(f"{origin}: {error!r}") from None
