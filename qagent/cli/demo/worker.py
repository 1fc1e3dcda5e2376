"""The demo's worker: `python -m qagent.cli.demo.worker FILE`, as a task or as a consumer."""

import os
import signal
import sys
import time
from pathlib import Path

from qagent.cli.demo.queues import client
from qagent.cli.demo.shop import UNRELIABLE
from qagent.config.load import load
from qagent.core.lane_type import CONSUMER

BATCH_TIME = 0.6
MAIL_TIME = 0.08
UI_SLOWDOWN = 4  # to be watched, and to leave the processors alone
HANDLED_FILE = "handled"  # a file that gains one byte for each message
OUTAGE_FILE = "outage"  # while it exists, the unreliable lane's workers fail


def main(path: str) -> None:
    stop: list[int] = []
    signal.signal(signal.SIGTERM, lambda number, frame: stop.append(number))
    name = os.environ["QAGENT_QUEUE"]
    store = os.environ["QAGENT_STORE"]
    if name.endswith(UNRELIABLE) and Path(path).with_name(OUTAGE_FILE).exists():
        sys.exit("the demo's made-up PDF service is down, and will be back shortly")
    config = load(path)
    lanes, pace = config.lanes.values(), UI_SLOWDOWN if config.http.listen else 1
    lane = next(each for each in lanes if (each.store, each.queues[0].name) == (store, name))
    with (
        client(lane.queues[0]) as queue,
        Path(path).with_name(HANDLED_FILE).open("ab", 0) as handled,
    ):
        while not stop:
            taken = queue.take(lane.launch.batch_size)
            time.sleep(pace * (MAIL_TIME if lane.type is CONSUMER else BATCH_TIME if taken else 0))
            handled.write(b"." * taken)
            if lane.type is not CONSUMER:
                break


if __name__ == "__main__":
    main(sys.argv[1])
