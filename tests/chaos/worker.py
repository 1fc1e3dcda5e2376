"""`worker.py DIRECTORY PORT,... POOL task|consumer`: acknowledges after its work.

It tells DIRECTORY/records what it does, and now and then leaves a process behind. POOL names the
agent whose slot it takes.
"""

import contextlib
import fcntl
import itertools
import json
import os
import random
import signal
import subprocess
import sys
import time

import pika

WORK = 0.3
STARTED = time.monotonic()


def main(directory, ports, pool, mode):
    os.chdir(directory)
    record("seat", number=take_a_seat(pool))
    stopping = []
    signal.signal(signal.SIGTERM, lambda *_: stopping.append(True))
    if os.path.exists("flood"):
        flood()
    if int(os.environ["QAGENT_WORKER_ID"]) % 5 == 0:
        with contextlib.suppress(OSError):
            subprocess.Popen(["sh", "-c", "trap '' TERM; sleep 600"], start_new_session=True)
    with connect([*map(int, ports.split(","))]) as connection:
        handle_a_batch(connection)
        while mode == "consumer" and not stopping:
            connection.sleep(0.05)
            handle_a_batch(connection)


def handle_a_batch(connection):
    channel, numbers = connection.channel(), []
    for _ in range(int(os.environ["QAGENT_BATCH_SIZE"])):
        method, _, body = channel.basic_get(os.environ["QAGENT_QUEUE"])
        if method is None:
            break
        numbers.append(int(body))
    if numbers:
        connection.sleep(WORK)
        record("handled", numbers=numbers)
        channel.basic_ack(0, multiple=True)
    channel.close()  # its answer is the proof that the broker has the acknowledgement
    if numbers:
        record("settled", numbers=numbers)


def connect(ports):
    random.shuffle(ports)
    vhost = os.environ["QAGENT_VHOST"]
    limits = {"heartbeat": 5, "socket_timeout": 4, "stack_timeout": 5}
    hosts = [pika.ConnectionParameters("127.0.0.1", port, vhost, **limits) for port in ports]
    return pika.BlockingConnection(hosts)


def take_a_seat(pool):
    """The lowest free number, held until death. Seat N shows that N workers lived at once."""
    with open(f"{pool}.door", "a") as door:
        fcntl.flock(door, fcntl.LOCK_EX)
        for number in itertools.count(1):
            seat = os.open(f"{pool}.seat{number}", os.O_CREAT | os.O_RDONLY, 0o644)
            with contextlib.suppress(BlockingIOError):
                fcntl.flock(seat, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return number
            os.close(seat)
    return None


def flood():
    sys.stdout.buffer.write(b"noise \xff\x00\x1b[2J\n" * 5000)
    sys.stdout.flush()
    sys.stderr.buffer.write(b"x" * (20 << 20))
    sys.stderr.flush()


def record(event, **fields):
    entry = {"event": event, "pid": os.getpid(), "born": STARTED, "at": time.monotonic(), **fields}
    with open("records", "ab", buffering=0) as file:
        file.write(json.dumps(entry).encode() + b"\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
