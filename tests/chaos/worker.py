"""`worker.py DIRECTORY PORT,... POOL task|consumer`: acknowledges after its work.

It tells DIRECTORY/records what it does, and now and then leaves a process behind. POOL names the
agent whose slot it takes. $CHAOS_BROKER names its module in `clients/`.
"""

import contextlib
import fcntl
import importlib
import itertools
import json
import os
import signal
import subprocess
import sys
import time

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
    kind = importlib.import_module(f"clients.{os.environ.get('CHAOS_BROKER', 'rabbitmq')}")
    store = os.environ.get("QAGENT_VHOST") or os.environ["QAGENT_STORE"]
    with kind.CLIENT([*map(int, ports.split(","))], store, os.environ["QAGENT_QUEUE"]) as client:
        handle_a_batch(client)
        while mode == "consumer" and not stopping:
            client.sleep(0.05)
            handle_a_batch(client)


def handle_a_batch(client):
    if numbers := client.take(int(os.environ["QAGENT_BATCH_SIZE"])):
        client.sleep(WORK)
        record("handled", numbers=numbers)
        client.settle()
        record("settled", numbers=numbers)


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
