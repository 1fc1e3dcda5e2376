"""The agent's clock: that of the loop it is run on, so that times and timers always agree."""

import time
from asyncio import get_running_loop


def now() -> float:
    """Monotonic seconds. Code in a thread has no loop, and times its own work with `time`."""
    return get_running_loop().time()


def local_time(unix_time: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S %Z", time.localtime(unix_time))
