import random

import pika


class AmqpClient:
    def __init__(self, ports, vhost, queue):
        random.shuffle(ports)
        limits = {"heartbeat": 5, "socket_timeout": 4, "stack_timeout": 5}
        hosts = [pika.ConnectionParameters("127.0.0.1", port, vhost, **limits) for port in ports]
        self._connection = pika.BlockingConnection(hosts)
        self._queue = queue
        self.sleep = self._connection.sleep

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._connection.__exit__(*exception)

    def take(self, most):
        self._channel, numbers = self._connection.channel(), []
        for _ in range(most):
            method, _, body = self._channel.basic_get(self._queue)
            if method is None:
                break
            numbers.append(int(body))
        if not numbers:
            self._channel.close()
        return numbers

    def settle(self):
        self._channel.basic_ack(0, multiple=True)
        self._channel.close()  # its answer is the proof that the broker has the acknowledgement


CLIENT = AmqpClient
