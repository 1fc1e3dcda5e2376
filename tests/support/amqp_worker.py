"""A task that is a real AMQP client: `amqp_worker.py PORT RECORDS [SECONDS]`.

It takes one batch, writes each message to RECORDS, and then acknowledges.
"""

import json
import os
import sys
import time

import pika


def main(port, records, seconds="0"):
    vhost, queue = os.environ["QAGENT_VHOST"], os.environ["QAGENT_QUEUE"]
    parameters = pika.ConnectionParameters("127.0.0.1", int(port), vhost)
    with pika.BlockingConnection(parameters) as connection:
        channel = connection.channel()
        bodies = []
        for _ in range(int(os.environ["QAGENT_BATCH_SIZE"])):
            method, _, body = channel.basic_get(queue)
            if method is None:
                break
            bodies.append(body.decode())
        time.sleep(float(seconds))
        with open(records, "ab", buffering=0) as file:
            file.write(json.dumps([vhost, queue, bodies]).encode() + b"\n")
        if bodies:
            channel.basic_ack(0, multiple=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
