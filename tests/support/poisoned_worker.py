"""A real AMQP client: `poisoned_worker.py URL QUEUE RECORDS [MOST]`.

It handles up to MOST messages, or goes on until it is stopped, and writes each to RECORDS. The
message "poison" makes it exit 1 without an answer, so the broker puts that one back at the head.
"""

import math
import os
import sys
import time

import pika

JOB = 0.05


def main(url, queue, records, most=math.inf):
    left = float(most)
    with pika.BlockingConnection(pika.URLParameters(url)) as connection:
        channel = connection.channel()
        while left:
            method, _, body = channel.basic_get(queue)
            if method is None and left < math.inf:
                return
            time.sleep(JOB)
            if method is None:
                continue
            with open(records, "ab", buffering=0) as file:
                file.write(body + b"\n")
            if body == b"poison":
                os._exit(1)
            channel.basic_ack(method.delivery_tag)
            left -= 1


if __name__ == "__main__":
    main(*sys.argv[1:])
