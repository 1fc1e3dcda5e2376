"""The agent's clock: that of the loop it is run on, so that times and timers always agree."""

from asyncio import get_running_loop


def now() -> float:
    """Monotonic seconds. Code in a thread has no loop, and times its own work with `time`."""
    return get_running_loop().time()
