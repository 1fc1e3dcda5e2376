import asyncio
import contextlib
import random
import threading

import pika
import pytest

from qagent.sources.polling import poller
from qagent.sources.polling.poller import Sources
from qagent.sources.table import opener
from tests.support.relay import Relay
from tests.support.waiting import wait_for


class Watched:
    def __init__(self, looker, queue):
        self.readings = []
        self._looker = looker
        self._watch = looker.call(lambda: looker.sources.watch(queue, self.readings.append))

    def hurry(self):
        self._looker.call(self._watch.hurry)

    def close(self):
        self._looker.call(self._watch.close)

    def until(self, **fields):
        """The latest reading, once it has these fields."""

        def found():
            latest = self.readings[-1:]
            return [r for r in latest if all(getattr(r, k) == v for k, v in fields.items())]

        return wait_for(found, f"a reading with {fields}", context=lambda: self.readings[-3:])[0]


class Looker:
    """`Sources` on a loop in a thread of its own, for tests that block."""

    def __init__(self):
        self.log = []
        self.errors = []
        self.loop = asyncio.new_event_loop()
        self.loop.set_exception_handler(lambda _, context: self.errors.append(context))
        self._thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self._thread.start()
        self.sources = self.call(lambda: Sources(0.02, opener(None, random.random)))

    def call(self, function):
        async def on_loop():
            return function()

        return self._await(on_loop())

    def watch(self, queue):
        return Watched(self, queue)

    def troubles(self, longer_than=0):
        return self.call(lambda: list(self.sources.troubles(longer_than)))

    def said(self, text):
        return [line for line in self.log if text in line]

    def close(self):
        self._await(self.sources.close())
        self.loop.call_soon_threadsafe(self.loop.stop)
        self._thread.join()
        self.loop.close()

    def _await(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(60)


@pytest.fixture
def looker(monkeypatch):
    monkeypatch.setattr(poller, "report", lambda _, text, **fields: made.log.append(text))
    made = Looker()
    yield made
    made.close()
    assert not made.errors


@pytest.fixture
def relays():
    """A function that makes a relay to a port, not yet started."""
    with contextlib.ExitStack() as stack:
        yield lambda *given, **named: stack.enter_context(
            contextlib.closing(Relay(*given, **named))
        )


@pytest.fixture
def relay(relays, rabbitmq):
    return relays(rabbitmq.port, amqp=True).start()


class Client:
    """The application's side of a broker. It connects for each call, and so outlives restarts."""

    def __init__(self, broker):
        self._broker = broker

    @contextlib.contextmanager
    def channel(self, vhost):
        with pika.BlockingConnection(pika.URLParameters(self._broker.url(vhost))) as connection:
            yield connection.channel()

    def fill(self, vhost, depths, arguments=None):
        """Declare each queue, and publish that many messages to it."""
        with self.channel(vhost) as channel:
            channel.confirm_delivery()
            for queue, count in depths.items():
                channel.queue_declare(queue, durable=True, arguments=arguments)
                for _ in range(count):
                    channel.basic_publish("", queue, b"job", pika.BasicProperties(delivery_mode=2))

    def delete(self, vhost, *queues):
        with self.channel(vhost) as channel:
            for queue in queues:
                channel.queue_delete(queue)

    def depth(self, vhost, queue):
        with self.channel(vhost) as channel:
            return channel.queue_declare(queue, passive=True).method.message_count

    def taker(self, agent, before=""):
        """The command of a worker that takes one message over HTTP, which is quick to start."""
        broker = self._broker
        return agent.worker(f"""
            {before}
            vhost=$(printf %s "$QAGENT_VHOST" | sed 's,%,%25,g; s,/,%2F,g')
            curl -sf --noproxy '*' -u {broker.user}:{broker.password} \\
                -H 'Content-Type: application/json' \\
                -d '{{"count": 1, "ackmode": "ack_requeue_false", "encoding": "auto"}}' \\
                "{broker.management_url}/api/queues/$vhost/$QAGENT_QUEUE/get" |
                grep -q payload && record take
            true
        """)


@pytest.fixture
def client(rabbitmq):
    return Client(rabbitmq)


@pytest.fixture
def clients():
    return Client
