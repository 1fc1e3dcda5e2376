"""Steady load: numbered persistent messages, and what the workers say of them."""

import contextlib
import json
import threading
import time

import pika

PERSISTENT = pika.BasicProperties(delivery_mode=2)


class Load:
    """Publishes in turn to `queues`, which are (vhost, name), through any broker that answers."""

    def __init__(self, brokers, queues, directory, *, rate, arguments=None):
        self.queues = queues
        self.confirmed = {}  # number: queue. One without a confirmation may or may not arrive.
        self._brokers, self._rate, self._arguments = brokers, rate, arguments
        self._records = directory / "records"
        self._records.touch()
        self._records.chmod(0o666)
        self._held = set()
        self._lock = threading.Lock()
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._publish, daemon=True)

    def __enter__(self):
        for queue in self.queues:
            self.declare(queue)
        self._thread.start()
        return self

    def __exit__(self, *exception):
        self._stopped.set()
        self._thread.join(60)

    def connect(self, vhost):
        urls = (f"{broker.url(vhost)}?heartbeat=0" for broker in self._brokers)
        return pika.BlockingConnection([*map(pika.URLParameters, urls)])

    def declare(self, queue):
        with self.connect(queue[0]) as connection:
            connection.channel().queue_declare(queue[1], durable=True, arguments=self._arguments)

    @contextlib.contextmanager
    def holding(self, queue):
        """Publish nothing to `queue` meanwhile."""
        with self._lock:
            self._held.add(queue)
        yield
        self._held.remove(queue)

    def records(self, event=None):
        entries = map(json.loads, self._records.read_text().split("\n")[:-1])
        return [entry for entry in entries if event in (None, entry["event"])]

    def unhandled(self, queue=None):
        wanted = {number for number, to in dict(self.confirmed).items() if queue in (None, to)}
        return wanted - {number for entry in self.records("handled") for number in entry["numbers"]}

    def _publish(self):
        channels, number = {}, 0
        while not self._stopped.wait(1 / self._rate):
            number += 1
            vhost, name = queue = self.queues[number % len(self.queues)]
            with self._lock:
                if queue in self._held:
                    continue
                try:
                    if vhost not in channels:
                        channels[vhost] = self.connect(vhost).channel()
                        channels[vhost].confirm_delivery()
                    channels[vhost].basic_publish("", name, str(number), PERSISTENT, mandatory=True)
                    self.confirmed[number] = queue
                except Exception:  # connecting also raises errors that are no AMQPError
                    channels.pop(vhost, None)
                    time.sleep(0.2)
        for channel in channels.values():
            with contextlib.suppress(pika.exceptions.AMQPError):
                channel.connection.close()
