"""`qagent demo --ui`: a load that comes and goes, for as long as somebody watches the page."""

import asyncio
import math
import random
import socket
import time
from functools import partial

from qagent.cli.demo import shop
from qagent.cli.demo.queues import client
from qagent.cli.demo.worker import OUTAGE_FILE
from qagent.config.model import Queue
from qagent.host.offload import offload
from qagent.runtime.pool import Pool

INTERVAL = 1.0
WAVE = 50.0  # seconds, for the first lane; each has a length of its own
RUSH_EVERY = 95.0  # a sale: every lane gets half of its first backlog at once
DEEPEST = 3000  # a lane that is further behind gets nothing more
OUTAGE_EVERY, OUTAGE_LASTS = 150.0, 50.0


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


async def keep_busy(pool: Pool) -> None:
    """Raises OSError."""
    began, rushes = time.monotonic(), 0
    outage = shop.directory(pool.config) / OUTAGE_FILE
    while not pool.stopping:
        await asyncio.sleep(INTERVAL)
        elapsed = time.monotonic() - began
        if elapsed % OUTAGE_EVERY > OUTAGE_EVERY - OUTAGE_LASTS:
            outage.touch()
        else:
            outage.unlink(missing_ok=True)
        rush, rushes = elapsed // RUSH_EVERY > rushes, int(elapsed // RUSH_EVERY)
        for order, lane in enumerate(list(pool.lanes)):
            queue = lane.spec.queues[0]
            usual = shop.backlog(lane.spec.store, queue.name)
            messages = usual // 2 if rush else _arrivals(usual, order, elapsed)
            if messages and (lane.depth or 0) < DEEPEST:
                await offload(partial(_fill, queue, messages), None)


def _arrivals(usual: int, order: int, elapsed: float) -> int:
    """In waves with quiet times between them."""
    wave = math.sin(2 * math.pi * elapsed / (WAVE + 13 * order) + 2 * order)
    return int(max(wave, 0) * (2 + usual / 80) * 2 * random.random())


def _fill(queue: Queue, messages: int) -> None:
    with client(queue) as opened:
        opened.fill(messages)
