"""The limit on the processes and threads of the agent and all its workers: systemd's TasksMax=."""

import os
from contextlib import suppress

from qagent.host import kernel
from qagent.host.memory.limits import Group, ancestry

_UNITS = (".service", ".scope", ".slice")


class TaskLimit:
    """Create it before the agent moves into a leaf of its cgroup."""

    def __init__(self) -> None:
        groups = ancestry(1, "pids") or ancestry(2)
        self._groups = [each for each in groups if os.path.exists(f"{each.directory}/pids.events")]
        # A kernel without the local file counts a refusal where the fork was tried, and one with it
        # where the limit is. A parent's pids.events would include the refusals of other services.
        own = [f"{each.directory}/pids.events" for each in self._groups[:1]]
        above = [f"{each.directory}/pids.events.local" for each in self._groups[1:]]
        self._counters = own + list(filter(os.path.exists, above))

    def refusals(self) -> int:
        """How often a limit has refused a process or a thread."""
        total = 0
        for path in self._counters:
            with suppress(OSError):
                total += kernel.total(kernel.read(path), "max ")
        return total

    def hit_since(self, refusals: int) -> str | None:
        """The limit and the remedy, if there have been more refusals than that."""
        if self.refusals() <= refusals:
            return None
        reached = [(*found, group) for group in self._groups if (found := _room_and_limit(group))]
        if not reached:
            limit, remedy = "a limit", "TasksMax= or pids.max outside the agent's cgroup"
        else:
            _, most, group = min(reached)
            unit = os.path.basename(group.name)
            limit = f"the limit of {most}"
            remedy = f"pids.max of cgroup {group.name}"
            if unit.endswith(_UNITS):
                remedy = f"TasksMax= of {unit}"
        return (
            f"{limit} on processes and threads, which all workers share, was hit: "
            f"raise {remedy}, or lower pool_size"
        )


def _room_and_limit(group: Group) -> tuple[int, int] | None:
    """None if it has no limit, or has never reached it."""
    try:
        most, current = int(group.read("pids.max")), int(group.read("pids.current"))
    except (OSError, ValueError):  # "max" is no limit
        return None
    with suppress(OSError, ValueError):  # older kernels keep no peak
        if int(group.read("pids.peak")) < most:
            return None
    return most - current, most
